package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/peeragent/agentd/integration/harness"
)

// upgrade fills the deciding nodes of two released pairs, has the present build migrate one pair, and compares them.
func (r *run) upgrade(released string, connections int) {
	present := r.binary
	r.binary = released
	m := match{run: r, then: &side{pair: &pair{run: r}}, now: &side{pair: &pair{run: r}}}
	m.inTurns(1, func(s *side) {
		s.a, s.b = r.modelPair()
		check(s.a.Start(r.ctx))
	})
	r.fill(connections, m.then.b, m.now.b)

	r.say("migrating")
	check(m.now.a.Stop())
	m.now.a.Binary, m.now.b.Binary, m.now.b.Patience = present, present, time.Hour
	check(errors.Join(m.now.a.Start(r.ctx), m.then.b.Start(r.ctx)))
	start := time.Now()
	peakMiB := r.migrate(m.now.b)
	r.note("migration_s", time.Since(start).Seconds(), "from starting the process to its first answer, with the copy")
	if peakMiB > 0 {
		r.note("migration_mib", peakMiB, "the most private memory meanwhile")
	}
	expect(strings.Contains(m.now.b.Log(), "the state is migrated"), "the log of the migration")
	check(os.Remove(filepath.Join(m.now.b.Home, "format-1.backup")))

	m.inTurns(1, func(s *side) { s.looks = &lookUps{run: r, node: s.b} })
	for range 7 { // Two processes of one build can differ by several percent, so each side has many.
		m.inTurns(1, func(s *side) {
			check(s.b.Stop())
			s.startMS = append(s.startMS, millis(1, func() { check(s.b.Start(r.ctx)) }))
		})
		m.inTurns(1, func(s *side) { s.looks.listConnections(connections) })
		m.inTurns(30, func(s *side) { s.looks.take(10) })
	}
	m.compare("stored_start_ms", func(s *side) float64 { return median(s.startMS) }, "a later start, to the first answer, median")
	m.compare("stored_list_ms", func(s *side) float64 { return median(s.looks.listMS) }, listMeaning)
	m.compare("stored_show_ms", func(s *side) float64 { return median(s.looks.showMS) }, showMeaning)
	r.searches("migrated", m.now.b, connections)
	m.inTurns(1, func(s *side) {
		// The old sender's session is of the release's making, and so knows no bundles.
		check(s.a.Stop())
		r.binary = s.b.Binary
		sender := r.node()
		r.trust(sender, s.b)
		s.pair = r.connect(sender, s.b)
	})
	m.underLoad("stored_")
}

// migrate starts a node, and returns the most private memory that it was seen to have. Only Linux says.
func (r *run) migrate(n *harness.Node) (peakMiB float64) {
	pids, started := make(chan int, 1), make(chan error)
	n.Launched = func(pid int) { pids <- pid }
	defer func() { n.Launched = nil }()
	go func() { started <- n.Start(r.ctx) }()
	for pid := 0; ; {
		select {
		case pid = <-pids:
		case err := <-started:
			check(err)
			return peakMiB
		case <-time.After(50 * time.Millisecond):
			peakMiB = max(peakMiB, privateMiB(pid))
		}
	}
}

// privateMiB is a process's resident memory without the pages of files, which the kernel can drop. It is 0 if unknown.
func privateMiB(pid int) float64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	_, rest, _ := strings.Cut(string(status), "RssAnon:")
	var kiB float64
	_, _ = fmt.Sscan(rest, &kiB)
	return kiB / 1024
}
