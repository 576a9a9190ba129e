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

// A side is one build's pair of nodes, and what has been measured of it.
type side struct {
	*pair
	looks               *lookUps
	startMS             []float64
	binary              string
	idleMiB, privateMiB float64
	aloneMS, heapMiB    []float64
	// These are of the turns under load. Times are in seconds.
	transfers, busyFor, cpuSeconds, cpuAtStart float64
}

// againstRelease measures the released build beside the present one.
func (r *run) againstRelease() {
	if released, ok := r.buildRelease(); ok {
		r.sideBySide(released, r.binary)
	}
}

func (r *run) buildRelease() (binary string, ok bool) {
	source := filepath.Join(r.dir, "released")
	err := harness.Export(r.ctx, testenv.Root(), harness.ReleasedCommit, source)
	if errors.Is(err, harness.ErrNoHistory) {
		r.say("the release is left out: %v", err)
		return "", false
	}
	check(err)
	r.say("building the release")
	return must(harness.BuildFrom(r.ctx, source, filepath.Join(r.dir, "released-build"))), true
}

// A match is the two sides of a comparison.
type match struct {
	*run
	then, now *side
}

// inTurns has the sides take short turns, since a shared machine's speed drifts.
func (m match) inTurns(turns int, measure func(*side)) {
	for range turns {
		measure(m.then)
		measure(m.now)
	}
}

func (m match) compare(field string, of func(*side) float64, meaning string) {
	was, is := of(m.then), of(m.now)
	m.note(field, is, meaning)
	m.note(field+"_released", was, "the same for the release")
	m.note(field+"_ratio", is/was, "the one over the other")
}

// underLoad compares what transfers cost with 256 callers, and stops the nodes.
func (m match) underLoad(prefix string) {
	m.inTurns(1, func(s *side) { s.send(1000, nil) }) // This is the warm-up.
	m.inTurns(10, (*side).sendTogether)
	m.inTurns(1, func(s *side) {
		s.checkTotal()
		check(errors.Join(s.a.Stop(), s.b.Stop()))
	})
	m.compare(prefix+"cpu_ms", func(s *side) float64 { return 1000 * s.cpuSeconds / s.transfers },
		"processor time of both nodes for a transfer, 256 callers")
	m.compare(prefix+"loaded_per_s", func(s *side) float64 { return s.transfers / s.busyFor }, "transfers a second meanwhile")
	m.compare(prefix+"loaded_mib", func(s *side) float64 { return median(s.heapMiB) }, "the larger heap's peak in a turn, median")
}

func (r *run) sideBySide(released, present string) {
	m := match{run: r, then: r.side(released), now: r.side(present)}
	m.inTurns(50, (*side).sendAlone)
	m.underLoad("")
	m.compare("disk_kb", (*side).diskKB, "what a transfer adds to a node's store, the mean of both nodes")
	m.compare("alone_ms", func(s *side) float64 { return median(s.aloneMS) }, "one transfer on an idle pair, median")
	m.compare("resident_mib", func(s *side) float64 { return s.idleMiB }, "resident memory of an idle node")
	if m.now.privateMiB > 0 {
		m.compare("private_mib", func(s *side) float64 { return s.privateMiB }, "the part of that which is not pages of files")
	}
	handshakes := r.handshakeMillis(released, present)
	m.compare("first_contact_ms", func(s *side) float64 { return handshakes[s.binary] }, "from a queued message to a trusted session, median")
}

func (r *run) side(binary string) *side {
	r.binary = binary
	a, b := r.node(), r.node()
	r.trust(a, b)
	s := &side{pair: r.connect(a, b), binary: binary}
	time.Sleep(time.Second)
	s.privateMiB = privateMiB(b.PID())
	s.idleMiB = r.metric(b, "process_resident_memory_bytes") / (1 << 20)
	return s
}

func (s *side) sendAlone() {
	for range 20 {
		s.aloneMS = append(s.aloneMS, millis(1, func() { check(s.transfer()) }))
	}
}

// sendTogether is one turn under load. What the nodes do between turns counts in the next.
func (s *side) sendTogether() {
	const count = 3000
	if s.transfers == 0 {
		s.cpuAtStart = s.cpuSoFar()
	}
	start, heap := time.Now(), 0.0
	s.send(count, func() { heap = max(heap, s.metric(s.a, heapMetric), s.metric(s.b, heapMetric)) })
	s.busyFor += time.Since(start).Seconds()
	s.transfers += count
	s.cpuSeconds, s.heapMiB = s.cpuSoFar()-s.cpuAtStart, append(s.heapMiB, heap/(1<<20))
}

func (s *side) cpuSoFar() float64 {
	const metric = "process_cpu_seconds_total"
	return s.metric(s.a, metric) + s.metric(s.b, metric)
}

func (s *side) diskKB() float64 {
	return float64(storeSize(s.a)+storeSize(s.b)) / 2 / 1000 / float64(s.authorized.Load())
}

// send has all the callers share a number of transfers. It calls sample, if set, four times a second meanwhile.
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
		case <-time.After(250 * time.Millisecond):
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
