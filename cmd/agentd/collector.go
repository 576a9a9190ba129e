package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// gcPercent lets a busy node, whose live heap is the messages under way, make
// more garbage between collections than Go would. A quiet node gets no more,
// since memory that it touches for the first time costs it more than collecting.
func gcPercent(live float64) int {
	const quiet, mostHeadroom = 6 << 20, 48 << 20
	return int(max(100, 100*min(8*(live-quiet), mostHeadroom)/live))
}

// paceCollector sets GOGC after each collection, unless the operator set it.
func paceCollector() {
	if os.Getenv("GOGC") != "" {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(gcPercent(float64(max(1, live[0].Value.Uint64()))))
	runtime.AddCleanup(new([32]byte), func(struct{}) { paceCollector() }, struct{}{})
}
