package integration

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestTheGuideToLocalPeers(t *testing.T) { playOnAPair(t, "local-peers.md", 2) }

func TestTheGuideToPayingAgents(t *testing.T) { playOnAPair(t, "paying-agents.md", 6) }

// playOnAPair is playPage for a guide that starts `agentd pair`. It checks the output that any
// line's comment shows, and that the pair leaves no folder behind.
func playOnAPair(t *testing.T, page string, outputs int) {
	Full(t)
	t.Parallel()
	Program(t, "curl")
	Program(t, "jq")
	script := commandsIn(string(ReadFile(t, filepath.Join(Root(), "docs", page))))
	printed := regexp.MustCompile(`(?m)^(.*?) +# (.*)$`)
	Equal(t, len(printed.FindAllString(script, -1)), outputs)
	script = printed.ReplaceAllString(script, `got=$$($1); [ "$$got" = "$2" ] || { echo "got $$got, want $2"; exit 9; }`)
	shell, output := bash(t, script)
	temporary := t.TempDir()
	shell.Env = append(shell.Env, "TMPDIR="+temporary)
	if err := shell.Run(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	Equal(t, len(Must(os.ReadDir(temporary))), 0)
}
