package exchange_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
	"github.com/peeragent/agentd/storage"
)

// pairOf connects two nodes without an invitation, so a needs no listener.
func pairOf(w world.World, a, b *world.Node) *agentdtest.Pair {
	ctx := w.T.Context()
	w.Trust(a, b, aps.Transact)
	terms := api.ConnectionTerms{For: world.Customer}
	id := Must(a.RequestConnection(ctx, api.ConnectionRequest{Peer: b.DID, ConnectionTerms: terms})).ID
	Eventually(w.T, true, func() bool {
		_, err := b.ApproveConnection(ctx, id, api.ConnectionApproval{})
		return err == nil
	})
	w.ConnectionIs(a, id, tap.Authorized)
	return &agentdtest.Pair{Network: w.Network, A: a, B: b, Connection: id}
}

// waitsForAPerson sends a transaction that B does not decide by itself.
func waitsForAPerson(w world.World, p *agentdtest.Pair) string {
	request := world.Transfer("", "1")
	request.Peer = p.B.DID
	id := Must(p.A.SendTransaction(w.T.Context(), request, 0)).ID
	w.TxIs(p.B, id, tap.Pending)
	return id
}

func queued(w world.World, n *world.Node) []api.Queued {
	return Must(n.Outbox(w.T.Context(), api.Paging{})).Items
}

func deadLetters(w world.World, n *world.Node) []api.Queued {
	return Must(n.DeadLetters(w.T.Context(), api.Paging{})).Items
}

// heldUp waits until a message of n's shows a problem that contains text.
func heldUp(w world.World, n *world.Node, text string) {
	w.T.Helper()
	Eventually(w.T, text, func() string {
		problems := fmt.Sprint(queued(w, n))
		if strings.Contains(problems, text) {
			return text
		}
		return problems
	})
}

func hasEvent(w world.World, n *world.Node, eventType string) bool {
	return len(Must(n.Events(w.T.Context(), api.EventFilter{Type: eventType})).Items) > 0
}

// stateEveryFact has from state each fact that its role allows while the other node is stopped.
// It returns the state that each transaction must come to.
func stateEveryFact(w world.World, p *agentdtest.Pair, from, to *world.Node) map[string]tap.State {
	ctx := w.T.Context()
	cancelled, settled, reverted := p.Transfer("1").ID, p.Transfer("1").ID, p.Transfer("1").ID
	authorized, rejected := waitsForAPerson(w, p), waitsForAPerson(w, p)
	w.Quiet(p.A, p.B)
	to.Stop()
	want := map[string]tap.State{cancelled: tap.Cancelled, settled: tap.Settled, reverted: tap.Reverted}
	Must(from.CancelTransaction(ctx, cancelled, ""))
	Must(from.SettleTransaction(ctx, settled, api.Settlement{SettlementID: world.Settlement}))
	Must(from.SettleTransaction(ctx, reverted, api.Settlement{SettlementID: world.Settlement}))
	Must(from.RevertTransaction(ctx, reverted, api.Reversal{Address: "eip155:1:0x1234567890123456789012345678901234567890", Reason: "by mistake"}))
	if from == p.B {
		Must(from.ApproveTransaction(ctx, authorized, api.TransactionApproval{}))
		Must(from.RejectTransaction(ctx, rejected, "no"))
		want[authorized], want[rejected] = tap.Authorized, tap.Rejected
	}
	Must(from.CancelConnection(ctx, p.Connection, ""))
	return want
}

func TestEveryFactArrivesAfterAnyOutage(t *testing.T) {
	t.Parallel()
	noListener := world.Config(func(c *agentd.Config) { c.Listen = agentd.NoListener })
	impatient := world.Config(func(c *agentd.Config) { c.Limits.MessageAge.Duration = time.Hour })
	for name, way := range map[string]struct {
		a, b []agentdtest.Option
		days []int
	}{
		"websocket":   {days: []int{8, 60}},
		"http":        {[]agentdtest.Option{world.Carrier("http")}, []agentdtest.Option{world.Carrier("http")}, []int{8, 60}},
		"no listener": {[]agentdtest.Option{noListener}, nil, []int{8}},
		"pickup":      {[]agentdtest.Option{noListener, impatient, world.Carrier("http")}, []agentdtest.Option{world.Carrier("http")}, []int{2, 60}},
		"shorter age": {[]agentdtest.Option{impatient}, []agentdtest.Option{world.Config(func(c *agentd.Config) { c.Limits.MessageAge.Duration = 4 * world.Day })}, []int{5}},
	} {
		for i, days := range way.days {
			for _, sender := range []string{"A", "B"} {
				t.Run(fmt.Sprintf("%s/%d days/from %s", name, days, sender), func(t *testing.T) {
					if i > 0 || name == "http" {
						Full(t)
					}
					w := world.New(t)
					p := pairOf(w, w.NewNode("A", way.a...), w.NewNode("B", way.b...))
					from, to := p.A, p.B
					if sender == "B" {
						from, to = to, from
					}
					outage(w, p, from, to, time.Duration(days)*world.Day)
				})
			}
		}
	}
}

