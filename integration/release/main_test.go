// Package release holds the present code to the promises of the release. It builds the released commit from git
// history, runs it beside the present binary, opens what it stored, and compares what the two offer.
//
// A test of a released peer starts from [inBothRoles], or from [released], [present] and [build.start].
package release

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/peeragent/agentd/integration/harness"
	"github.com/peeragent/agentd/internal/testsupport/pgtest"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

// scratch holds what is built once for all tests.
var scratch string

func TestMain(m *testing.M) {
	scratch = Must(os.MkdirTemp("", "agentd-release-"))
	defer os.RemoveAll(scratch)
	defer pgtest.CloseShared()
	m.Run()
}

// A build is one version of agentd: the folder of its module, and its binary.
type build struct{ name, source, binary string }

func compile(name, source string) (build, error) {
	binary, err := harness.BuildFrom(context.Background(), source, filepath.Join(scratch, name))
	return build{name, source, binary}, err
}

var (
	buildPresent  = sync.OnceValues(func() (build, error) { return compile("present", Root()) })
	buildReleased = sync.OnceValues(func() (build, error) {
		source := filepath.Join(scratch, "source")
		if err := harness.Export(context.Background(), Root(), harness.ReleasedCommit, source); err != nil {
			return build{}, err
		}
		return compile("released", source)
	})
)

// released returns the build of the released commit, or ends a test that cannot have it.
func released(t *testing.T) build { return need(t, buildReleased) }

// present returns the build of the working tree.
func present(t *testing.T) build { return need(t, buildPresent) }

func need(t *testing.T, get func() (build, error)) build {
	t.Helper()
	Full(t)
	b, err := get()
	if errors.Is(err, harness.ErrNoHistory) {
		Missing(t, err.Error())
	}
	OK(t, err)
	return b
}
