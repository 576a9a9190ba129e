// Package world is what the tests of the node and of its groups share: real
// nodes on one clock and on the store under test, and the peers that talk to them.
//
// A package that uses it calls [Main] from its TestMain, and [AgainOnPostgreSQL]
// from a test named TestEverythingOnPostgreSQL.
package world

import (
	"flag"
	"os"
	"runtime/debug"
	"testing"

	"go.uber.org/goleak"

	"github.com/peeragent/agentd/internal/testsupport/child"
	"github.com/peeragent/agentd/internal/testsupport/pgtest"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

var onPostgres = flag.Bool("postgres", false, "keep the nodes in PostgreSQL")

// Main runs a package's tests, and fails if they leave a goroutine behind.
func Main(m *testing.M) {
	Overlap(6)
	debug.SetGCPercent(400) // Nodes that live for a moment are mostly garbage.
	keepFilesInMemory()
	goleak.VerifyTestMain(m, goleak.Cleanup(func(code int) {
		pgtest.CloseShared()
		os.Exit(code)
	}))
}

// AgainOnPostgreSQL runs the package's quick tests again, with every node on that
// back end. It is part of the full suite only.
func AgainOnPostgreSQL(t *testing.T) {
	if *onPostgres {
		t.Skip("this is that run")
	}
	Full(t)
	args := []string{"-postgres", "-test.parallel", "4", "-test.timeout", "12m"}
	// These start many nodes to try rules about messages, which no back end changes.
	args = append(args, "-test.skip", "TestEveryDiagram|TestTheCheckAndANodeAgree")
	if flag.Lookup("rapid.checks") != nil {
		args = append(args, "-rapid.checks", "3")
	}
	again := child.Command(t.Context(), os.Args[0], args...)
	again.Env = append(os.Environ(), "AGENTD_TEST_FULL=0", "AGENTD_TEST_POSTGRES="+pgtest.Shared(t).URL)
	if output, err := again.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
}
