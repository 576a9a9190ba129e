package payments_test

import (
	"testing"

	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/tap"
)

// askWithATransfer has a request a connection from b, and returns it with the transaction that it carries.
func askWithATransfer(w world.World, a, b *world.Node) (connection, transaction string) {
	terms := api.ConnectionTerms{For: world.Customer, Constraints: world.Limited, Transactions: []api.TransactionTerms{
		{Asset: world.Asset, Amount: "30"},
	}}
	asked := Must(a.RequestConnection(w.T.Context(), api.ConnectionRequest{Peer: b.DID, ConnectionTerms: terms}))
	return asked.ID, asked.Attached[0]
}

func TestWhatAnEndedConnectionCarriedIsRejectedUnderALastingHold(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited)
	early, carriedEarly := askWithATransfer(w, p.A, p.B)
	late, carriedLate := askWithATransfer(w, p.A, p.B)
	w.Quiet(p.A, p.B)
	ofA, ofB := w.Backup(p.A), w.Backup(p.B)
	p.A.Stop()
	w.Restore(p.B, ofB)
	Must(p.B.RejectConnection(ctx, early, ""))
	w.Restore(p.A, ofA)
	w.QuietAfterOutage(p.B)
	Equal(t, w.Reconciled(p.B, p.A.DID).Holding, true)
	Must(p.A.CancelConnection(ctx, late, ""))
	for _, n := range []*world.Node{p.A, p.B} {
		w.TxIs(n, carriedEarly, tap.Rejected)
		w.TxIs(n, carriedLate, tap.Rejected)
	}
}
