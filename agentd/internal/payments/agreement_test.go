package payments_test

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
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

func TestAPeerIsKnownByWhicheverOfItsDIDsANodeHas(t *testing.T) {
	t.Parallel()
	for _, restored := range []string{"A", "B"} {
		t.Run(restored, func(t *testing.T) {
			w, ctx := world.New(t), t.Context()
			p := w.NewPair(world.Limited)
			ofB := w.Backup(p.B)
			p.B.Stop()
			Must(p.A.RotateKey(ctx))
			ofA := w.Backup(p.A)
			p.B.Start()
			w.QuietAfterOutage(p.A)
			p.Transfer("10")
			w.Quiet(p.A, p.B)

			// One of them forgets that B has heard of the rotation, and A rotates again.
			p.B.Stop()
			if restored == "A" {
				w.Restore(p.A, ofA)
			}
			present := Must(p.A.RotateKey(ctx)).DID
			if restored == "B" {
				w.Restore(p.B, ofB)
			} else {
				p.B.Start()
			}
			w.QuietAfterOutage(p.A)
			w.QuietAfterOutage(p.B)
			Equal(t, p.Transfer("20").State, tap.Authorized)
			Equal(t, Must(p.B.Connection(ctx, p.Connection)).Peer, present)
			Equal(t, w.Used(p.B, p.Connection), "30")
		})
	}
}

func TestAnEarlierDIDNeedsItsOwnKeysProof(t *testing.T) {
	w := world.New(t)
	b := w.NewNode("B")
	wallet, connection := w.ConnectWallet(b, world.Limited)
	other := w.Wallet(b)
	stranger := w.Stranger(b)
	m := world.TransferMessage(stranger, connection, "10")
	packer := didcomm.NewPacker(didcomm.Config{
		Resolver: did.NewCache(did.Options{}), Secrets: func() []didcomm.Secret { return other.Secrets },
	})
	proof := Must(packer.SignRotation(t.Context(), other.DID, stranger.DID, w.Now()))
	m.Extra = Must(json.Marshal(world.Object{"from_priors": []world.Object{{"did": wallet.DID, "from_prior": proof}}}))
	stranger.Send(m)
	Equal(t, Must(b.Connection(t.Context(), connection)).Peer, wallet.DID)
	Equal(t, w.Used(b, connection), "0")
}

func TestAttachedTransactionsOutliveTheirSendersRotation(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited)
	backup := w.Backup(p.B)
	p.B.Stop()
	queued, carried := askWithATransfer(w, p.A, p.B)
	Must(p.A.RotateKey(ctx))
	p.B.Start()
	w.QuietAfterOutage(p.A)
	Must(p.B.ApproveConnection(ctx, queued, api.ConnectionApproval{}))
	later, carriedLater := askWithATransfer(w, p.A, p.B)
	w.ConnectionIs(p.B, later, tap.Requested)
	Must(p.B.ApproveConnection(ctx, later, api.ConnectionApproval{}))
	Must(p.A.RotateKey(ctx))
	w.Quiet(p.A, p.B)

	w.Restore(p.B, backup)
	w.QuietAfterOutage(p.B)
	w.TxIs(p.B, carried, tap.Authorized)
	w.TxIs(p.B, carriedLater, tap.Authorized)
	Equal(t, w.Reconciled(p.B, p.A.DID).State, api.Reconciled)
}

func TestWhatBothHadLostComesBackWithALaterBackup(t *testing.T) {
	w := world.New(t)
	p := w.NewPair(world.Limited)
	ofA, ofB := w.Backup(p.A), w.Backup(p.B)
	lost := p.Transfer("100")
	w.Quiet(p.A, p.B)
	w.Advance(3 * world.Day)
	laterOfA := w.Backup(p.A)
	p.B.Stop()
	w.Restore(p.A, ofA)
	w.Restore(p.B, ofB)
	w.QuietAfterOutage(p.A)
	Equal(t, w.Reconciled(p.B, p.A.DID).Holding, true)

	w.Restore(p.A, laterOfA)
	w.QuietAfterOutage(p.A)
	w.Reconciled(p.A, p.B.DID)
	Must(p.A.Reconcile(t.Context(), p.B.DID, api.ReconciliationRequest{Accept: true}))
	w.Quiet(p.A, p.B)
	w.Reconciled(p.B, p.A.DID)
	Must(p.A.Reconcile(t.Context(), p.B.DID, api.ReconciliationRequest{}))
	w.Reconciled(p.A, p.B.DID)
	w.Advance(2 * time.Minute)
	w.QuietAfterOutage(p.B)
	w.TxIs(p.B, lost.ID, tap.Authorized)
	Equal(t, w.Reconciled(p.B, p.A.DID).Holding, true)
}
