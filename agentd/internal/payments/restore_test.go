package payments_test

import (
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

func TestARestoredNodeSpendsNoLimitTwice(t *testing.T) {
	t.Parallel()
	for name, options := range map[string][]agentdtest.Option{
		"listening":        nil,
		"with no listener": {world.Config(func(c *agentd.Config) { c.Listen = agentd.NoListener })},
		"as a did:web":     {agentdtest.WithDID("web")},
	} {
		t.Run(name, func(t *testing.T) {
			w, ctx := world.New(t), t.Context()
			p := w.Pair(w.NewNode("A"), w.NewNode("B", options...), world.Limited)
			backup := w.Backup(p.B)
			settled, cancelled := p.Transfer("100"), p.Transfer("100")
			p.Transfer("50")
			rejected := p.Transfer("1")
			Must(p.A.SettleTransaction(ctx, settled.ID, api.Settlement{SettlementID: world.Settlement}))
			Must(p.A.CancelTransaction(ctx, cancelled.ID, ""))
			w.Quiet(p.A, p.B)

			w.Restore(p.B, backup)
			Contains(t, p.Transfer("100").Reason, "daily limit")
			Equal(t, w.Used(p.B, p.Connection), "250")
			Equal(t, len(w.TxIs(p.B, settled.ID, tap.Settled).Flags), 0)
			w.TxIs(p.B, cancelled.ID, tap.Cancelled)
			Equal(t, w.TxIs(p.B, rejected.ID, tap.Rejected).Reason, rejected.Reason)
			done := w.Reconciled(p.B, p.A.DID)
			Equal(t, fmt.Sprint(done.State, " ", done.Holding, " ", done.Recovered), "reconciled false 10")
			Equal(t, len(w.Logged(p.B, "transaction.recovered")), 10)

			Must(p.B.Reconcile(ctx, p.A.DID, api.ReconciliationRequest{}))
			Equal(t, w.Reconciled(p.B, p.A.DID).Recovered, 0)
			Equal(t, w.Used(p.B, p.Connection), "250")
		})
	}
}

func TestRecoveredSpendingKeepsItsPeriodItsValueAndItsReleases(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(tap.Constraints{Limits: tap.Limits{PerDay: "1000", Currency: "USD"}})
	backup := w.Backup(p.B)
	p.Transfer("500")
	w.Quiet(p.A, p.B)
	w.Advance(world.Day)
	Must(p.B.SetRate(ctx, api.Rate{Asset: string(world.Asset), Currency: "USD", Price: "2"}))
	sender, _ := w.Key(p.B, "sender", "tx:send")
	Must(p.B.CancelTransaction(ctx, p.Transfer("100").ID, ""))
	Must(sender.CancelTransaction(ctx, p.Transfer("30").ID, ""))
	Must(p.B.SettleTransaction(ctx, p.Transfer("10").ID, api.Settlement{SettlementID: world.Settlement, Amount: "4"}))
	w.Quiet(p.A, p.B)
	Equal(t, w.Used(p.B, p.Connection), "68")

	w.Restore(p.B, backup)
	w.Reconciled(p.B, p.A.DID)
	Equal(t, w.Used(p.B, p.Connection), "68")
}

func TestConnectionsMadeOrEndedSinceABackupAreAsTheyWere(t *testing.T) {
	t.Parallel()
	for _, restored := range []string{"A", "B"} {
		t.Run(restored, func(t *testing.T) {
			w, ctx := world.New(t), t.Context()
			p := w.NewPair(world.Limited)
			n, other := p.A, p.B
			if restored == "B" {
				n, other = p.B, p.A
			}
			open := w.Invite(p.A, nil)
			backup := w.Backup(n)

			paid := p.Transfer("20")
			Must(p.A.SettleTransaction(ctx, paid.ID, api.Settlement{SettlementID: world.Settlement}))
			w.Quiet(p.A, p.B)
			w.Advance(2 * time.Second)
			Must(n.CancelConnection(ctx, p.Connection, ""))
			invited := w.Connect(p.A, p.B, world.Limited)
			Must(w.Accept(p.B, open.URL))
			terms := api.ConnectionTerms{For: world.Customer, Constraints: world.Limited, Transactions: []api.TransactionTerms{
				{Asset: world.Asset, Amount: "30"},
			}}
			asked := Must(p.A.RequestConnection(ctx, api.ConnectionRequest{Peer: p.B.DID, ConnectionTerms: terms}))
			w.ConnectionIs(p.B, asked.ID, tap.Requested)
			Must(p.B.ApproveConnection(ctx, asked.ID, api.ConnectionApproval{ReviewAbove: "90"}))
			Must(p.B.ApproveConnection(ctx, asked.ID, api.ConnectionApproval{ReviewAbove: "40"}))
			w.Quiet(p.A, p.B)
			waiting := Must(p.A.SendTransaction(ctx, world.Transfer(asked.ID, "41"), 0))
			w.Quiet(p.A, p.B)

			w.Restore(n, backup)
			Equal(t, w.Reconciled(n, other.DID).State, api.Reconciled)
			w.Quiet(p.A, p.B)
			for _, side := range []*world.Node{p.A, p.B} {
				w.ConnectionIs(side, p.Connection, tap.Cancelled)
				Equal(t, len(w.TxIs(side, paid.ID, tap.Settled).Flags), 0)
				w.ConnectionIs(side, invited, tap.Authorized)
				w.ConnectionIs(side, asked.ID, tap.Authorized)
				w.TxIs(side, asked.Attached[0], tap.Authorized)
				w.TxIs(side, waiting.ID, tap.Pending)
				Equal(t, w.Used(side, asked.ID), "30")
			}
			Equal(t, Must(p.B.Connection(ctx, asked.ID)).ReviewAbove, "40")
			Equal(t, Must(p.A.Invitation(ctx, open.ID)).State, api.InvitationUsed)
			Must(p.B.ApproveConnection(ctx, open.Connection, api.ConnectionApproval{}))
			Equal(t, w.ConnectionIs(p.A, open.Connection, tap.Authorized).Peer, p.B.DID)
			p.Connection = invited
			Equal(t, p.Transfer("100").State, tap.Authorized)
		})
	}
}

func TestARecoveredConnectionDecidesNothingAgain(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited, reviewAbove("50", "USD"))
	reviewed := Must(p.A.SendTransaction(ctx, world.Transfer(p.Connection, "100"), 0))
	w.Quiet(p.A, p.B)
	backup := w.Backup(p.B)
	Must(p.B.ApproveTransaction(ctx, reviewed.ID, api.TransactionApproval{}))
	Must(p.B.CancelConnection(ctx, p.Connection, ""))
	terms := api.ConnectionTerms{For: world.Customer, Constraints: world.Limited, Transactions: []api.TransactionTerms{
		{Asset: world.Asset, Amount: "30"},
	}}
	asked := Must(p.A.RequestConnection(ctx, api.ConnectionRequest{Peer: p.B.DID, ConnectionTerms: terms}))
	w.ConnectionIs(p.B, asked.ID, tap.Requested)
	Must(p.B.ApproveConnection(ctx, asked.ID, api.ConnectionApproval{}))
	w.Quiet(p.B, p.A)
	w.Advance(world.Day)

	w.Restore(p.B, backup)
	w.Reconciled(p.B, p.A.DID)
	w.TxIs(p.B, reviewed.ID, tap.Authorized)
	w.TxIs(p.B, asked.Attached[0], tap.Authorized)
	Equal(t, w.Used(p.B, asked.ID), "0") // It was yesterday's.
}

