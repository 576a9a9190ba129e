package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// A collector sets GOGC after each collection.
type collector struct {
	last time.Time
	// quick counts the collections that came within a second of the one before, since the node last rested.
	quick int
}

// paceCollector starts a collector, unless the operator set GOGC.
func paceCollector() {
	if os.Getenv("GOGC") == "" {
		new(collector).pace()
	}
}

func (c *collector) pace() {
	switch gap := time.Since(c.last); {
	case gap < time.Second:
		c.quick++
	case gap > time.Minute: // Go collects every two minutes, even when idle.
		c.quick = 0
	}
	c.last = time.Now()
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(c.percent(float64(max(1, live[0].Value.Uint64()))))
	runtime.AddCleanup(new([32]byte), (*collector).pace, c)
}

// percent lets a busy node make more garbage between collections than Go would: one whose
// live heap has grown with the messages under way, or one that collects all the time. A quiet
// node gets no more, since memory that it touches for the first time costs it more than collecting.
func (c *collector) percent(live float64) int {
	const quiet, steadyHeadroom, mostHeadroom = 6 << 20, 16 << 20, 48 << 20
	headroom := min(8*(live-quiet), mostHeadroom)
	if c.quick > 3 {
		headroom = max(headroom, steadyHeadroom)
	}
	return int(max(100, 100*headroom/live))
}
