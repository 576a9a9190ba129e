package main

import (
	"errors"
	"fmt"

	"github.com/peeragent/agentd/integration/harness"
	"github.com/peeragent/agentd/internal/testsupport/pgtest"
)

// replicas takes every measurement on PostgreSQL, if that is installed.
func (r *run) replicas() {
	database, err := pgtest.Find(r.ctx)
	if errors.Is(err, pgtest.ErrMissing) {
		r.say("the replicas are left out: %v", err)
		return
	}
	check(err)
	defer database.Close()
	r.loopback(database)
	r.distance(database)
}

// distanceAlone is what --postgres measures.
func (r *run) distanceAlone() {
	database := must(pgtest.Find(r.ctx))
	defer database.Close()
	r.distance(database)
}

// loopback measures a deciding node on PostgreSQL, over HTTP so that a
// round-robin proxy spreads the messages.
func (r *run) loopback(database *pgtest.Cluster) {
	for _, count := range []int{1, 3} {
		store, drop, err := database.Schema(r.ctx)
		check(err)
		var nodes []*harness.Node
		for range count {
			nodes = append(nodes, r.home())
		}
		balancer := must(harness.Replicas(r.ctx, store, nodes, "--carriers", "http"))
		a, name := r.node("--carriers", "http"), fmt.Sprintf("postgres_%d", count)
		r.trust(a, nodes[0])
		p := r.connect(a, nodes[0])
		r.note(name+"_transfer_ms", millis(101, func() { check(p.transfer()) }), fmt.Sprintf("one transfer, with %d deciding replicas on PostgreSQL", count))
		perSecond, _ := p.throughput()
		r.note(name+"_transfers_per_s", perSecond, "their throughput")
		expect(must(nodes[0].VerifyAudit(r.ctx)).Valid, "the audit log")
		for _, n := range append(nodes, a) {
			check(n.Stop())
		}
		balancer.Close()
		check(drop())
	}
}
