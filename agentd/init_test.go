package agentd_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/peeragent/agentd/agentd"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestAFailedInitLeavesTheHomeAsItWas(t *testing.T) {
	parent := t.TempDir()
	OK(t, os.WriteFile(filepath.Join(parent, "notes.txt"), []byte("kept"), 0o600))
	initialize := func(home, method string) error {
		config := agentd.DefaultConfig(home)
		config.Name = "Acme"
		return Err(agentd.Init(t.Context(), config, method))
	}
	for _, home := range []string{filepath.Join(parent, "new"), parent} {
		Contains(t, initialize(home, "no-such-method"), "no-such-method")
		left := Must(os.ReadDir(parent))
		Equal(t, len(left), 1)
		Equal(t, left[0].Name(), "notes.txt")
	}
	OK(t, initialize(parent, "key"))
}
