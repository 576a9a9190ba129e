package integration

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/peeragent/agentd/internal/testsupport/child"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

// commandsIn returns the shell blocks of a page as one script, on free ports.
func commandsIn(page string) string {
	script := "set -e\ntrap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n"
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(page, -1) {
		script += block[1]
	}
	return regexp.MustCompile(`127\.0\.0\.1:84\d\d`).ReplaceAllStringFunc(script, func(string) string { return freePort() })
}

// bash prepares a script to run in an empty folder, with agentd on its PATH.
func bash(t *testing.T, script string) (*exec.Cmd, *bytes.Buffer) {
	AvoidMidnight()
	shell, output := child.Command(t.Context(), Program(t, "bash"), "-c", script), new(bytes.Buffer)
	shell.Dir = t.TempDir()
	shell.Env = []string{"PATH=" + filepath.Dir(Must(binary())) + string(os.PathListSeparator) + os.Getenv("PATH")}
	shell.Stdout, shell.Stderr = output, output
	return shell, output
}

// unhurried gives a script the pace of a person, by whose next command the last message has arrived.
const unhurried = `
agentd() {
  case "$1 $2" in "tx "*|"connection approve")
    for try in $(seq 200); do
      waiting=$(for node in bank shop vault shop bank; do command agentd outbox list --home $node --json; done | tr -d '[]\n')
      [ -z "$waiting" ] && break
    done
  esac
  [ "$1" = run ] && exec agentd "$@"
  command agentd "$@"
}
`

func TestTheCommandsOfThePaymentFlows(t *testing.T) { playPage(t, "flows.md", unhurried, 9) }

func TestTheCommandsOfTheTravelRule(t *testing.T) { playPage(t, "travel-rule.md", "", 2) }

// playPage runs the commands of a page of the docs, and checks the outputs that its comments show.
func playPage(t *testing.T, page, prelude string, outputs int) {
	Full(t)
	t.Parallel()
	script := commandsIn(string(ReadFile(t, filepath.Join(Root(), "docs", page))))
	printed := regexp.MustCompile(`(?m)^(agentd .*?) +# (.*)$`)
	Equal(t, len(printed.FindAllString(script, -1)), outputs)
	script = printed.ReplaceAllString(script, `got=$$($1); [ "$$got" = "$2" ] || { echo "got $$got, want $2"; exit 9; }`)
	shell, output := bash(t, prelude+script)
	if err := shell.Run(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
}