func TestWhatWaitedIsNotAuthorizedForAPeerThatIsBlockedMeanwhile(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	b := w.NewNode("B")
	wallet, connection := w.ConnectWallet(b, world.Limited)
	w.Restore(b, w.Backup(b))
	m := world.TransferMessage(wallet, connection, "10")
	wallet.Send(m)
	Must(b.BlockPeer(ctx, wallet.DID, api.PeerBlock{}))
	Must(b.Reconcile(ctx, wallet.DID, api.ReconciliationRequest{Accept: true}))
	Contains(t, w.TxIs(b, m.ID, tap.Pending).Reason, "not trusted")
}

func TestARestoredSenderLearnsItsOutcomesAndItsIdempotencyKeys(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited)
	p.B.Stop()
	queued := Must(p.A.SendTransaction(ctx, world.Transfer(p.Connection, "10"), 0))
	backup := w.Backup(p.A)
	p.B.Start()
	w.QuietAfterOutage(p.A)
	keyed := world.Transfer(p.Connection, "20")
	keyed.IdempotencyKey = "order-1"
	later := Must(p.A.SendTransaction(ctx, keyed, 0))
	w.TxIs(p.A, later.ID, tap.Authorized)
	w.Quiet(p.A, p.B)
	w.Advance(8 * world.Day) // The queued Transfer is too old to be taken again.

	p.B.Stop()
	w.Restore(p.A, backup)
	Contains(t, Err(p.A.SendTransaction(ctx, keyed, 0)), "cannot tell whether the idempotency key was used")
	p.B.Start()
	w.QuietAfterOutage(p.A)
	w.Reconciled(p.A, p.B.DID)
	w.TxIs(p.A, queued.ID, tap.Authorized)
	Equal(t, Must(p.A.SendTransaction(ctx, keyed, 0)).ID, later.ID)
	Equal(t, len(Must(p.A.DeadLetters(ctx, api.Paging{})).Items), 0)
}

