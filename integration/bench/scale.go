package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/integration/harness"
	"github.com/peeragent/agentd/protocols/tap"
)

// eachConnection is how many transactions each stored connection has.
const eachConnection = 100

// scale compares a pair that has a million transactions stored with one that has a tenth.
func (r *run) scale() {
	tenth := r.large("tenth", 1000)
	r.note("large_over_tenth", r.large("large", 10_000)/tenth, "throughput with the large store, over that with a tenth")
}

// large measures a pair with many stored connections, and returns its transfers a second.
func (r *run) large(name string, connections int) float64 {
	a, b := r.modelPair()
	r.fill(connections, a, b)
	check(a.Start(r.ctx))
	r.note(name+"_start_ms", millis(1, func() { check(b.Start(r.ctx)) }), "from starting the process to its first answer")
	looks := &lookUps{run: r, node: b}
	looks.listConnections(connections)
	looks.take(101)
	r.note(name+"_list_ms", median(looks.listMS), listMeaning)
	r.note(name+"_show_ms", median(looks.showMS), showMeaning)
	r.searches(name, b, connections)
	perSecond, heap := r.connect(a, b).throughput()
	r.note(name+"_transfers_per_s", perSecond, fmt.Sprintf("with %d transactions and %d connections stored", connections*eachConnection, connections))
	r.note(name+"_heap_mib", heap, "under that load")
	check(errors.Join(a.Stop(), b.Stop(), os.RemoveAll(a.Home), os.RemoveAll(b.Home)))
	return perSecond
}

// modelPair returns a stopped pair with one connection's transactions.
func (r *run) modelPair() (a, b *harness.Node) {
	a, b = r.node(), r.node()
	r.trust(a, b)
	model := r.connect(a, b)
	for range eachConnection {
		check(model.transfer())
	}
	for len(must(b.Outbox(r.ctx, api.Paging{})).Items) > 0 {
		time.Sleep(10 * time.Millisecond)
	}
	check(errors.Join(a.Stop(), b.Stop()))
	return a, b
}

// fill gives stopped nodes copies of their one connection.
func (r *run) fill(connections int, nodes ...*harness.Node) {
	release := holdPorts(r.ctx, nodes...)
	r.say("storing %d transactions in each node", connections*eachConnection)
	var group errgroup.Group
	for _, n := range nodes {
		group.Go(func() error { return multiply(r.ctx, filepath.Join(n.Home, "state.db"), connections-1) })
	}
	check(errors.Join(group.Wait(), release()))
}

// holdPorts keeps stopped nodes' ports from going to other programs, until release.
func holdPorts(ctx context.Context, nodes ...*harness.Node) (release func() error) {
	var held []net.Listener
	for _, n := range nodes {
		for _, address := range []string{n.URL, n.AdminURL} {
			held = append(held, must(new(net.ListenConfig).Listen(ctx, "tcp", must(url.Parse(address)).Host)))
		}
	}
	return func() (err error) {
		for _, listener := range held {
			err = errors.Join(err, listener.Close())
		}
		return err
	}
}

// searches times the first page by peer, by customer, and by a day in the middle of the store.
func (r *run) searches(name string, n *harness.Node, connections int) {
	newest := must(n.Transactions(r.ctx, api.ThreadFilter{})).Items[0]
	day := newest.Created.Add(-time.Duration(connections/2) * step).Format(time.DateOnly)
	for _, search := range []struct {
		by     string
		filter api.ThreadFilter
	}{
		{"peer", api.ThreadFilter{Peer: newest.Peer}},
		{"customer", api.ThreadFilter{Customer: newest.Originator.ID}},
		{"date", api.ThreadFilter{Since: day, Until: day}},
	} {
		r.note(name+"_by_"+search.by+"_ms", millis(101, func() {
			page := must(n.Transactions(r.ctx, search.filter))
			expect(len(page.Items) == 100, "a full page by "+search.by)
			expect(search.filter.Since == "" || page.Items[0].Created.Format(time.DateOnly) == day, "the day searched for")
		}), "the first page of 100 by "+search.by+", median")
	}
}

const (
	listMeaning = "listing a connection's 100 transactions, median"
	showMeaning = "showing one, median"
)

// lookUps times the reading of stored transactions, from connections all over the store.
type lookUps struct {
	*run
	node           *harness.Node
	connections    []string
	listMS, showMS []float64
}

func (l *lookUps) listConnections(count int) {
	l.connections = nil
	for c, err := range client.All(l.ctx, func(ctx context.Context, p api.Paging) (api.Page[api.Connection], error) {
		return l.node.Connections(ctx, api.ThreadFilter{Paging: p})
	}) {
		l.connections = append(l.connections, must(c, err).ID)
	}
	expect(len(l.connections) == count, "the count of stored connections")
}

func (l *lookUps) take(count int) {
	const stride = 97
	var shown []string
	for range count {
		connection := l.connections[len(l.listMS)*stride%len(l.connections)]
		l.listMS = append(l.listMS, millis(1, func() {
			page := must(l.node.Transactions(l.ctx, api.ThreadFilter{Connection: connection}))
			expect(len(page.Items) == eachConnection, "a connection's transactions")
			for _, t := range page.Items[:10] { // Showing is quick, and takes more tries to time.
				shown = append(shown, t.ID)
			}
		}))
	}
	for _, id := range shown {
		l.showMS = append(l.showMS, millis(1, func() {
			expect(must(l.node.Transaction(l.ctx, id)).State == tap.Authorized, "a stored transaction")
		}))
	}
}
