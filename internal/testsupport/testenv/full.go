package testenv

import (
	"os"
	"testing"
)

// Full skips a slow test unless AGENTD_TEST_FULL=1 asks for the full suite.
func Full(tb testing.TB) {
	tb.Helper()
	if !isFull() {
		tb.Skip("this test is slow; set AGENTD_TEST_FULL=1 to run it")
	}
}

// Sized returns how much a test does in the suite that is running.
func Sized(quick, full int) int {
	if isFull() {
		return full
	}
	return quick
}

func isFull() bool { return os.Getenv("AGENTD_TEST_FULL") == "1" }