func TestAFactDeliveredLongAfterItWasStatedIsRecoveredToo(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited)
	p.B.Stop()
	Must(p.A.CancelConnection(ctx, p.Connection, ""))
	p.A.Stop()
	w.Advance(2*world.Day + time.Hour)
	p.B.Start()
	backup := w.Backup(p.B)
	p.A.Start()
	w.ConnectionIs(p.B, p.Connection, tap.Cancelled)
	w.Quiet(p.A, p.B)

	w.Restore(p.B, backup)
	w.Reconciled(p.B, p.A.DID)
	Equal(t, Must(p.B.Connection(ctx, p.Connection)).State, tap.Cancelled)
}

func TestAConnectionWhoseDetailsThePeerErasedIsStillRecoveredAsEnded(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited)
	backup := w.Backup(p.B)
	Must(p.B.CancelConnection(ctx, p.Connection, ""))
	w.Quiet(p.B, p.A)
	w.Advance(91 * world.Day)
	Equal(t, Must(p.A.Connection(ctx, p.Connection)).Erased, true)

	w.Restore(p.B, backup)
	w.ConnectionIs(p.B, p.Connection, tap.Cancelled)
}

func TestReconcilingPagesAndFollowsThePeersRotation(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(tap.Constraints{Limits: tap.Limits{PerDay: "1000", Currency: "USD"}})
	backup := w.Backup(p.B)
	var group sync.WaitGroup
	for range 120 {
		group.Go(func() { Must(p.A.SendTransaction(ctx, world.Transfer(p.Connection, "1"), 0)) })
	}
	group.Wait()
	for range 2 {
		Must(p.A.RotateKey(ctx))
		p.Transfer("1")
	}
	w.Quiet(p.A, p.B)

	w.Restore(p.B, backup)
	done := w.Reconciled(p.B, p.A.DID)
	Equal(t, fmt.Sprint(done.State, " ", done.Threads), "reconciled 123")
	Equal(t, w.Used(p.B, p.Connection), "122")
}

func TestNothingIsDecidedWhileThePeerHasNotAnswered(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited)
	Must(p.B.ApproveConnection(ctx, p.Connection, api.ConnectionApproval{ReviewAbove: "50"}))
	waiting := Must(p.A.SendTransaction(ctx, world.Transfer(p.Connection, "100"), 0))
	invitation := w.Invite(p.A, nil)
	Must(w.Accept(p.B, invitation.URL))
	w.Quiet(p.A, p.B)
	backup := w.Backup(p.B)
	p.A.Stop()

	w.Restore(p.B, backup)
	Contains(t, Err(p.B.ApproveTransaction(ctx, waiting.ID, api.TransactionApproval{})), "until this node has reconciled")
	Contains(t, Err(p.B.ApproveConnection(ctx, invitation.Connection, api.ConnectionApproval{})), "until this node has reconciled")
	Equal(t, Must(p.B.Status(ctx)).Unreconciled, 1)
	p.B.Stop()
	p.B.Start()
	Equal(t, Must(p.B.Unreconciled(ctx, api.Paging{})).Items[0].Peer, p.A.DID)

	w.Advance(20 * world.Day)
	p.A.Start()
	w.QuietAfterOutage(p.B)
	Equal(t, w.Reconciled(p.B, p.A.DID).State, api.Reconciled)
	Equal(t, Must(p.B.ApproveTransaction(ctx, waiting.ID, api.TransactionApproval{})).State, tap.Authorized)
}

