package payments_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/didcomm"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/tap"
	"github.com/peeragent/agentd/storage/bolt"
)

// amountsFound follows a search two at a time, and returns the amounts that it finds.
func amountsFound(t *testing.T, n *world.Node, filter api.ThreadFilter) string {
	t.Helper()
	var amounts []string
	for filter.Limit = 2; ; {
		page := Must(n.Transactions(t.Context(), filter))
		for _, item := range page.Items {
			amounts = append(amounts, string(item.Amount))
		}
		if filter.Cursor = page.Next; page.Next == "" {
			return strings.Join(amounts, " ")
		}
	}
}

func TestSearchAndTotals(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.Pair(w.NewNode("A"), w.Node("B"), tap.Constraints{Limits: tap.Limits{PerTransaction: "100", Currency: "USD"}})
	const jose, other = "mailto:jose@example.com", "did:example:other"
	first := w.Now().Format(time.DateOnly)
	one := p.Send(api.TransactionTerms{Asset: world.Asset, Amount: "10", Beneficiary: jose, Memo: "STRASSE É"})
	p.Transfer("200")
	w.Quiet(p.A, p.B)
	wallet, connection := w.ConnectWallet(p.B, world.Object{})
	w.Advance(10 * world.Day) // The ids stay with the system's clock.
	last := w.Now().Format(time.DateOnly)
	foreign := world.TransferMessage(wallet, connection, "30", world.Object{
		"originator": world.Object{"@id": other, "email": "sealed@example.com"}, "asset": "eip155:1/slip44:60",
	})
	foreign.Created = didcomm.TimeOf(w.Now())
	Contains(t, wallet.Send(foreign), "202")
	Must(p.B.SetCustomer(ctx, jose, api.CustomerChange{Name: new("José Núñez")}))

	for want, filters := range map[string][]api.ThreadFilter{
		"30 200 10": {{Customer: world.Customer}, {Since: first, Until: last}, {Min: "0"}},
		"200 10":    {{Peer: p.A.DID}, {Until: first}, {Customer: world.Customer, Until: first}, {Connection: p.Connection}},
		"30":        {{Peer: wallet.DID}, {Customer: other}, {Since: last}, {Min: "30", Max: "30.0"}, {Search: "EXAMPLE:OTHER"}},
		"200":       {{Peer: p.A.DID, State: tap.Rejected}, {Min: "30.01"}},
		"10": {
			{Customer: jose}, {Search: "straße e\u0301"}, {Search: "núñez"}, {Search: one.MemoHash}, {Search: one.ID[24:]},
			{Max: "10", Until: w.TxIs(p.B, one.ID, tap.Authorized).Created.Format(time.RFC3339)},
		},
		"": {{Search: "sealed@"}, {Max: "0"}, {Peer: p.A.DID, Since: last}, {Peer: wallet.DID, Customer: jose}},
	} {
		for _, filter := range filters {
			if got := amountsFound(t, p.B, filter); got != want {
				t.Errorf("%+v finds %q, want %q", filter, got, want)
			}
		}
	}
	for want, filter := range map[string]api.ThreadFilter{
		"not a day": {Since: "01/02/2026"}, "is after until": {Since: last, Until: first}, "not an amount": {Min: "1,5"},
		"above max": {Min: "2", Max: "1"}, "peer list": {Peer: "nobody"}, "search for it": {Customer: "José"},
	} {
		Contains(t, Err(p.B.Transactions(ctx, filter)), want)
	}
	var exported strings.Builder
	OK(t, p.B.ExportSearch(ctx, api.ThreadFilter{Customer: jose}, &exported))
	Equal(t, strings.Count(exported.String(), "\n"), 2)
	Contains(t, exported.String(), one.ID, "reference,peer_name")

	days := Must(p.B.Totals(ctx, 11)).Days
	Equal(t, fmt.Sprint(days[0]), "{"+first+" [{USD 10 200 1 1}] 0 0}")
	Equal(t, len(days[10].Currencies), 0)
	Equal(t, days[10].UnvaluedAuthorized+days[10].UnvaluedRejected, 1)
	Must(p.B.RejectTransaction(ctx, one.ID, ""))
	Equal(t, fmt.Sprint(Must(p.B.Totals(ctx, 11)).Days[0].Currencies), "[{USD 0 200 0 1}]")
	Equal(t, fmt.Sprint(Must(p.B.Totals(ctx, 1)).Days[0].Currencies), "[{USD 0 10 0 1}]")

	Must(p.B.CancelConnection(ctx, p.Connection, ""))
	w.Advance(p.B.Config.Transactions.Retention.Duration + world.Day)
	Eventually(t, "30", func() string { return amountsFound(t, p.B, api.ThreadFilter{Customer: world.Customer}) })
	Equal(t, amountsFound(t, p.B, api.ThreadFilter{Peer: p.A.DID}), "200 10")
	p.B.Stop()
	store := Must(bolt.Open(filepath.Join(p.B.Config.Home, "state.db")))
	defer store.Close()
	OK(t, state.New(store, nil, w.Now).View(ctx, func(tx *state.Tx) error {
		Equal(t, len(state.OfParty(jose).IDs(tx)), 0)
		Equal(t, len(state.OfParty(world.Customer).IDs(tx)), 1)
		return nil
	}))
}

