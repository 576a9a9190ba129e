package payments_test

import (
	"crypto/tls"
	"errors"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

func TestMainJob(t *testing.T) {
	world.OverEachCarrier(t, func(t *testing.T, w world.World, carrier agentdtest.Option) {
		secure := world.WithTLS(t)
		a, b := w.NewNode("A", carrier, secure), w.NewNode("B", carrier, secure)
		w.MainJob(a, b)

		older := &tls.Dialer{Config: &tls.Config{MaxVersion: tls.VersionTLS12}}
		Contains(t, Err(older.DialContext(t.Context(), "tcp", a.Config.Listen)), "protocol version")
	})
}

func TestWithoutTrustAConnectionIsMadeButNothingIsSent(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	a, b := w.NewNode("A"), w.NewNode("B")
	connection := w.Connect(a, b, tap.Constraints{})
	_, err := a.SendTransaction(ctx, world.Transfer(connection, "1"), 0)
	problem, _ := errors.AsType[*api.Error](err)
	Equal(t, problem.Code, "A2A-002")
	Contains(t, err, "financial_cleared", "agentd peer trust "+b.DID+" --for transact", "agentd peer trust "+a.DID+" --for transact")

	Must(a.TrustPeer(ctx, b.DID, aps.Transact))
	Contains(t, Err(a.SendTransaction(ctx, world.Transfer(connection, "1"), 0)), "the peer does not trust this node")
	Equal(t, len(Must(a.Transactions(ctx, api.ThreadFilter{})).Items), 0)

	Must(b.TrustPeer(ctx, a.DID, aps.Transact))
	w.Grants(a, b, aps.Transact, true)
	w.TxIs(a, Must(a.SendTransaction(ctx, world.Transfer(connection, "1"), 0)).ID, tap.Authorized)
}

func TestTrustWithdrawnRejectsWhatWasOnItsWay(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited)
	p.B.Stop()
	sent := Must(p.A.SendTransaction(ctx, world.Transfer(p.Connection, "10"), 0))
	p.A.Stop()
	p.B.Start()
	Must(p.B.TrustPeer(ctx, p.A.DID, aps.Read))
	p.A.Start()
	Contains(t, w.TxIs(p.A, sent.ID, tap.Rejected).Reason, "A2A-002")
	Equal(t, w.Used(p.B, p.Connection), "0")
}

func TestConcurrentTransfersAuthorizeExactlyWhatFits(t *testing.T) {
	world.OverEachCarrier(t, func(t *testing.T, w world.World, carrier agentdtest.Option) {
		p := w.NewPair(world.Limited, carrier)
		var wg sync.WaitGroup
		for range 50 {
			wg.Go(func() { p.Transfer("7.1") })
		}
		wg.Wait()
		for _, n := range []*world.Node{p.A, p.B} {
			Equal(t, len(Must(n.Transactions(t.Context(), api.ThreadFilter{State: tap.Authorized})).Items), 35)
			Equal(t, len(Must(n.Transactions(t.Context(), api.ThreadFilter{State: tap.Rejected})).Items), 15)
		}
		Equal(t, w.Used(p.B, p.Connection), "248.5")
	})
}

func TestARateDelaysATransferAndNoCancel(t *testing.T) {
	world.OverEachCarrier(t, func(t *testing.T, w world.World, carrier agentdtest.Option) {
		p, ctx := w.NewPair(world.Limited, carrier), t.Context()
		Must(p.B.LimitPeer(ctx, p.A.DID, map[aps.Class]int{aps.Transact: 1}))
		w.Quiet(p.A, p.B)
		first := p.Transfer("1")
		held := Must(p.A.SendTransaction(ctx, world.Transfer(p.Connection, "1"), 0))
		Eventually(t, true, func() bool {
			return strings.Contains(Must(p.A.Transaction(ctx, held.ID)).Delivery, "agentd peer limit")
		})

		Must(p.A.CancelTransaction(ctx, first.ID, ""))
		w.TxIs(p.B, first.ID, tap.Cancelled)
		Contains(t, Err(p.B.Transaction(ctx, held.ID)), "there is no transaction")
		Must(p.A.CancelTransaction(ctx, held.ID, "")) // This one keeps its place behind its Transfer.
		w.Advance(time.Minute)
		Equal(t, w.TxIs(p.B, held.ID, tap.Cancelled).History[0].What, "Transfer")
	})
}

func TestRequestsAreRejectedCancelledAndExpire(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	a, b := w.NewNode("A"), w.NewNode("B")
	w.Trust(a, b, aps.Read)
	request := func() string {
		c := Must(a.RequestConnection(ctx, api.ConnectionRequest{Peer: b.DID, ConnectionTerms: api.ConnectionTerms{For: world.Customer}, ExpiresIn: api.Duration{Duration: time.Hour}}))
		return w.ConnectionIs(b, c.ID, tap.Requested).ID
	}
	rejected, cancelled, expired := request(), request(), request()
	Contains(t, Err(a.ApproveConnection(ctx, rejected, api.ConnectionApproval{})), "only the peer can decide")
	Must(b.RejectConnection(ctx, rejected, "no thanks"))
	Equal(t, w.ConnectionIs(a, rejected, tap.Rejected).Reason, "no thanks")
	Must(a.CancelConnection(ctx, cancelled, ""))
	w.ConnectionIs(b, cancelled, tap.Cancelled)
	w.Advance(time.Hour)
	w.ConnectionIs(a, expired, tap.Expired)
	for _, id := range []string{rejected, cancelled, expired} {
		Contains(t, Err(b.ApproveConnection(ctx, id, api.ConnectionApproval{})), "cannot approve")
	}
}