func TestAPlainPeersTransactionsWaitUntilTheOperatorAccepts(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	b := w.NewNode("B")
	wallet, connection := w.ConnectWallet(b, world.Limited)
	w.Restore(b, w.Backup(b))
	first, second := world.TransferMessage(wallet, connection, "10"), world.TransferMessage(wallet, connection, "20")
	wallet.Send(first)
	wallet.Send(second)
	Contains(t, w.TxIs(b, first.ID, tap.Pending).Reason, "peer reconcile")
	Contains(t, w.Reconciled(b, wallet.DID).Problem, "plain peer")
	Equal(t, Must(b.ApproveTransaction(ctx, first.ID, api.TransactionApproval{})).State, tap.Authorized)
	w.TxIs(b, second.ID, tap.Pending)

	Equal(t, Must(b.Reconcile(ctx, wallet.DID, api.ReconciliationRequest{Accept: true})).Holding, false)
	w.TxIs(b, second.ID, tap.Authorized)
	Equal(t, w.Used(b, connection), "30")
}

func TestWhenBothSidesWereRestoredAPersonMustAccept(t *testing.T) {
	w := world.New(t)
	p := w.NewPair(world.Limited)
	ofA, ofB := w.Backup(p.A), w.Backup(p.B)
	p.Transfer("100")
	p.B.Stop()
	w.Restore(p.A, ofA)
	w.Restore(p.B, ofB)
	w.QuietAfterOutage(p.A)
	done := w.Reconciled(p.B, p.A.DID)
	Contains(t, done.Problem, "restored too")
	Equal(t, done.Holding, true)
}

func TestOnlyItsOwnOperatorCanAcceptWhatBothSidesLost(t *testing.T) {
	t.Parallel()
	for _, met := range []bool{true, false} {
		t.Run(fmt.Sprint("met before the sender's backup=", met), func(t *testing.T) {
			w, ctx := world.New(t), t.Context()
			a, b := w.NewNode("A"), w.NewNode("B")
			ofA := w.Backup(a)
			p := w.Pair(a, b, world.Limited)
			if met {
				ofA = w.Backup(a)
			}
			ofB := w.Backup(b)
			p.Transfer("100")
			b.Stop()
			w.Restore(a, ofA)
			Must(a.TrustPeer(ctx, b.DID, aps.Transact))
			Must(a.Reconcile(ctx, b.DID, api.ReconciliationRequest{Accept: true}))

			w.Restore(b, ofB)
			for range 2 {
				done := w.Reconciled(b, a.DID)
				Contains(t, done.Problem, "restored too")
				Equal(t, done.Holding, true)
				Must(b.Reconcile(ctx, a.DID, api.ReconciliationRequest{}))
			}
			Must(b.Reconcile(ctx, a.DID, api.ReconciliationRequest{Accept: true}))
			Must(b.Reconcile(ctx, a.DID, api.ReconciliationRequest{}))
			done := w.Reconciled(b, a.DID)
			Equal(t, fmt.Sprint(done.State, " ", done.Holding), "unreconciled false")
		})
	}
}

func TestWhatTheOperatorDoesOnHoldUndoesNothingThatComesBack(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited)
	review := func(amount tap.Amount) {
		Must(p.B.ApproveConnection(ctx, p.Connection, api.ConnectionApproval{ReviewAbove: amount}))
	}
	review("20")
	waiting := Must(p.A.SendTransaction(ctx, world.Transfer(p.Connection, "100"), 0))
	w.Quiet(p.A, p.B)
	backup := w.Backup(p.B)
	Must(p.B.ApproveTransaction(ctx, waiting.ID, api.TransactionApproval{}))
	review("200")
	w.Quiet(p.B, p.A)
	p.A.Stop()

	w.Restore(p.B, backup)
	review("10")
	Must(p.B.RejectTransaction(ctx, waiting.ID, ""))
	p.A.Start()
	w.QuietAfterOutage(p.B)
	w.Reconciled(p.B, p.A.DID)
	Equal(t, Must(p.B.Connection(ctx, p.Connection)).ReviewAbove, "10")
	w.TxIs(p.A, waiting.ID, tap.Rejected)
	Equal(t, w.Used(p.B, p.Connection), "100")
}

