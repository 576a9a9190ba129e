package main

import (
	"errors"
	"fmt"
	"path/filepath"
	"runtime/debug"
	"sync/atomic"
	"time"

	"go.etcd.io/bbolt"
	"golang.org/x/sync/errgroup"

	"github.com/peeragent/agentd/integration/harness"
	"github.com/peeragent/agentd/internal/testsupport/testenv"
)

// A cost is what one transfer takes of a pair of nodes.
type cost struct{ cpuMS, diskKB, perSecond, heapMiB, idleMiB, aloneMS float64 }

// againstRelease measures the released build and the present one in turn, several times.
func (r *run) againstRelease() {
	source := filepath.Join(r.dir, "released")
	err := harness.Export(r.ctx, testenv.Root(), harness.ReleasedCommit, source)
	if errors.Is(err, harness.ErrNoHistory) {
		r.say("the release is left out: %v", err)
		return
	}
	check(err)
	r.say("building the release")
	released, present := must(harness.BuildFrom(r.ctx, source, filepath.Join(r.dir, "released-build"))), r.binary
	const rounds = 3
	costs := map[string][]cost{}
	for range rounds {
		for _, r.binary = range []string{released, present} {
			costs[r.binary] = append(costs[r.binary], r.cost())
		}
	}
	for _, f := range []struct {
		field, meaning string
		of             func(cost) float64
	}{
		{"cpu_ms", "processor time of both nodes for a transfer, 256 callers", func(c cost) float64 { return c.cpuMS }},
		{"disk_kb", "what a transfer adds to a node's store, the mean of both nodes", func(c cost) float64 { return c.diskKB }},
		{"loaded_per_s", "transfers a second meanwhile", func(c cost) float64 { return c.perSecond }},
		{"alone_ms", "one transfer on an idle pair", func(c cost) float64 { return c.aloneMS }},
		{"resident_mib", "resident memory of an idle node", func(c cost) float64 { return c.idleMiB }},
		{"loaded_mib", "the larger heap under load", func(c cost) float64 { return c.heapMiB }},
	} {
		var then, now []float64
		for i := range rounds {
			then, now = append(then, f.of(costs[released][i])), append(now, f.of(costs[present][i]))
		}
		r.compare(f.field, median(then), median(now), f.meaning)
	}
	var handshakes []float64
	for _, r.binary = range []string{released, present} {
		handshakes = append(handshakes, r.handshakeMillis())
	}
	r.compare("first_contact_ms", handshakes[0], handshakes[1], "from a queued message to a trusted session")
}

func (r *run) compare(field string, then, now float64, meaning string) {
	r.note(field, now, meaning)
	r.note(field+"_released", then, "the same for the release")
	r.note(field+"_ratio", now/then, "the one over the other")
}

// cost sends a fixed number of transfers between two new nodes.
func (r *run) cost() (c cost) {
	const warmUp, measured = 1000, 6000
	a, b := r.node(), r.node()
	r.trust(a, b)
	p := r.connect(a, b)
	time.Sleep(time.Second)
	c.idleMiB = r.metric(b, "process_resident_memory_bytes") / (1 << 20)
	c.aloneMS = millis(101, func() { check(p.transfer()) })
	both := func(metric string) float64 { return r.metric(a, metric) + r.metric(b, metric) }

	p.send(warmUp, nil)
	start, before := time.Now(), both("process_cpu_seconds_total")
	p.send(measured, func() {
		c.heapMiB = max(c.heapMiB, r.metric(a, heapMetric)/(1<<20), r.metric(b, heapMetric)/(1<<20))
	})
	c.perSecond = measured / time.Since(start).Seconds()
	c.cpuMS = (both("process_cpu_seconds_total") - before) * 1000 / measured
	p.checkTotal()
	check(errors.Join(a.Stop(), b.Stop()))
	c.diskKB = float64(storeSize(a)+storeSize(b)) / 2 / 1000 / float64(p.authorized.Load())
	return c
}

// send has all the callers share a number of transfers. It calls sample, if set, twice a second meanwhile.
func (p *pair) send(count int64, sample func()) {
	defer debug.SetGCPercent(debug.SetGCPercent(1000)) // The callers share the nodes' cores.
	var group errgroup.Group
	var started atomic.Int64
	for range callers {
		group.Go(func() (err error) {
			for err == nil && started.Add(1) <= count {
				err = p.transfer()
			}
			return err
		})
	}
	done := make(chan error)
	go func() { done <- group.Wait() }()
	for {
		select {
		case err := <-done:
			check(err)
			return
		case <-time.After(500 * time.Millisecond):
			if sample != nil {
				sample()
			}
		}
	}
}

// storeSize returns how much of its file a stopped node's store has used. The file itself grows in steps.
func storeSize(n *harness.Node) (size int64) {
	db, err := bbolt.Open(filepath.Join(n.Home, "state.db"), 0, &bbolt.Options{ReadOnly: true})
	if err != nil {
		check(fmt.Errorf("the store of %s: %w", n.Home, err))
	}
	defer db.Close()
	check(db.View(func(tx *bbolt.Tx) error {
		size = tx.Size()
		return nil
	}))
	return size
}
