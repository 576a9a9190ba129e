// Package agentdtest starts real nodes on loopback for tests, as
// net/http/httptest starts servers.
//
//	pair := agentdtest.NewPair(t, tap.Constraints{Limits: tap.Limits{PerDay: "250", Currency: "USD"}})
//	first := pair.Transfer("200") // authorized
//	second := pair.Transfer("200") // rejected: over the daily limit
//	pair.Advance(24 * time.Hour)
//	third := pair.Transfer("200") // authorized
package agentdtest

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// patience bounds every wait, so that a broken test fails and does not hang.
const patience = 90 * time.Second

// TB is the part of [testing.TB] that this package uses. A program that is not
// a test can supply its own.
type TB interface {
	Helper()
	Cleanup(func())
	Fatalf(format string, args ...any)
}

// A Network is a set of nodes that share a clock. They stop when the test ends.
type Network struct {
	tb     TB
	offset atomic.Int64

	mu    sync.Mutex
	nodes []*Node
}

// NewNetwork returns a network with no nodes, whose clock is the system's.
func NewNetwork(tb TB) *Network { return &Network{tb: tb} }

// Now returns the time on the network's clock.
func (n *Network) Now() time.Time { return time.Now().Add(time.Duration(n.offset.Load())).UTC() }

// Advance moves the clock, which then runs on. When it returns, every running
// node has done the work that fell due.
func (n *Network) Advance(d time.Duration) {
	n.tb.Helper()
	n.offset.Add(int64(d))
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, node := range n.nodes {
		if node.running != nil {
			n.check("advance the clock", node.running.Tick(context.Background()))
		}
	}
}

// AdvanceToNextDay moves the clock to the start of the next day in UTC. Call
// it first in a test that counts on a daily limit, which midnight would reset.
func (n *Network) AdvanceToNextDay() {
	n.tb.Helper()
	now := n.Now()
	n.Advance(tap.Day.Start(now).AddDate(0, 0, 1).Sub(now) + time.Second)
}

func (n *Network) check(action string, err error) {
	n.tb.Helper()
	if err != nil {
		n.tb.Fatalf("agentdtest: cannot %s: %v", action, err)
	}
}

// Trust makes two nodes trust each other for a class and those below it, know
// each other's address, and agree on rates that no test will reach.
func (n *Network) Trust(a, b *Node, class aps.Class) {
	n.tb.Helper()
	ctx, rates := context.Background(), map[aps.Class]int{}
	for _, class := range aps.Classes() {
		rates[class] = 10_000_000
	}
	for _, pair := range [][2]*Node{{a, b}, {b, a}} {
		node, other := pair[0], pair[1]
		_, err := node.TrustPeer(ctx, other.DID, class)
		n.check("trust a peer", err)
		_, err = node.LimitPeer(ctx, other.DID, rates)
		n.check("raise a peer's rates", err)
		if other.URL != "" {
			_, err = node.SetPeer(ctx, other.DID, api.PeerSettings{URL: &other.preferredEndpoint})
			n.check("add a peer", err)
		}
	}
}

// Connect has requester invite authorizer to a connection for [Customer], and
// authorizer approve it. It returns the connection's id, which both know it by.
func (n *Network) Connect(requester, authorizer *Node, constraints tap.Constraints) string {
	n.tb.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	invitation, err := requester.CreateInvitation(ctx, api.InvitationRequest{Connection: &api.ConnectionTerms{For: Customer, Constraints: constraints}})
	n.check("create an invitation", err)
	accepted, err := authorizer.AcceptInvitation(ctx, api.Acceptance{Invitation: invitation.URL})
	n.check("accept the invitation", err)
	_, err = authorizer.ApproveConnection(ctx, accepted.Connection.ID, api.ConnectionApproval{})
	n.check("approve the connection", err)
	_, err = requester.AwaitConnection(ctx, invitation.Connection)
	n.check("hear of the approval", err)
	return invitation.Connection
}

// Sample identifiers.
const (
	// Customer is the principal of the connections made here.
	Customer = "did:example:customer"
	// Asset is what [Pair.Transfer] sends. A pair values it at 1 of its limits' currency.
	Asset tap.Asset = "eip155:1/erc20:0xA0b86991c6218b36c1d19D4a2e9Eb0cE3606eB48"
)

// A Pair is two nodes that trust each other to transact, with a connection on
// which A sends and B decides.
type Pair struct {
	*Network
	A, B       *Node
	Connection string
}

// NewPair starts a pair on a network of its own, at the start of a day.
func NewPair(tb TB, constraints tap.Constraints, options ...Option) *Pair {
	tb.Helper()
	n := NewNetwork(tb)
	n.AdvanceToNextDay()
	return n.Pair(n.Node("A", options...), n.Node("B", options...), constraints)
}

// Pair makes a pair of two of the network's nodes.
func (n *Network) Pair(a, b *Node, constraints tap.Constraints) *Pair {
	n.tb.Helper()
	n.Trust(a, b, aps.Transact)
	if currency := constraints.Limits.Currency; currency != "" {
		_, err := b.SetRate(context.Background(), api.Rate{Asset: string(Asset), Currency: currency, Price: "1"})
		n.check("set a rate", err)
	}
	return &Pair{Network: n, A: a, B: b, Connection: n.Connect(a, b, constraints)}
}

// Transfer sends an amount of [Asset] from A, and returns it as A has it once B has decided.
func (p *Pair) Transfer(amount tap.Amount) api.Transaction {
	p.tb.Helper()
	return p.Send(api.TransactionTerms{Asset: Asset, Amount: amount})
}

// Send is [Pair.Transfer] for any terms.
func (p *Pair) Send(terms api.TransactionTerms) api.Transaction {
	p.tb.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	sent, err := p.A.SendTransaction(ctx, api.TransactionRequest{Connection: p.Connection, TransactionTerms: terms}, 0)
	p.check("send a transaction", err)
	decided, err := p.A.AwaitTransaction(ctx, sent.ID)
	p.check("get a decision", err)
	return decided
}
