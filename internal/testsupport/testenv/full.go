package testenv

import (
	"os"
	"testing"
)

// Full skips a slow test unless AGENTD_TEST_FULL=1 asks for the full suite.
func Full(tb testing.TB) {
	tb.Helper()
	if os.Getenv("AGENTD_TEST_FULL") != "1" {
		tb.Skip("this test is slow; set AGENTD_TEST_FULL=1 to run it")
	}
}