func outage(w world.World, p *agentdtest.Pair, from, to *world.Node, length time.Duration) {
	t, ctx := w.T, w.T.Context()
	want := stateEveryFact(w, p, from, to)
	Must(from.IssueAttestation(ctx, api.AttestationRequest{Subject: to.DID, Standing: aps.Standing{Tier: 1}}))
	Must(from.IssueAttestation(ctx, api.AttestationRequest{Subject: to.DID, Standing: aps.Standing{Tier: 3}})) // It revokes the first.
	rotation := Must(from.RotateKey(ctx))
	w.Advance(length)
	for _, letter := range deadLetters(w, from) {
		Contains(t, letter.Type, "A2A-Trust")
	}
	to.Start()
	w.QuietAfterOutage(from)
	for id := range want {
		if want[id] == tap.Authorized { // An authorization may have run out meanwhile.
			want[id] = Must(from.Transaction(ctx, id)).State
			Contains(t, fmt.Sprint(Must(to.Transaction(ctx, id)).History), "Authorize")
		}
		w.TxIs(from, id, want[id])
		w.TxIs(to, id, want[id])
	}
	w.ConnectionIs(to, p.Connection, tap.Cancelled)
	Equal(t, Must(to.Peer(ctx, rotation.Previous)).DID, rotation.DID)
	Equal(t, hasEvent(w, to, "revocation.recorded"), true)
}

func TestTheOutboxStaysBoundedForAPeerThatNeverReturns(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited)
	paid := p.Transfer("1").ID
	w.Quiet(p.A, p.B)
	p.B.Stop()
	round := func() int {
		Must(p.A.SettleTransaction(ctx, paid, api.Settlement{SettlementID: world.Settlement}))
		Must(p.A.IssueAttestation(ctx, api.AttestationRequest{Subject: p.B.DID, Standing: aps.Standing{Tier: 3}}))
		w.Advance(4 * world.Day)
		return len(queued(w, p.A))
	}
	first := round()
	round()
	Equal(t, round(), first)
	for range 3 {
		Must(p.A.RotateKey(ctx))
	}
	Equal(t, strings.Count(fmt.Sprint(queued(w, p.A)), "trust-ping"), 1)
}

func TestARetriedRequestIsFollowedByItsFacts(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited)
	w.Quiet(p.A, p.B)
	p.B.Stop()
	var ids []string
	for range 3 {
		ids = append(ids, Must(p.A.SendTransaction(ctx, world.Transfer(p.Connection, "10"), 0)).ID)
	}
	Must(p.A.CancelTransaction(ctx, ids[0], ""))
	w.Advance(4 * world.Day)
	Must(p.A.CancelTransaction(ctx, ids[1], ""))
	Contains(t, Must(p.A.Transaction(ctx, ids[2])).Delivery, "outbox retry "+ids[2])
	p.B.Start()
	w.QuietAfterOutage(p.A)
	w.Advance(30 * world.Day) // B has forgotten the Cancels.
	Must(p.A.RetryDeadLetter(ctx, ids[0]))
	letters := len(deadLetters(w, p.A))
	Equal(t, Must(p.A.RetryDeadLetters(ctx)).Count, letters)
	Equal(t, len(deadLetters(w, p.A)), 0)
	w.QuietAfterOutage(p.A)
	for i, want := range []tap.State{tap.Cancelled, tap.Cancelled, tap.Authorized} {
		w.TxIs(p.A, ids[i], want)
		w.TxIs(p.B, ids[i], want)
	}
}

