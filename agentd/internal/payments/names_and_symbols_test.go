package payments_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

func TestNamesSymbolsAndShortIDs(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited)
	a, b := p.A, p.B
	name := func(n *world.Node, did, label string) error {
		return Err(n.SetPeer(ctx, did, api.PeerSettings{Label: &label}))
	}
	send := func(r api.TransactionRequest) (api.Transaction, error) { return a.SendTransaction(ctx, r, 0) }

	t.Run("only the operator's name selects a peer", func(t *testing.T) {
		Contains(t, Err(a.Peer(ctx, Must(a.Peer(ctx, b.DID)).Name)), "the name that you gave it")
		OK(t, name(a, b.DID, "Old"))
		OK(t, name(a, "old", "Boréalis/EU"))
		Contains(t, Err(a.TrustPeer(ctx, "Old", aps.Admin)), "nor is it a name")
		Equal(t, Must(a.Peer(ctx, "BORE\u0301ALIS/eu")).DID, b.DID)
		Equal(t, Must(a.PeerLine(ctx, "boréalis/eu")).Peer, b.DID)
		other := w.Stranger(a).DID
		for label, why := range map[string]string{
			"ＢORÉALIS/eu": "already your name", b.DID: "colon", "did：web：x": "colon", "a\u202eb": "invisible", "..": "letter",
			"\u0412oréalis/EU": "looks like", "B0realis EU Ltd": "looks like",
		} {
			Contains(t, Err(a.TrustPeerAs(ctx, other, api.PeerTrust{For: aps.Transact, Label: label})), why)
		}
		Contains(t, Err(a.Peer(ctx, other)), "no peer")
		OK(t, name(a, b.DID, "Borealis"))
	})

	t.Run("a borrowed name is called out", func(t *testing.T) {
		claim := Must(b.Peer(ctx, a.DID)).Name
		OK(t, name(b, a.DID, "Acme Payments"))
		for _, borrowed := range []string{"Асmе-payments Ltd", strings.ToLower(claim) + "\u200b."} {
			impostor := w.NewNode("impostor", world.Config(func(c *agentd.Config) { c.Name = borrowed }))
			got := Must(w.Accept(b, w.Invite(impostor, func(*api.InvitationRequest) {}).URL)).Connection.Partner
			Equal(t, got, api.PeerBrief{Trust: api.TrustUntrusted, Claimed: borrowed, Borrows: "Acme Payments"})
		}
		want := api.PeerBrief{Trust: api.TrustTrusted, Label: "Acme Payments", Claimed: claim}
		Equal(t, Must(b.Connection(ctx, api.ShortID(p.Connection))).Partner, want)
	})

	t.Run("a key matches however the request is spelled", func(t *testing.T) {
		long := world.Transfer(p.Connection, "1")
		long.IdempotencyKey = "on a connection"
		short := long
		short.Connection, short.Asset = api.ShortID(p.Connection), "usdc on ethereum"
		first := Must(send(short))
		Equal(t, w.TxIs(b, first.ID, tap.Authorized).Asset, agentdtest.Asset)
		Equal(t, Must(b.Transaction(ctx, first.ShortID)).AssetName, "USDC on Ethereum")
		Equal(t, Must(send(long)).ID, first.ID)
		long.Asset = tap.Asset(long.Asset.Canonical())
		Equal(t, Must(send(long)).ID, first.ID)
		short.Asset = "USDC@base"
		Contains(t, Err(send(short)), "a different transaction")

		batch := api.BatchRequest{Connection: short.Connection, DryRun: true}
		for _, asset := range []tap.Asset{"USDC@ethereum", "USDC"} {
			short.Asset = asset
			batch.Rows = append(batch.Rows, api.BatchRow{Reference: short.IdempotencyKey, TransactionTerms: short.TransactionTerms})
			short.IdempotencyKey = "another"
		}
		rows := Must(a.SendBatch(ctx, batch)).Rows
		Equal(t, rows[0].Transaction.ID, first.ID)
		Contains(t, rows[1].Error, "more than one chain")

		long.Connection, long.Peer, long.IdempotencyKey = "", b.DID, "to a peer"
		first = Must(send(long))
		long.Peer = "borealis"
		Equal(t, Must(send(long)).ID, first.ID)
	})

	t.Run("symbols", func(t *testing.T) {
		rate := func(symbol string) (api.Rate, error) {
			return a.SetRate(ctx, api.Rate{Asset: symbol, Currency: "CHF", Price: "1"})
		}
		for _, row := range Must(a.Assets(ctx, api.Paging{})).Items {
			Equal(t, Must(tap.ParseAsset(string(row.Asset))), row.Asset)
			Equal(t, Must(rate(row.Typed)).AssetName, row.Name)
		}
		Contains(t, Err(rate("USDC")), "USDC@ethereum", "USDC@solana")
		Equal(t, Must(rate("EUR")).Asset, "EUR")
		Contains(t, Err(a.SetAsset(ctx, "eur", agentdtest.Asset)), "ISO 4217")
		Contains(t, Err(a.SetAsset(ctx, "OWN", "ETH")), "CAIP-19")

		const own = "eip155:1/erc20:0x00000000000000000000000000000000000000aa"
		Must(a.SetAsset(ctx, "USDC", own))
		Equal(t, Must(rate("USDC")).Asset, own)
		Equal(t, Must(rate(string(agentdtest.Asset))).AssetName, string(agentdtest.Asset))
		Must(a.RemoveAsset(ctx, "usdc"))
		Equal(t, Must(a.RemoveRate(ctx, "USDC@ethereum", "CHF")).Asset, string(agentdtest.Asset))

		invitation := w.Invite(a, func(r *api.InvitationRequest) {
			r.To, r.Connection.Constraints.AllowedAssets = "Borealis", []tap.Asset{"ETH"}
		})
		Equal(t, Must(a.Invitation(ctx, api.ShortID(invitation.ID))).To, b.DID)
		accepted := Must(w.Accept(b, invitation.URL)).Connection
		Equal(t, fmt.Sprint(accepted.Constraints.AllowedAssets), "[eip155:1/slip44:60]")

		payment := world.Transfer(p.Connection, "1")
		payment.Type, payment.Asset, payment.Currency = tap.KindPayment, "", "USD"
		payment.Prices = []tap.Price{{Unit: "ETH", Amount: "2"}, {Unit: "EUR", Amount: "3"}}
		prices := Must(send(payment)).SupportedAssets
		Equal(t, prices[0].Unit+" "+prices[1].Unit, "eip155:1/slip44:60 EUR")
	})

	t.Run("a scope holds the whole id", func(t *testing.T) {
		key := Must(a.CreateAPIKey(ctx, api.Key{Name: "one", Scopes: []string{"tx:send:" + api.ShortID(p.Connection)}}))
		Equal(t, key.Scopes[0], "tx:send:"+p.Connection)
		narrow := client.New(a.AdminURL, key.Key)
		defer narrow.Close()
		Must(narrow.SendTransaction(ctx, world.Transfer(api.ShortID(p.Connection), "1"), 0))

		reader := client.New(a.AdminURL, Must(a.CreateAPIKey(ctx, api.Key{Name: "reader", Scopes: []string{"read"}})).Key)
		defer reader.Close()
		offer := w.Invite(a, func(*api.InvitationRequest) {}).Connection
		Contains(t, Err(reader.Connection(ctx, api.ShortID(offer))), "no connection")

		policy := Must(a.AddPolicy(ctx, api.Policy{Kind: api.PolicyPurpose}))
		Equal(t, Must(a.RemovePolicy(ctx, api.ShortID(policy.ID))).ID, policy.ID)
	})

	t.Run("a peer's ids take over no short id", func(t *testing.T) {
		wallet, short := w.Wallet(b), api.ShortID(p.Connection)
		narrow := client.New(b.AdminURL, Must(b.CreateAPIKey(ctx, api.Key{Name: "one", Scopes: []string{"tx:send:" + short}})).Key)
		defer narrow.Close()
		for i, id := range []string{short, state.NewID()[:28] + short} {
			request := world.ConnectMessage(wallet, world.Limited)
			request.ID = id
			wallet.Send(request)
			Contains(t, Err(b.CancelConnection(ctx, short, "")), "more than one", p.Connection, []string{"requested", id}[i])
		}
		Contains(t, Err(narrow.SendTransaction(ctx, world.Transfer(short, "1"), 0)), "needs the scope")
		Equal(t, Must(b.Connection(ctx, p.Connection)).State, tap.Authorized)
	})
}