func TestSearchFindsAPeerByItsNameAndEachOfItsDIDs(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(tap.Constraints{})
	prior := p.A.DID
	Must(p.B.SetPeer(ctx, prior, api.PeerSettings{Label: new("Ærø Bank")}))
	p.Transfer("1")
	present := Must(p.A.RotateKey(ctx)).DID
	p.Transfer("2")
	wallet, connection := w.ConnectWallet(p.B, world.Object{})
	Contains(t, wallet.Send(world.TransferMessage(wallet, connection, "3")), "202")

	Equal(t, Must(p.B.Peer(ctx, prior)).DID, present)
	for _, filter := range []api.ThreadFilter{{Peer: "Ærø Bank"}, {Peer: "ærø BANK"}, {Peer: prior}, {Peer: present}, {Search: "ærø"}} {
		Equal(t, amountsFound(t, p.B, filter), "2 1")
	}
	Equal(t, amountsFound(t, p.B, api.ThreadFilter{}), "3 2 1")
	claimed := Must(p.B.Peer(ctx, prior)).Name
	Equal(t, claimed, "A")
	Contains(t, Err(p.B.Transactions(ctx, api.ThreadFilter{Peer: claimed})), "peer")
}

func TestAKeyThatOnlySendsFiltersItsConnections(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(tap.Constraints{})
	Must(p.A.SetPeer(ctx, p.B.DID, api.PeerSettings{Label: new("Borealis")}))
	other := w.Wallet(p.A)
	bound, _ := w.Key(p.A, "bound", "tx:send:"+p.Connection)
	unbound, _ := w.Key(p.A, "unbound", "tx:send")

	for filter, want := range map[api.ThreadFilter]int{
		{}: 1, {Peer: p.B.DID}: 1, {Peer: "Borealis"}: 1, {Peer: other.DID}: 0, {Flagged: true}: 0,
		{Role: api.Requester}: 1, {Role: api.Authorizer}: 0, {Role: api.ThirdAgent}: 0,
		{State: tap.Authorized, Peer: p.B.DID}: 1, {State: tap.Cancelled, Peer: p.B.DID}: 0,
	} {
		for name, key := range map[string]*client.Client{"bound": bound, "unbound": unbound} {
			if got := len(Must(key.Connections(ctx, filter)).Items); got != want {
				t.Errorf("the %s key finds %d connections with %+v, want %d", name, got, filter, want)
			}
		}
	}
	Equal(t, len(Must(bound.Connections(ctx, api.ThreadFilter{Peer: "Nobody"})).Items), 0)
}

func TestALongScanSaysHowFarItGot(t *testing.T) {
	Full(t)
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(tap.Constraints{})
	oldest := p.Transfer("0.5")
	w.Quiet(p.A, p.B)
	p.B.Stop()
	const visits, each = 5000, 500
	var reached time.Time
	for first := 1; first <= visits; first += each {
		w.Advance(time.Second)
		sent := Must(p.A.SendBatch(ctx, batchOf(p.Connection, first, each)))
		if first == 1 {
			reached = sent.Rows[0].Transaction.Created
		}
	}
	for _, filter := range []api.ThreadFilter{{Max: "0.5"}, {Max: "0.5", Peer: p.B.DID}, {Search: oldest.ID}} {
		page := Must(p.A.Transactions(ctx, filter))
		Equal(t, len(page.Items), 0)
		Equal(t, page.ScannedTo.Sub(reached), 0)
		filter.Cursor = page.Next
		page = Must(p.A.Transactions(ctx, filter))
		Equal(t, len(page.Items), 1)
		Equal(t, page.Items[0].ID, oldest.ID)
		Equal(t, page.Next == "" && page.ScannedTo.IsZero(), true)
	}
	full := Must(p.A.Transactions(ctx, api.ThreadFilter{Min: "1"}))
	Equal(t, full.Next != "" && full.ScannedTo.IsZero(), true)
	var exported strings.Builder
	OK(t, p.A.ExportSearch(ctx, api.ThreadFilter{Max: "0.5"}, &exported))
	Contains(t, exported.String(), oldest.ID)
}
