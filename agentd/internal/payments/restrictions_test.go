package payments_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// limitsAt words a connection's pause, and what is used of each limit in force.
func limitsAt(t *testing.T, n *world.Node, id string) string {
	c := Must(n.Connection(t.Context(), id))
	text := fmt.Sprintf("paused=%t each=%s", c.Paused, c.Limits.PerTransaction)
	for _, u := range c.Usage {
		text += fmt.Sprintf(" %s=%s/%s", u.Period, u.Used, u.Limit)
	}
	return text
}

func TestTheDecidingSideLowersPausesAndResumes(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited)
	id := p.Connection
	first, second := p.Transfer("60"), p.Transfer("20")
	Contains(t, Err(p.A.PauseConnection(ctx, id)), "only the side that approved it")
	for want, in := range map[string]api.ConnectionLimits{
		"above the approved 250 USD": {PerDay: "250.01"},
		"are in USD":                 {PerDay: "1", Currency: "EUR"},
		"both set and removed":       {PerDay: "1", Remove: []string{"per_day"}},
		"give a limit":               {},
	} {
		Contains(t, Err(p.B.LimitConnection(ctx, id, in)), want)
	}

	lowered := Must(p.B.LimitConnection(ctx, id, api.ConnectionLimits{PerTransaction: "50", PerYear: "100"}))
	Equal(t, lowered.Constraints.Limits, world.Limited.Limits)
	Equal(t, p.Transfer("51").Code, tap.CodeOverPerTransactionLimit)
	Equal(t, p.Transfer("21").Code, tap.CodeOverYearlyLimit)
	Eventually(t, "paused=false each=50 day=80/250 year=80/100", func() string { return limitsAt(t, p.A, id) })
	Must(p.B.ApproveConnection(ctx, id, api.ConnectionApproval{ReviewAbove: "10"}))
	waiting := Must(p.A.SendTransaction(ctx, world.Transfer(id, "15"), 0))
	w.TxIs(p.B, waiting.ID, tap.Pending)
	Must(p.B.LimitConnection(ctx, id, api.ConnectionLimits{PerDay: "90"}))
	Contains(t, Err(p.B.ApproveTransaction(ctx, waiting.ID, api.TransactionApproval{})), "daily limit of 90")
	Must(p.B.LimitConnection(ctx, id, api.ConnectionLimits{PerDay: "250", Remove: []string{"per_transaction"}}))
	unpriced := world.Transfer(id, "1")
	unpriced.Asset = "eip155:1/slip44:60"
	rateless := Must(p.A.SendTransaction(ctx, unpriced, 0))
	w.TxIs(p.B, rateless.ID, tap.Pending)

	Must(p.B.PauseConnection(ctx, id))
	Equal(t, p.Transfer("1").Code, tap.CodeConnectionPaused)
	Contains(t, Err(p.B.ApproveTransaction(ctx, waiting.ID, api.TransactionApproval{})), "the connection is paused")
	Must(p.B.SetRate(ctx, api.Rate{Asset: string(unpriced.Asset), Currency: "USD", Price: "2"}))
	w.Advance(0) // The new rate has it looked at again.
	Equal(t, Must(p.B.Transaction(ctx, rateless.ID)).State, tap.Pending)
	Must(p.A.SettleTransaction(ctx, first.ID, api.Settlement{SettlementID: world.Settlement}))
	Equal(t, len(w.TxIs(p.B, first.ID, tap.Settled).Flags), 0)
	Must(p.B.CancelTransaction(ctx, second.ID, ""))
	Equal(t, limitsAt(t, p.B, id), "paused=true each=100 day=60/250 year=60/100")
	Eventually(t, true, func() bool { return Must(p.A.Connection(ctx, id)).Paused })
	Contains(t, fmt.Sprint(Must(p.A.SendTransaction(ctx, world.Transfer(id, "1"), 0)).Warnings), "paused")
	w.Quiet(p.A, p.B)

	Must(p.B.ResumeConnection(ctx, id))
	w.Advance(0)
	w.TxIs(p.B, rateless.ID, tap.Authorized)
	Equal(t, Must(p.B.ApproveTransaction(ctx, waiting.ID, api.TransactionApproval{})).State, tap.Authorized)
	Must(p.B.CancelConnection(ctx, id, ""))
	Contains(t, Err(p.B.PauseConnection(ctx, id)), "the connection is cancelled")
}

