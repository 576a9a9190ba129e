// Package program lets the examples use package agentdtest as a test would.
package program

import (
	"fmt"
	"slices"
)

// T stands in for a *testing.T.
type T struct{ cleanups []func() }

// Helper does nothing.
func (*T) Helper() {}

// Cleanup adds a function for Done to run.
func (t *T) Cleanup(f func()) { t.cleanups = append(t.cleanups, f) }

// Fatalf ends the program by a panic, so that Done still runs.
func (*T) Fatalf(format string, args ...any) { panic(fmt.Sprintf(format, args...)) }

// Done stops the nodes and removes their folders.
func (t *T) Done() {
	for _, cleanup := range slices.Backward(t.cleanups) {
		cleanup()
	}
}

// Must returns value, or ends the program if err is set.
func Must[V any](value V, err error) V {
	if err != nil {
		panic(err)
	}
	return value
}
