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
	binary           string
	idleMiB          float64
	aloneMS, heapMiB []float64
	// These are of the turns under load. Times are in seconds.
	transfers, busyFor, cpuSeconds, cpuAtStart float64
}

// againstRelease measures the released build beside the present one.
func (r *run) againstRelease() {
	source := filepath.Join(r.dir, "released")
	err := harness.Export(r.ctx, testenv.Root(), harness.ReleasedCommit, source)
	if errors.Is(err, harness.ErrNoHistory) {
		r.say("the release is left out: %v", err)
		return
	}
	check(err)
	r.say("building the release")
	r.sideBySide(must(harness.BuildFrom(r.ctx, source, filepath.Join(r.dir, "released-build"))), r.binary)
}

// sideBySide has two builds take short turns, since a shared machine's speed drifts.
func (r *run) sideBySide(released, present string) {
	then, now := r.side(released), r.side(present)
	inTurns := func(turns int, measure func(*side)) {
		for range turns {
			measure(then)
			measure(now)
		}
	}
	compare := func(field string, of func(*side) float64, meaning string) {
		was, is := of(then), of(now)
		r.note(field, is, meaning)
		r.note(field+"_released", was, "the same for the release")
		r.note(field+"_ratio", is/was, "the one over the other")
	}
	inTurns(25, (*side).sendAlone)
	inTurns(1, func(s *side) { s.send(1000, nil) }) // This is the warm-up.
	inTurns(8, (*side).sendTogether)
	inTurns(1, func(s *side) {
		s.checkTotal()
		check(errors.Join(s.a.Stop(), s.b.Stop()))
	})
	compare("cpu_ms", func(s *side) float64 { return 1000 * s.cpuSeconds / s.transfers },
		"processor time of both nodes for a transfer, 256 callers")
	compare("loaded_per_s", func(s *side) float64 { return s.transfers / s.busyFor }, "transfers a second meanwhile")
	compare("loaded_mib", func(s *side) float64 { return median(s.heapMiB) }, "the larger heap's peak in a turn, median")
	compare("disk_kb", (*side).diskKB, "what a transfer adds to a node's store, the mean of both nodes")
	compare("alone_ms", func(s *side) float64 { return median(s.aloneMS) }, "one transfer on an idle pair, median")
	compare("resident_mib", func(s *side) float64 { return s.idleMiB }, "resident memory of an idle node")
	handshakes := r.handshakeMillis(released, present)
	compare("first_contact_ms", func(s *side) float64 { return handshakes[s.binary] }, "from a queued message to a trusted session, median")
}

func (r *run) side(binary string) *side {
	r.binary = binary
	a, b := r.node(), r.node()
	r.trust(a, b)
	s := &side{pair: r.connect(a, b), binary: binary}
	time.Sleep(time.Second)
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