func TestARequesterBelievesNoHigherLimitAndNoOlderNews(t *testing.T) {
	w := world.New(t)
	a := w.NewNode("A")
	decider := w.Agent(a, aps.Transact)
	terms := api.ConnectionTerms{For: world.Customer, Constraints: world.Limited}
	id := Must(a.RequestConnection(t.Context(), api.ConnectionRequest{Peer: decider.DID, ConnectionTerms: terms})).ID
	start := w.Now()
	tell := func(second int, limits string) string {
		m := world.ReplyMessage(decider.Peer, tap.KindAuthorize, id, world.Object{})
		since := start.Add(time.Duration(second) * time.Second).Format(time.RFC3339)
		m.Extra = fmt.Appendf(nil, `{"memo":{"in_force":{"since":%q,"limits":%s}}}`, since, limits)
		Contains(t, decider.Post(decider.Seal(m)), "202")
		return limitsAt(t, a, id)
	}
	const want = "paused=false each=40 day=0/250"
	Equal(t, tell(2, `{"per_transaction":"40","per_day":"9000","currency":"USD"}`), want)
	Equal(t, tell(1, `{"per_transaction":"50","currency":"USD"}`), want)
	Equal(t, tell(3, `{"per_transaction":"60","currency":"EUR"}`), want)
}

func TestAConnectionsFirstLimitCountsWhatWasSpent(t *testing.T) {
	Full(t)
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(tap.Constraints{})
	Must(p.B.SetRate(ctx, api.Rate{Asset: string(world.Asset), Currency: "USD", Price: "1"}))
	id, backup := p.Connection, w.Backup(p.B)
	p.Transfer("70")
	Contains(t, Err(p.B.LimitConnection(ctx, id, api.ConnectionLimits{PerDay: "100"})), "give their currency")
	Contains(t, Err(p.B.LimitConnection(ctx, id, api.ConnectionLimits{PerDay: "100", Currency: "EUR"})), "no usable rate")
	Must(p.B.LimitConnection(ctx, id, api.ConnectionLimits{PerDay: "100", Currency: "USD"}))
	Equal(t, p.Transfer("31").Code, tap.CodeOverDailyLimit)
	Must(p.B.LimitConnection(ctx, id, api.ConnectionLimits{Remove: []string{"per_day"}}))
	Equal(t, p.Transfer("31").State, tap.Authorized)
	Must(p.B.LimitConnection(ctx, id, api.ConnectionLimits{PerDay: "200"}))
	Equal(t, limitsAt(t, p.B, id), "paused=false each= day=101/200")

	w.Quiet(p.A, p.B)
	w.Restore(p.B, backup)
	w.Reconciled(p.B, p.A.DID)
	Equal(t, limitsAt(t, p.B, id), "paused=false each= day=101/200")
}

func TestARestoreLiftsNoPauseAndNoLoweredLimit(t *testing.T) {
	Full(t)
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited)
	id := p.Connection
	p.Transfer("10")
	backup := w.Backup(p.B)
	p.Transfer("20")
	Must(p.B.LimitConnection(ctx, id, api.ConnectionLimits{PerTransaction: "40", PerMonth: "500"}))
	holder := signInByLink(t, p.B)
	holder.post("connections/"+id+"/pause", "")
	w.Quiet(p.A, p.B)

	// What is set before the peer answers outranks only the same setting.
	p.A.Stop()
	w.Restore(p.B, backup)
	Must(p.B.LimitConnection(ctx, id, api.ConnectionLimits{PerTransaction: "45"}))
	p.A.Start()
	w.QuietAfterOutage(p.B)
	w.Reconciled(p.B, p.A.DID)
	Equal(t, limitsAt(t, p.B, id), "paused=true each=45 day=30/250 month=30/500")
	Equal(t, p.Transfer("1").Code, tap.CodeConnectionPaused)
	Contains(t, Err(p.B.ResumeConnection(ctx, id)), "the customer paused")
}

// A peer takes only so many replies in a thread, and refuses the rest.
func TestARefusedNoteOfAChangeLeavesTheConnection(t *testing.T) {
	Full(t)
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited)
	for i := range 101 {
		Must(p.B.LimitConnection(ctx, p.Connection, api.ConnectionLimits{PerDay: tap.Amount(fmt.Sprint(101 + i))}))
		w.Quiet(p.B)
	}
	Eventually(t, true, func() bool { return len(Must(p.B.Connection(ctx, p.Connection)).Flags) > 0 })
	Equal(t, p.Transfer("1").State, tap.Authorized)
}