func TestALimitThatAnEarlyAcceptanceLetBeExceededIsFlagged(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(tap.Constraints{Limits: tap.Limits{PerDay: "250", Currency: "USD"}})
	backup := w.Backup(p.B)
	forgotten := p.Transfer("200")
	w.Quiet(p.A, p.B) // The answer can overtake the acknowledgement, and A would then deliver the Transfer again.
	p.A.Stop()
	w.Restore(p.B, backup)
	Must(p.B.Reconcile(ctx, p.A.DID, api.ReconciliationRequest{Accept: true}))
	p.A.Start()
	Equal(t, p.Transfer("201").State, tap.Authorized)
	Must(p.A.SettleTransaction(ctx, forgotten.ID, api.Settlement{SettlementID: world.Settlement}))
	Contains(t, w.TxIs(p.B, forgotten.ID, tap.Settled).Flags, "over its limit for that day")
	Equal(t, len(w.Logged(p.B, "settlement.unmatched")), 1)
}

func TestAPeerMetAfterTheBackupIsAskedBeforeItIsRejected(t *testing.T) {
	w := world.New(t)
	a, b := w.NewNode("A"), w.NewNode("B")
	Must(b.SetRate(t.Context(), api.Rate{Asset: string(world.Asset), Currency: "USD", Price: "1"}))
	backup := w.Backup(b)
	p := w.Pair(a, b, world.Limited)
	p.Transfer("100")
	w.Quiet(a, b)

	w.Restore(b, backup)
	w.Trust(a, b, aps.Transact)
	Equal(t, p.Transfer("100").State, tap.Authorized)
	Equal(t, w.Used(b, p.Connection), "200")
}

func TestAReplyInAnUnknownThreadStartsAReconciliation(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	a, b := w.NewNode("A"), w.Node("B")
	p := w.Pair(a, b, world.Limited)
	b.Stop()
	copied := filepath.Join(t.TempDir(), "copy")
	OK(t, os.CopyFS(copied, os.DirFS(b.Config.Home)))
	b.Start()
	forgotten := p.Transfer("100")
	p.Transfer("100")
	w.Quiet(a, b)
	b.Stop()
	OK(t, os.Rename(filepath.Join(copied, "state.db"), filepath.Join(b.Config.Home, "state.db")))
	b.Start()

	Must(a.SettleTransaction(ctx, forgotten.ID, api.Settlement{SettlementID: world.Settlement}))
	w.TxIs(b, forgotten.ID, tap.Settled)
	Equal(t, w.Reconciled(b, a.DID).Holding, false)
	Equal(t, w.Used(b, p.Connection), "200")
}

func TestTrustingACompromisedPeersNewDIDTooEarlySpoilsNothing(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited, reviewAbove("50", "USD"))
	paid, open := p.Transfer("10"), p.Transfer("20")
	waiting := Must(p.A.SendTransaction(ctx, world.Transfer(p.Connection, "100"), 0))
	w.Quiet(p.A, p.B)
	old := p.A.DID
	p.A.DID = Must(p.A.CompromiseKey(ctx)).DID
	w.Trust(p.A, p.B, aps.Transact)
	lost := p.Transfer("1")
	Equal(t, lost.State, tap.Rejected)
	Must(p.A.SettleTransaction(ctx, paid.ID, api.Settlement{SettlementID: world.Settlement}))
	Contains(t, w.Reconciled(p.B, p.A.DID).Problem, "another DID")

	Must(p.B.SettlePeer(ctx, old, p.A.DID))
	for _, n := range []*world.Node{p.B, p.A} {
		w.TxIs(n, paid.ID, tap.Settled)
		w.TxIs(n, open.ID, tap.Authorized)
		w.TxIs(n, waiting.ID, tap.Pending)
		w.ConnectionIs(n, p.Connection, tap.Authorized)
	}
	Equal(t, w.TxIs(p.B, lost.ID, tap.Rejected).Peer, p.A.DID)
	Equal(t, len(Must(p.B.Transactions(ctx, api.ThreadFilter{})).Items), 4)
	Equal(t, p.Transfer("1").State, tap.Authorized)
}
