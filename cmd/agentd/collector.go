package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// headroom is how much garbage a node may have between collections, at least.
// Its live heap is small and its messages many, so by default Go would collect
// every few dozen transfers.
const headroom = 32 << 20

// paceCollector sets GOGC after each collection, unless the operator set it.
func paceCollector() {
	if os.Getenv("GOGC") != "" {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	const smallestHeap = 4 << 20                                                              // the runtime's own
	debug.SetGCPercent(int(max(100, 100*headroom/max(live[0].Value.Uint64(), smallestHeap)))) //nolint:gosec // It is at most 800.
	runtime.AddCleanup(new([32]byte), func(struct{}) { paceCollector() }, struct{}{})
}
