package main

import (
	"fmt"
	"runtime/debug"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/peeragent/agentd/integration/harness"
	"github.com/peeragent/agentd/internal/testsupport/pgtest"
)

const (
	// fewCallers make smaller groups, and so share a round trip among fewer transfers.
	fewCallers = 32
	manyPeers  = 8
	// away is how long the way to a distant database takes, and the way back.
	away = time.Millisecond
	// turns is how often the two sides of a ratio take turns, since a machine's speed drifts.
	turns = 4
	// replicaTurn is long, because callers that start together finish in waves for some seconds.
	replicaTurn = 7500 * time.Millisecond
)

// A site is a deciding node behind a proxy to its database, with the peers that send to it.
type site struct {
	*run
	proxy *pgtest.Proxy
	pairs []*pair
	close func()
}

// A tally adds up periods of load.
type tally struct {
	transfers, trips int
	took             time.Duration
}

func (t *tally) perSecond() float64 { return float64(t.transfers) / t.took.Seconds() }

func (t *tally) tripsEach() float64 { return float64(t.trips) / float64(t.transfers) }

// distance measures what it costs that the database is not on the node's machine.
func (r *run) distance(database *pgtest.Cluster) {
	s, turn := r.site(database, 1, 1), r.span/turns
	for _, count := range []int{fewCallers, callers} {
		var near, far tally
		for range turns {
			s.load(&near, count, 0, turn)
			s.load(&far, count, away, turn)
		}
		name := "postgres"
		if count == fewCallers {
			r.note("postgres_round_trips", max(near.tripsEach(), far.tripsEach()), "of the deciding node for a transfer, with 32 callers")
			name = "postgres_few_callers"
		}
		r.note(name+"_near_per_s", near.perSecond(), fmt.Sprintf("transfers with %d callers, through a proxy with no delay", count))
		r.note(name+"_far_per_s", far.perSecond(), "with the database 1 ms away each way")
		r.note(name+"_delay_fraction", far.perSecond()/near.perSecond(), "the one over the other")
	}
	s.close()

	one, three := r.site(database, 1, manyPeers), r.site(database, 3, manyPeers)
	var byOne, byThree tally
	one.load(new(tally), callers, away, turn) // Each process has yet to grow its heap.
	three.load(new(tally), callers, away, turn)
	for range 2 * turns { // The two are close, so it takes longer to tell them apart.
		one.load(&byOne, callers, away, replicaTurn)
		three.load(&byThree, callers, away, replicaTurn)
	}
	r.note("postgres_one_replica_per_s", byOne.perSecond(), "transfers from eight peers, with the database 1 ms away")
	r.note("postgres_three_replicas_per_s", byThree.perSecond(), "the same with three replicas")
	r.note("postgres_replicas_ratio", byThree.perSecond()/byOne.perSecond(), "three over one")
	one.close()
	three.close()
}

func (r *run) site(database *pgtest.Cluster, replicas, peers int) *site {
	store, drop, err := database.Schema(r.ctx)
	check(err)
	s := &site{run: r, proxy: must(pgtest.NewProxy(r.ctx, store))}
	var nodes []*harness.Node
	for range replicas {
		nodes = append(nodes, r.home())
	}
	balancer := must(harness.Replicas(r.ctx, s.proxy.URL, nodes, "--carriers", "http"))
	for range peers {
		sender := r.node("--carriers", "http")
		r.trust(sender, nodes[0])
		s.pairs, nodes = append(s.pairs, r.connect(sender, nodes[0])), append(nodes, sender)
	}
	s.close = func() {
		expect(must(nodes[0].VerifyAudit(r.ctx)).Valid, "the audit log")
		for _, n := range nodes {
			check(n.Stop())
		}
		balancer.Close()
		s.proxy.Close()
		check(drop())
	}
	return s
}

// load has callers, spread over the peers, send for one turn after a second's warm-up.
func (s *site) load(sum *tally, callers int, delay, turn time.Duration) {
	defer debug.SetGCPercent(debug.SetGCPercent(1000)) // The callers share the nodes' cores.
	s.proxy.Delay(delay)
	var group errgroup.Group
	var stop atomic.Bool
	var done atomic.Int64
	for i := range callers {
		group.Go(func() (err error) {
			for err == nil && !stop.Load() {
				err = s.pairs[i%len(s.pairs)].transfer()
				done.Add(1)
			}
			return err
		})
	}
	time.Sleep(time.Second)
	start, transfers, trips := time.Now(), done.Load(), s.proxy.RoundTrips()
	time.Sleep(turn)
	sum.transfers += int(done.Load() - transfers)
	sum.trips += s.proxy.RoundTrips() - trips
	sum.took += time.Since(start)
	stop.Store(true)
	check(group.Wait())
	for _, p := range s.pairs {
		used := must(p.b.Connection(p.ctx, p.connection)).Usage[0].Used.IntPart()
		expect(used == p.authorized.Load(), "the decider's total is not what the sender was authorized")
	}
}