func TestFactsOutlastABlock(t *testing.T) {
	world.OverEachCarrier(t, func(t *testing.T, w world.World, carrier agentdtest.Option) {
		p, ctx := w.NewPair(world.Limited, carrier), t.Context()
		early, late, paid := p.Transfer("1").ID, p.Transfer("1").ID, p.Transfer("1").ID
		Must(p.B.BlockPeer(ctx, p.A.DID, api.PeerBlock{Reason: "a test"}))
		Must(p.A.SettleTransaction(ctx, paid, api.Settlement{SettlementID: world.Settlement}))
		heldUp(w, p.A, "A2A-009")
		Must(p.B.CancelTransaction(ctx, early, ""))
		w.TxIs(p.A, early, tap.Cancelled)

		w.Advance(8 * world.Day)
		Contains(t, p.Transfer("1").Reason, "A2A-009")
		Must(p.B.CancelTransaction(ctx, late, ""))
		w.TxIs(p.A, late, tap.Cancelled)
		w.Quiet(p.B)
		Contains(t, p.Transfer("1").Reason, "A2A-009") // The session that B made does not let A in.
		Equal(t, Must(p.B.Transaction(ctx, paid)).SettlementID, "")

		Must(p.B.UnblockPeer(ctx, p.A.DID))
		w.TxIs(p.B, paid, tap.Settled)
	})
}

func TestFactsOutlastMutualBlocksThatRunOut(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited)
	cancelled, paid := p.Transfer("1").ID, p.Transfer("1").ID
	w.Quiet(p.A, p.B)
	Must(p.B.BlockPeer(ctx, p.A.DID, api.PeerBlock{Reason: "a test"}))
	Must(p.A.BlockPeer(ctx, p.B.DID, api.PeerBlock{Reason: "a test"}))
	w.Advance(world.Day)
	Must(p.A.SettleTransaction(ctx, paid, api.Settlement{SettlementID: world.Settlement}))
	Must(p.B.CancelTransaction(ctx, cancelled, ""))
	heldUp(w, p.A, "A2A-009")
	heldUp(w, p.B, "A2A-009")
	w.Advance(31 * world.Day)
	w.QuietAfterOutage(p.A)
	w.QuietAfterOutage(p.B)
	w.TxIs(p.B, paid, tap.Settled)
	w.TxIs(p.A, cancelled, tap.Cancelled)
}

func TestABlockedPeerWithNoListenerGetsFactsOnItsSocket(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	a := w.NewNode("A", world.Config(func(c *agentd.Config) { c.Listen = agentd.NoListener }))
	p := pairOf(w, a, w.NewNode("B"))
	id := p.Transfer("1").ID
	w.Quiet(p.A, p.B)
	p.A.Stop()
	Must(p.B.BlockPeer(ctx, p.A.DID, api.PeerBlock{Reason: "a test"}))
	Must(p.B.CancelTransaction(ctx, id, ""))
	w.Advance(8 * world.Day)
	p.A.Start()
	w.TxIs(p.A, id, tap.Cancelled)
}

func TestFactsAmongStoredDeadLettersGoOutAgain(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited)
	id := p.Transfer("1").ID
	w.Quiet(p.A, p.B)
	p.B.Stop()
	Must(p.A.CancelTransaction(ctx, id, ""))
	p.A.Stop()
	world.Edit(t, p.A, func(tx storage.Tx) error { // as format 1 did after 72 hours
		entries := map[string]string{}
		OK(t, tx.Scan("outbox", storage.Range{}, func(key string, entry []byte) bool {
			entries[key] = string(entry)
			return true
		}))
		Equal(t, len(entries), 1)
		for key, entry := range entries {
			letter := fmt.Sprintf(`{"key":%q,"entry":%s,"problem":"it was never acknowledged"}`, key, entry)
			OK(t, tx.Put("dead_letters", key[strings.LastIndexByte(key, '|')+1:], []byte(letter)))
			OK(t, tx.Delete("outbox", key))
		}
		return nil
	})
	w.Advance(20 * world.Day)
	p.B.Start()
	p.A.Start()
	w.TxIs(p.B, id, tap.Cancelled)
	Equal(t, len(deadLetters(w, p.A)), 0)
}

func TestFactsMakeNoSessionWithARevokedKey(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited)
	id := p.Transfer("1").ID
	w.Quiet(p.A, p.B)
	Must(p.B.RevokePassport(ctx, p.A.DID))
	Must(p.B.CancelTransaction(ctx, id, ""))
	heldUp(w, p.B, "revoked")
	Equal(t, Must(p.A.Transaction(ctx, id)).State, tap.Authorized)
}
