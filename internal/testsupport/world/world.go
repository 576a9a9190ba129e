package world

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// A Node is a running node, and a client of it with every right.
type Node = agentdtest.Node

// An Object is a JSON object.
type Object = testpeer.Object

// Sample values.
const (
	Asset      = agentdtest.Asset
	Customer   = agentdtest.Customer
	Settlement = tap.SettlementID("eip155:1:tx/0x3edb")
	Day        = 24 * time.Hour
)

// Limited is 100 USD a transaction and 250 a day, for the purpose SUPP.
var Limited = tap.Constraints{Purposes: []tap.Purpose{"SUPP"}, Limits: tap.Limits{PerTransaction: "100", PerDay: "250", Currency: "USD"}}

// A World is a network whose nodes use the store under test.
type World struct {
	*agentdtest.Network
	T *testing.T
}

// New marks the test as parallel, and returns a world at the start of a day.
func New(t *testing.T) World {
	t.Parallel()
	w := World{agentdtest.NewNetwork(t), t}
	w.AdvanceToNextDay()
	return w
}

// NewNode starts a node on the store under test. Node always uses bbolt.
func (w World) NewNode(name string, options ...agentdtest.Option) *Node {
	if *onPostgres {
		options = append([]agentdtest.Option{OnPostgreSQL(w.T)}, options...)
	}
	return w.Node(name, options...)
}

// NewPair starts two nodes with a connection on which A sends and B decides.
func (w World) NewPair(constraints tap.Constraints, options ...agentdtest.Option) *agentdtest.Pair {
	return w.Pair(w.NewNode("A", options...), w.NewNode("B", options...), constraints)
}

// Pair makes a pair of two nodes, and waits until neither has anything left for the other.
func (w World) Pair(a, b *Node, constraints tap.Constraints) *agentdtest.Pair {
	w.T.Helper()
	p := w.Network.Pair(a, b, constraints)
	w.drain([]*Node{a, b}, func(q api.Queued) bool { return q.Peer == a.DID || q.Peer == b.DID })
	return p
}

// Config changes a node's settings.
func Config(change func(*agentd.Config)) agentdtest.Option { return agentdtest.WithConfig(change) }

// Carrier limits a node to "http" or "websocket".
func Carrier(name string) agentdtest.Option {
	return Config(func(c *agentd.Config) { c.Network.Carriers = []string{name} })
}

// OverEachCarrier runs test once for each carrier, in a world of its own.
func OverEachCarrier(t *testing.T, test func(t *testing.T, w World, carrier agentdtest.Option)) {
	t.Parallel()
	for _, name := range []string{"http", "websocket"} {
		t.Run(name, func(t *testing.T) { test(t, New(t), Carrier(name)) })
	}
}

// Quiet waits until nothing is left to deliver.
func (w World) Quiet(nodes ...*Node) {
	w.T.Helper()
	w.drain(nodes, func(api.Queued) bool { return true })
}

// drain waits until no outbox has a message that counts. A delivery can cause a reply
// at a node that was looked at already, so that must hold for several rounds in a row.
func (w World) drain(nodes []*Node, counts func(api.Queued) bool) {
	w.T.Helper()
	Eventually(w.T, "", func() string {
		for _, n := range slices.Repeat(nodes, len(nodes)+1) {
			queued := Must(n.Outbox(w.T.Context(), api.Paging{})).Items
			if i := slices.IndexFunc(queued, counts); i >= 0 {
				return fmt.Sprintf("%s still has %+v", n.Config.Name, queued[i])
			}
		}
		return ""
	})
}

// QuietAfterOutage moves the clock past the longest back-off until n's outbox is
// empty. Once may not do, since a handshake that the jump falls in is refused.
// So each jump leaves a busy machine longer before the next.
func (w World) QuietAfterOutage(n *Node) {
	w.T.Helper()
	var jumped time.Time
	pause := time.Second
	Eventually(w.T, 0, func() int {
		if time.Since(jumped) > pause {
			w.Advance(10 * time.Minute)
			jumped = time.Now()
			pause += time.Second
		}
		return len(Must(n.Outbox(w.T.Context(), api.Paging{})).Items)
	})
}

// Three returns nodes that all trust each other to delegate.
func (w World) Three() (a, b, c *Node) {
	a, b, c = w.NewNode("A"), w.NewNode("B"), w.NewNode("C")
	w.Trust(a, b, aps.Delegate)
	w.Trust(b, c, aps.Delegate)
	w.Trust(a, c, aps.Delegate)
	return a, b, c
}
