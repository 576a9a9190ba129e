package integration

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/peeragent/agentd/internal/testsupport/child"
	"github.com/peeragent/agentd/internal/testsupport/pgtest"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestAKilledTestLeavesNoProcess(t *testing.T) {
	if built := os.Getenv("AGENTD_TEST_DOOMED"); built != "" {
		binary = func() (string, error) { return built, nil }
		startOneOfEach(t)
		return
	}
	Full(t)
	t.Parallel()
	// The killed test cannot remove its files. PostgreSQL's user must be able to enter.
	temporary := Must(os.MkdirTemp("", "agentd-killed-"))
	defer os.RemoveAll(temporary)
	OK(t, os.Chmod(temporary, 0o711))
	doomed := child.Command(t.Context(), os.Args[0], "-test.v", "-test.run", "^"+t.Name()+"$")
	doomed.Env = append(os.Environ(), "AGENTD_TEST_DOOMED="+Must(binary()), "TMPDIR="+temporary)
	defer Must(doomed.StdinPipe()).Close()
	output := bufio.NewReader(Must(doomed.StdoutPipe()))
	OK(t, doomed.Start())
	for said := ""; !strings.HasSuffix(said, "all started\n"); {
		line, err := output.ReadString('\n')
		said += line
		if err != nil {
			OK(t, doomed.Wait())
			Missing(t, said)
		}
	}

	started := descendants(processes(), doomed.Process.Pid)
	Contains(t, started, " agentd}", " postgres}", " chrom", " node")
	OK(t, doomed.Process.Kill())
	Contains(t, doomed.Wait(), "killed")
	Eventually(t, "[]", func() string {
		var left []process
		running := processes()
		for _, p := range started {
			if running[p.id].name == p.name {
				left = append(left, p)
			}
		}
		return fmt.Sprint(left)
	})
}

// startOneOfEach starts every kind of program that the tests use, and waits to be killed.
func startOneOfEach(t *testing.T) {
	script := child.Command(t.Context(), Program(t, "node"), "-e", "setTimeout(() => {}, 300_000)")
	OK(t, script.Start())
	start(t, "a")
	newBrowser(t).open("about:blank")
	database := pgtest.Need(t, func() (*pgtest.Cluster, error) { return pgtest.New(t.Context()) })
	defer database.Close()
	fmt.Println("all started")
	Must(io.ReadAll(os.Stdin))
}

type process struct {
	id, parent int
	name       string
}

// processes returns the processes that run, by id. It leaves out those that have ended and await their parent.
func processes() map[int]process {
	found := map[int]process{}
	for _, dir := range Must(filepath.Glob("/proc/[0-9]*")) {
		stat, err := os.ReadFile(filepath.Join(dir, "stat"))
		if err != nil {
			continue
		}
		// The file reads "id (name) state parent …", and the name may hold anything.
		id, rest, _ := strings.Cut(string(stat), " (")
		end := strings.LastIndex(rest, ") ")
		fields := strings.Fields(rest[end+2:])
		if fields[0] != "Z" {
			p := process{Must(strconv.Atoi(id)), Must(strconv.Atoi(fields[1])), rest[:end]}
			found[p.id] = p
		}
	}
	return found
}

func descendants(all map[int]process, parent int) (found []process) {
	for _, p := range all {
		if p.parent == parent {
			found = append(found, p)
			found = append(found, descendants(all, p.id)...)
		}
	}
	return found
}
