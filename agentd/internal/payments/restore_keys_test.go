package payments_test

import (
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// paidAfterBackup returns a node that was restored from before it met the payee, and paid it under a key.
// Each of meanwhile runs on the payee before the restore.
func paidAfterBackup(t *testing.T, meanwhile ...func(*world.Node),
) (w world.World, payer, payee *world.Node, request api.TransactionRequest, paid api.Transaction) {
	w = world.New(t)
	payer, payee = w.NewNode("A"), w.NewNode("B")
	backup := w.Backup(payer)
	w.Trust(payer, payee, aps.Transact)
	request = world.Transfer("", "8")
	request.Peer, request.IdempotencyKey = payee.DID, "order-1"
	paid = Must(payer.SendTransaction(t.Context(), request, 0))
	w.TxIs(payee, paid.ID, tap.Pending)
	Must(payee.ApproveTransaction(t.Context(), paid.ID, api.TransactionApproval{}))
	for _, change := range meanwhile {
		change(payee)
	}
	w.Quiet(payer, payee)
	w.Restore(payer, backup)
	w.Trust(payer, payee, aps.Transact)
	return w, payer, payee, request, paid
}

func TestAKeyUsedWithAPeerMetAfterTheBackupPaysOnce(t *testing.T) {
	_, payer, payee, request, paid := paidAfterBackup(t)
	again := Must(payer.SendTransaction(t.Context(), request, 0))
	Equal(t, again.ThreadID, paid.ThreadID)
	Equal(t, again.State, tap.Authorized)
	Equal(t, len(Must(payee.Transactions(t.Context(), api.ThreadFilter{})).Items), 1)
}

func TestAKeyIsRecalledOnANewConnectionToo(t *testing.T) {
	w, payer, payee, request, paid := paidAfterBackup(t)
	p := w.Pair(payer, payee, world.Limited)
	row := api.BatchRow{Reference: request.IdempotencyKey, TransactionTerms: request.TransactionTerms}
	Contains(t, Err(payer.SendBatch(t.Context(), api.BatchRequest{Connection: p.Connection, Rows: []api.BatchRow{row}})), paid.ThreadID)
}

func TestAKeyThatCannotBeRecalledWarnsUntilTheOperatorAccepts(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("A")
	wallet := w.Wallet(n)
	w.Restore(n, w.Backup(n))
	send := func(key string) []string {
		request := world.Transfer("", "8")
		request.Peer, request.IdempotencyKey = wallet.DID, key
		return Must(n.SendTransaction(ctx, request, 0)).Warnings
	}
	Equal(t, len(send("")), 0)
	Contains(t, send("order-1"), "may have paid", "--accept")
	Must(n.Reconcile(ctx, wallet.DID, api.ReconciliationRequest{Accept: true}))
	Equal(t, len(send("order-2")), 0)

	w.Restore(n, w.Backup(n))
	Contains(t, send("order-3"), "may have paid")
}

func TestAKeyThatAnEarlyAcceptanceLetPayTwiceIsFlagged(t *testing.T) {
	Full(t) // The first send waits for a peer that is away.
	w, payer, payee, request, paid := paidAfterBackup(t)
	payee.Stop()
	Contains(t, Err(payer.SendTransaction(t.Context(), request, 0)), "until it has reconciled")
	Must(payer.Reconcile(t.Context(), payee.DID, api.ReconciliationRequest{Accept: true}))
	second := Must(payer.SendTransaction(t.Context(), request, 0))

	payee.Start()
	w.Advance(time.Minute)
	Must(payer.Reconcile(t.Context(), payee.DID, api.ReconciliationRequest{}))
	Contains(t, w.TxIs(payer, paid.ThreadID, tap.Authorized).Flags, "paid twice", second.ID)
}

func TestAKeyPaysOnceThoughThePayeeIsKnownOnlyByItsNewDID(t *testing.T) {
	t.Run("settled at once", func(t *testing.T) { payRotatedPayeeAgain(t, false) })
	t.Run("accepted first", func(t *testing.T) { payRotatedPayeeAgain(t, true) })
}

func payRotatedPayeeAgain(t *testing.T, accept bool) {
	ctx := t.Context()
	w, payer, payee, request, paid := paidAfterBackup(t, func(payee *world.Node) {
		payee.DID = Must(payee.RotateKey(ctx)).DID
	})
	old := request.Peer
	request.Peer = payee.DID
	Contains(t, Err(payer.SendTransaction(ctx, request, 0)), "order-1", paid.ID, "may have paid")
	found := w.Reconciled(payer, payee.DID)
	Equal(t, found.State, api.Unreconciled)
	Contains(t, found.Problem, old, "peer settle")

	if accept {
		Must(payer.Reconcile(ctx, payee.DID, api.ReconciliationRequest{Accept: true}))
		Contains(t, Err(payer.SendTransaction(ctx, request, 0)), "may have paid")
	}

	payee.Stop()
	Must(payer.SetPeer(ctx, old, api.PeerSettings{}))
	Must(payer.SettlePeer(ctx, old, payee.DID))
	Equal(t, Must(payer.Reconciliation(ctx, payee.DID, 0)).Holding, !accept)
	payee.Start()
	w.QuietAfterOutage(payer)
	w.TxIs(payer, paid.ID, tap.Authorized)
	Equal(t, w.Reconciled(payer, payee.DID).State, api.Reconciled)
	Equal(t, Must(payer.SendTransaction(ctx, request, 0)).ID, paid.ID)
	Equal(t, len(Must(payer.Unreconciled(ctx, api.Paging{})).Items), 0)
	Equal(t, len(Must(payee.Transactions(ctx, api.ThreadFilter{})).Items), 1)
}

func TestAForgottenConnectionIsNotCalledUnknownWhileItMayComeBack(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	payer, payee := w.NewNode("A"), w.NewNode("B")
	w.Trust(payer, payee, aps.Transact)
	backup := w.Backup(payer)
	p := w.Pair(payer, payee, world.Limited)
	request := world.Transfer(p.Connection, "8")
	request.IdempotencyKey = "order-1"
	paid := Must(payer.SendTransaction(ctx, request, time.Minute))
	w.Quiet(payer, payee)
	payee.Stop()
	w.Restore(payer, backup)
	Contains(t, Err(payer.SendTransaction(ctx, request, 0)), "may have forgotten it")

	payee.Start()
	w.QuietAfterOutage(payer)
	Equal(t, w.Reconciled(payer, payee.DID).State, api.Reconciled)
	Equal(t, Must(payer.SendTransaction(ctx, request, 0)).ID, paid.ID)
	Contains(t, Err(payer.SendTransaction(ctx, world.Transfer("no-such-connection", "8"), 0)), "there is no connection")
}

func TestAKeyIsKnownAgainThoughItsPayeesDIDOfThatTimeIsNot(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	payer, payee, other := w.NewNode("A"), w.NewNode("B"), w.NewNode("C")
	w.Trust(payer, payee, aps.Transact)
	w.Trust(payer, other, aps.Transact)
	p := w.Pair(payer, payee, world.Limited)
	w.Quiet(payer, payee)
	backup := w.Backup(payer)
	rotate := func() {
		payee.DID = Must(payee.RotateKey(ctx)).DID
		Equal(t, p.Transfer("1").State, tap.Authorized)
		w.Quiet(payer, payee)
	}
	rotate()
	request := world.Transfer("", "8")
	request.Peer, request.IdempotencyKey = payee.DID, "order-1"
	paid := Must(payer.SendTransaction(ctx, request, 0))
	w.TxIs(payee, paid.ID, tap.Pending)
	rotate()
	w.Restore(payer, backup)
	w.TxIs(payer, paid.ID, tap.Pending)

	request.Peer = payee.DID
	Equal(t, Must(payer.SendTransaction(ctx, request, 0)).ID, paid.ID)
	request.Peer = other.DID
	Contains(t, Err(payer.SendTransaction(ctx, request, 0)), "a different transaction")
}

func TestAGapWithAPeerMetAfterTheBackupIsListed(t *testing.T) {
	for name, restored := range map[string]int{"payer": 0, "payee": 1} {
		t.Run(name, func(t *testing.T) {
			w, ctx := world.New(t), t.Context()
			nodes := []*world.Node{w.NewNode("A"), w.NewNode("B")}
			n, peer := nodes[restored], nodes[1-restored]
			backup, old := w.Backup(n), peer.DID
			w.Pair(nodes[0], nodes[1], world.Limited).Transfer("1")
			peer.DID = Must(peer.RotateKey(ctx)).DID
			w.Quiet(nodes...)
			w.Restore(n, backup)
			w.Trust(n, peer, aps.Transact)

			Must(n.Reconcile(ctx, peer.DID, api.ReconciliationRequest{}))
			Contains(t, w.Reconciled(n, peer.DID).Problem, old, "peer settle")
			Equal(t, len(Must(n.Unreconciled(ctx, api.Paging{})).Items), 1)
		})
	}
}
