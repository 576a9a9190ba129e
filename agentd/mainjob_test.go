package agentd_test

import (
	"crypto/tls"
	"errors"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// mainJob plays the whole story. The nodes learn each other's address from the invitation alone.
func (w world) mainJob(a, b *node) {
	t, ctx := w.t, w.t.Context()
	for n, other := range map[*node]*node{a: b, b: a} {
		Must(n.TrustPeer(ctx, other.DID, aps.Transact))
		Must(n.LimitPeer(ctx, other.DID, map[aps.Class]int{aps.Transact: 600}))
	}
	invitation := Must(a.CreateInvitation(ctx, api.InvitationRequest{Connection: &api.ConnectionTerms{For: customer, Constraints: limited}}))
	asked := Must(b.AcceptInvitation(ctx, api.Acceptance{Invitation: invitation.ShortURL})).Connection
	Equal(t, asked.Peer+" "+string(asked.State)+" "+asked.Principal.ID, a.DID+" requested "+customer)
	Equal(t, asked.Constraints.Limits, limited.Limits)
	Must(b.ApproveConnection(ctx, asked.ID, api.ConnectionApproval{}))
	Must(b.SetRate(ctx, api.Rate{Asset: string(asset), Currency: "USD", Price: "1"}))
	w.connectionIs(a, invitation.Connection, tap.Authorized)

	pair := &agentdtest.Pair{Network: w.Network, A: a, B: b, Connection: invitation.Connection}
	first := pair.Transfer("100")
	Equal(t, first.State, tap.Authorized)
	Equal(t, pair.Transfer("100").State, tap.Authorized)
	for reason, terms := range map[string]api.TransactionTerms{
		"100 USD would exceed the daily limit of 250 USD (200 used, 50 left)": {Asset: asset, Amount: "100"},
		"101 USD is over the per-transaction limit of 100 USD":                {Asset: asset, Amount: "101"},
		"the purpose SALA is not allowed; this connection allows SUPP":        {Asset: asset, Amount: "1", Purpose: "SALA"},
		"the originator is not the connection's principal":                    {Asset: asset, Amount: "1", Originator: "did:example:other"},
	} {
		rejected := pair.Send(terms)
		Equal(t, string(rejected.State)+": "+rejected.Reason, "rejected: "+reason)
	}
	Must(a.SettleTransaction(ctx, first.ID, api.Settlement{SettlementID: settlement}))
	Equal(t, w.txIs(b, first.ID, tap.Settled).SettlementID, settlement)
	Equal(t, w.used(b, asked.ID)+" "+w.used(a, asked.ID), "200 200")

	Must(b.CancelConnection(ctx, asked.ID, "closed"))
	Equal(t, w.connectionIs(a, asked.ID, tap.Cancelled).Reason, "closed")
	Contains(t, Err(a.SendTransaction(ctx, transfer(asked.ID, "1"), 0)), "the connection is cancelled")
	w.quiet(a, b)
}

func TestMainJob(t *testing.T) {
	overEachCarrier(t, func(t *testing.T, w world, carrier agentdtest.Option) {
		secure := withTLS(t)
		a, b := w.node("A", carrier, secure), w.node("B", carrier, secure)
		w.mainJob(a, b)

		older := &tls.Dialer{Config: &tls.Config{MaxVersion: tls.VersionTLS12}}
		Contains(t, Err(older.DialContext(t.Context(), "tcp", a.Config.Listen)), "protocol version")
	})
}

func TestWithoutTrustAConnectionIsMadeButNothingIsSent(t *testing.T) {
	w, ctx := newWorld(t), t.Context()
	a, b := w.node("A"), w.node("B")
	connection := w.Connect(a, b, tap.Constraints{})
	_, err := a.SendTransaction(ctx, transfer(connection, "1"), 0)
	problem, _ := errors.AsType[*api.Error](err)
	Equal(t, problem.Code, "A2A-002")
	Contains(t, err, "financial_cleared", "agentd peer trust "+b.DID+" --for transact", "agentd peer trust "+a.DID+" --for transact")

	Must(a.TrustPeer(ctx, b.DID, aps.Transact))
	Contains(t, Err(a.SendTransaction(ctx, transfer(connection, "1"), 0)), "the peer does not trust this node")
	Equal(t, len(Must(a.Transactions(ctx, api.ThreadFilter{})).Items), 0)

	Must(b.TrustPeer(ctx, a.DID, aps.Transact))
	w.txIs(a, Must(a.SendTransaction(ctx, transfer(connection, "1"), 0)).ID, tap.Authorized)
}

func TestTrustWithdrawnRejectsWhatWasOnItsWay(t *testing.T) {
	w, ctx := newWorld(t), t.Context()
	p := w.pair(limited)
	p.B.Stop()
	sent := Must(p.A.SendTransaction(ctx, transfer(p.Connection, "10"), 0))
	p.A.Stop()
	p.B.Start()
	Must(p.B.TrustPeer(ctx, p.A.DID, aps.Read))
	p.A.Start()
	Contains(t, w.txIs(p.A, sent.ID, tap.Rejected).Reason, "A2A-002")
	Equal(t, w.used(p.B, p.Connection), "0")
}

func TestConcurrentTransfersAuthorizeExactlyWhatFits(t *testing.T) {
	overEachCarrier(t, func(t *testing.T, w world, carrier agentdtest.Option) {
		p := w.pair(limited, carrier)
		var wg sync.WaitGroup
		for range 50 {
			wg.Go(func() { p.Transfer("7.1") })
		}
		wg.Wait()
		for _, n := range []*node{p.A, p.B} {
			Equal(t, len(Must(n.Transactions(t.Context(), api.ThreadFilter{State: tap.Authorized})).Items), 35)
			Equal(t, len(Must(n.Transactions(t.Context(), api.ThreadFilter{State: tap.Rejected})).Items), 15)
		}
		Equal(t, w.used(p.B, p.Connection), "248.5")
	})
}

func TestMessagesOutliveBothNodesAndTheirSession(t *testing.T) {
	overEachCarrier(t, func(t *testing.T, w world, carrier agentdtest.Option) {
		p, ctx := w.pair(limited, carrier), t.Context()
		p.B.Stop()
		sent := Must(p.A.SendTransaction(ctx, transfer(p.Connection, "100"), 0))
		Eventually(t, true, func() bool {
			return strings.Contains(Must(p.A.Transaction(ctx, sent.ID)).Delivery, "not delivered yet")
		})
		p.A.Stop()
		w.Advance(2 * time.Hour)
		p.A.Start()
		p.B.Start()
		w.txIs(p.A, sent.ID, tap.Authorized)
		Equal(t, w.used(p.B, p.Connection), "100")
	})
}

func TestDeadLettersAreVisibleAndCanBeRetried(t *testing.T) {
	w, ctx := newWorld(t), t.Context()
	p := w.pair(limited)
	w.quiet(p.A, p.B)
	p.B.Stop()
	sent := Must(p.A.SendTransaction(ctx, transfer(p.Connection, "100"), 0))
	w.Advance(71 * time.Hour)
	Equal(t, len(Must(p.A.DeadLetters(ctx, api.Paging{})).Items), 0)
	w.Advance(time.Hour)
	Equal(t, Must(p.A.DeadLetters(ctx, api.Paging{})).Items[0].ID, sent.ID)
	p.B.Start()
	Must(p.A.RetryDeadLetter(ctx, sent.ID))
	w.quietAfterOutage(p.A)
	w.txIs(p.A, sent.ID, tap.Authorized)
}

func TestARateDelaysATransferAndNoCancel(t *testing.T) {
	overEachCarrier(t, func(t *testing.T, w world, carrier agentdtest.Option) {
		p, ctx := w.pair(limited, carrier), t.Context()
		Must(p.B.LimitPeer(ctx, p.A.DID, map[aps.Class]int{aps.Transact: 1}))
		w.quiet(p.A, p.B)
		first := p.Transfer("1")
		held := Must(p.A.SendTransaction(ctx, transfer(p.Connection, "1"), 0))
		Eventually(t, true, func() bool {
			return strings.Contains(Must(p.A.Transaction(ctx, held.ID)).Delivery, "agentd peer limit")
		})

		Must(p.A.CancelTransaction(ctx, first.ID, ""))
		w.txIs(p.B, first.ID, tap.Cancelled)
		Contains(t, Err(p.B.Transaction(ctx, held.ID)), "there is no transaction")
		Must(p.A.CancelTransaction(ctx, held.ID, "")) // This one keeps its place behind its Transfer.
		w.Advance(time.Minute)
		Equal(t, w.txIs(p.B, held.ID, tap.Cancelled).History[0].What, "Transfer")
	})
}

func TestRequestsAreRejectedCancelledAndExpire(t *testing.T) {
	w, ctx := newWorld(t), t.Context()
	a, b := w.node("A"), w.node("B")
	w.Trust(a, b, aps.Read)
	request := func() string {
		c := Must(a.RequestConnection(ctx, api.ConnectionRequest{Peer: b.DID, ConnectionTerms: api.ConnectionTerms{For: customer}, ExpiresIn: api.Duration{Duration: time.Hour}}))
		return w.connectionIs(b, c.ID, tap.Requested).ID
	}
	rejected, cancelled, expired := request(), request(), request()
	Contains(t, Err(a.ApproveConnection(ctx, rejected, api.ConnectionApproval{})), "only the peer can decide")
	Must(b.RejectConnection(ctx, rejected, "no thanks"))
	Equal(t, w.connectionIs(a, rejected, tap.Rejected).Reason, "no thanks")
	Must(a.CancelConnection(ctx, cancelled, ""))
	w.connectionIs(b, cancelled, tap.Cancelled)
	w.Advance(time.Hour)
	w.connectionIs(a, expired, tap.Expired)
	for _, id := range []string{rejected, cancelled, expired} {
		Contains(t, Err(b.ApproveConnection(ctx, id, api.ConnectionApproval{})), "cannot approve")
	}
}

func TestThresholdsCanBeRaisedAndNotLowered(t *testing.T) {
	w, ctx := newWorld(t), t.Context()
	p := w.pair(limited)
	p.B.Stop()
	lowered := p.B.Config
	lowered.Trust.Thresholds = map[aps.Class]agentd.Threshold{aps.Transact: {Tier: new(aps.Tier(0))}}
	Contains(t, Err(agentd.Open(ctx, lowered)), "APS forbids a threshold below tier 3")

	p.B.Config.Trust.Thresholds = map[aps.Class]agentd.Threshold{aps.Transact: {Attestations: []string{"audited"}}}
	p.B.Start()
	if sent, err := p.A.SendTransaction(ctx, transfer(p.Connection, "1"), 0); err == nil {
		Contains(t, w.txIs(p.A, sent.ID, tap.Rejected).Reason, "A2A-002", "audited")
	} else {
		Contains(t, err, "A2A-002")
	}
}

func TestTheAdminAPINeedsAKey(t *testing.T) {
	n := newWorld(t).node("A")
	for _, key := range []string{"", "wrong"} {
		stranger := client.New(n.AdminURL, key)
		problem, _ := errors.AsType[*api.Error](Err(stranger.Status(t.Context())))
		Equal(t, problem.Status, http.StatusUnauthorized)
		stranger.Close()
	}
}
