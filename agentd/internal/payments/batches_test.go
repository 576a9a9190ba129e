package payments_test

import (
	"fmt"
	"testing"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/tap"
)

func TestBatchIsSentWholeAndOnce(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(tap.Constraints{Limits: tap.Limits{PerDay: "250", Currency: "USD"}})
	Must(p.A.SetRate(ctx, api.Rate{Asset: string(world.Asset), Currency: "USD", Price: "2"}))
	row := func(reference string, amount tap.Amount) api.BatchRow {
		return api.BatchRow{Reference: reference, TransactionTerms: api.TransactionTerms{Asset: world.Asset, Amount: amount}}
	}
	of := func(rows ...api.BatchRow) api.BatchRequest {
		return api.BatchRequest{Connection: p.Connection, Rows: rows}
	}
	stored := func() string { return amountsFound(t, p.A, api.ThreadFilter{}) }

	single := world.Transfer(p.Connection, "1.50")
	single.IdempotencyKey = "pay-a"
	earlier := Must(p.A.SendTransaction(ctx, single, 0))
	w.TxIs(p.A, earlier.ID, tap.Authorized)

	malformed := row("pay-c", "3")
	malformed.Beneficiary = "no id"
	for want, bad := range map[string]api.BatchRow{
		"different transaction": row("pay-a", "1.51"), "same reference": row("pay-b", "2"), "must be a DID": malformed,
		"earlier row": row(" pay\u200b-b", "2"), "is blank": row("\u00a0", "2"),
	} {
		request := of(row("pay-b", "2"), bad)
		Contains(t, Err(p.A.SendBatch(ctx, request)), "nothing was sent", "rows[1]", want)
		request.DryRun = true
		Contains(t, Must(p.A.SendBatch(ctx, request)).Rows[1].Error, want)
	}
	request := of(row("pay-a", "1.5"), row("pay-b", "2"))
	request.DryRun = true
	plan := Must(p.A.SendBatch(ctx, request))
	Equal(t, plan.Rows[0].Transaction.ID, earlier.ID)
	Equal(t, fmt.Sprint(plan.Rows[1].New, plan.Rows[1].Value, plan.Rows[1].Transaction, plan.Usage[0].Left), "true 4 <nil> 248.5")
	request.DryRun = false

	key := func(scope string) *client.Client {
		made := Must(p.A.CreateAPIKey(ctx, api.Key{Name: "k" + scope[len(scope)-4:], Scopes: []string{scope}}))
		c := client.New(Must(p.A.Status(ctx)).AdminURL, made.Key)
		t.Cleanup(c.Close)
		return c
	}
	Contains(t, Err(key("tx:send:"+earlier.ID).SendBatch(ctx, request)), "needs the scope")
	narrow, revealing := key("tx:send:"+p.Connection), row("pay-d", "4")
	revealing.AttachIdentity = true
	Contains(t, Err(narrow.SendBatch(ctx, of(row("pay-b", "2"), revealing))), `needs the scope "identity"`)
	Equal(t, stored(), "1.50")

	backend := key("tx:send") // It shares the operator's references, where a key for one connection has its own.
	sent, again := Must(backend.SendBatch(ctx, request)), Must(backend.SendBatch(ctx, request))
	Equal(t, fmt.Sprint(sent.Rows[0].New, sent.Rows[1].New, again.Rows[1].New), "false true false")
	Equal(t, again.Rows[1].Transaction.ID, sent.Rows[1].Transaction.ID)
	Equal(t, stored(), "2 1.50")
	Equal(t, amountsFound(t, p.A, api.ThreadFilter{Search: "PAY-B"}), "2")
	Equal(t, w.TxIs(p.B, sent.Rows[1].Transaction.ID, tap.Authorized).Reference, "")
}

func TestAReferenceIsOneKeyInEverySpelling(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(tap.Constraints{})
	single := world.Transfer(p.Connection, "1")
	single.IdempotencyKey = "Jose\u0301\u00a03"
	first := Must(p.A.SendTransaction(ctx, single, 0))
	for _, spelling := range []string{single.IdempotencyKey, "José 3", "\u200eJosé  3 "} {
		rows := []api.BatchRow{{Reference: spelling, TransactionTerms: single.TransactionTerms}}
		again := Must(p.A.SendBatch(ctx, api.BatchRequest{Connection: p.Connection, Rows: rows}))
		Equal(t, again.Rows[0].Transaction.ID, first.ID)
	}
	Equal(t, amountsFound(t, p.A, api.ThreadFilter{}), "1")
}

// batchOf returns rows whose amounts count up from first.
func batchOf(connection string, first, count int) api.BatchRequest {
	request := api.BatchRequest{Connection: connection}
	for i := first; i < first+count; i++ {
		terms := api.TransactionTerms{Asset: world.Asset, Amount: tap.Amount(fmt.Sprint(i))}
		request.Rows = append(request.Rows, api.BatchRow{Reference: fmt.Sprint("row-", i), TransactionTerms: terms})
	}
	return request
}

func TestALongBatchOverlapsAnEarlierOneAcrossARestart(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(tap.Constraints{})
	w.Quiet(p.A, p.B)
	p.B.Stop()
	half := Must(p.A.SendBatch(ctx, batchOf(p.Connection, 1, 60)))
	p.A.Stop()
	p.A.Start()
	whole := Must(p.A.SendBatch(ctx, batchOf(p.Connection, 1, 120)))
	for i, row := range whole.Rows {
		Equal(t, row.New, i >= len(half.Rows))
	}
	Equal(t, whole.Rows[59].Transaction.ID, half.Rows[59].Transaction.ID)
	Equal(t, len(Must(p.A.Transactions(ctx, api.ThreadFilter{Paging: api.Paging{Limit: 200}})).Items), 120)
	Contains(t, Err(p.A.SendBatch(ctx, batchOf(p.Connection, 1, 501))), "500")
}
