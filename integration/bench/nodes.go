package main

import (
	"fmt"
	"path/filepath"
	"runtime/debug"
	"strconv"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/integration/harness"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// callers is how many transfers are under way at once when throughput is measured.
const callers = 256

func (r *run) home() *harness.Node {
	r.nodes = append(r.nodes, &harness.Node{Binary: r.binary, Home: filepath.Join(r.dir, strconv.Itoa(len(r.nodes)))})
	return r.nodes[len(r.nodes)-1]
}

func (r *run) node(flags ...string) *harness.Node {
	n := r.home()
	check(n.Init(r.ctx, flags...))
	check(n.Start(r.ctx))
	return n
}

// A pair is a node that sends and one that decides, on one connection.
type pair struct {
	*run
	a, b       *harness.Node
	connection string
	authorized atomic.Int64
}

func (r *run) trust(a, b *harness.Node) {
	for n, other := range map[*harness.Node]*harness.Node{a: b, b: a} {
		must(n.TrustPeer(r.ctx, other.DID, aps.Transact))
		must(n.LimitPeer(r.ctx, other.DID, map[aps.Class]int{aps.Transact: 100_000_000}))
	}
	must(b.SetRate(r.ctx, api.Rate{Asset: string(agentdtest.Asset), Currency: "USD", Price: "1"}))
}

func (r *run) connect(a, b *harness.Node) *pair {
	// A yearly limit is checked like any other, and midnight does not reset it.
	limits := tap.Limits{PerTransaction: "100", PerYear: "1000000000", Currency: "USD"}
	invitation := must(a.CreateInvitation(r.ctx, api.InvitationRequest{Connection: &api.ConnectionTerms{For: agentdtest.Customer, Constraints: tap.Constraints{Limits: limits}}}))
	must(b.ApproveConnection(r.ctx, must(b.AcceptInvitation(r.ctx, api.Acceptance{Invitation: invitation.URL})).Connection.ID, api.ConnectionApproval{}))
	return &pair{run: r, a: a, b: b, connection: must(a.AwaitConnection(r.ctx, invitation.Connection)).ID}
}

func (p *pair) transfer() error {
	t, err := p.a.SendTransaction(p.ctx, api.TransactionRequest{Connection: p.connection, TransactionTerms: api.TransactionTerms{Asset: agentdtest.Asset, Amount: "1"}}, time.Minute)
	if err == nil && t.State != tap.Authorized {
		return fmt.Errorf("%w: a transfer is %s: %s", errWrong, t.State, t.Reason+t.Delivery)
	}
	p.authorized.Add(1)
	return err
}

// throughput returns authorized transfers a second after a second's warm-up, and the largest heap seen.
func (p *pair) throughput() (perSecond, heapMiB float64) { return p.load(callers, p.transfer) }

const heapMetric = "go_memstats_heap_inuse_bytes"

// load is [pair.throughput] for a number of callers that each repeat send. It counts
// the transfers that the sender has stored as authorized.
func (p *pair) load(callers int, send func() error) (perSecond, heapMiB float64) {
	defer debug.SetGCPercent(debug.SetGCPercent(1000)) // The callers share the nodes' cores.
	var group errgroup.Group
	var stop atomic.Bool
	defer stop.Store(true)
	for range callers {
		group.Go(func() (err error) {
			for err == nil && !stop.Load() {
				err = send()
			}
			return err
		})
	}
	time.Sleep(time.Second)
	start, before := time.Now(), p.used(p.a)
	for time.Since(start) < p.span {
		time.Sleep(p.span / 10)
		heapMiB = max(heapMiB, p.metric(p.a, heapMetric)/(1<<20), p.metric(p.b, heapMetric)/(1<<20))
	}
	perSecond = float64(p.used(p.a)-before) / time.Since(start).Seconds()
	stop.Store(true)
	check(group.Wait())
	p.checkTotal()
	return perSecond, heapMiB
}

// used returns how many transfers a node counts as authorized, since each is worth 1.
func (p *pair) used(n *harness.Node) int64 {
	return must(n.Connection(p.ctx, p.connection)).Usage[0].Used.IntPart()
}

func (p *pair) checkTotal() {
	for deadline := time.Now().Add(10 * time.Second); p.used(p.a) < p.authorized.Load() && time.Now().Before(deadline); {
		time.Sleep(10 * time.Millisecond) // A batch's last row may overtake its others.
	}
	for _, n := range []*harness.Node{p.a, p.b} {
		expect(p.used(n) == p.authorized.Load(), "a node's total is not what the sender was authorized")
	}
}

func (r *run) metric(n *harness.Node, name string) float64 { return must(n.Metric(r.ctx, name)) }

func (r *run) pair() {
	a, b := r.node(), r.node()
	r.trust(a, b)
	p := r.connect(a, b)
	time.Sleep(time.Second)
	r.note("idle_mib", r.metric(b, "process_resident_memory_bytes")/(1<<20), "resident memory of an idle node with one connection")
	r.note("transfer_ms", millis(201, func() { check(p.transfer()) }), "one transfer on an idle pair, median")
	before := ceiling()
	r.say("sending transfers for %s", r.span)
	perSecond, heap := p.throughput()
	most := (before + ceiling()) / 2 // A shared machine's speed drifts.
	r.note("transfers_per_s", perSecond, "authorized, from the API call to the stored answer")
	r.note("ceiling_per_s", most, "what the curve work alone allows on these cores")
	r.note("ceiling_fraction", perSecond/most, "the one over the other")
	r.note("heap_mib", heap, "the larger heap under that load")
	for _, n := range []*harness.Node{a, b} {
		expect(must(n.VerifyAudit(r.ctx)).Valid, "the audit log")
		check(n.Stop())
	}
}
