//go:build unix

package child_test

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"testing"
	"time"

	"github.com/peeragent/agentd/internal/testsupport/child"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestAChildsChildEndsWithTheTest(t *testing.T) {
	switch os.Getenv("AGENTD_TEST_DOOMED") {
	case "test":
		startAndAwaitTheEnd(t)
	case "joiner":
		OK(t, child.Join())
		fmt.Println("started")
		time.Sleep(time.Minute)
		return
	}
	for _, end := range []string{"SIGKILL", "panic"} {
		t.Run(end, func(t *testing.T) {
			// Every process inherits the writing end, so the pipe ends when the last of them does.
			output, inherited, err := os.Pipe()
			OK(t, err)
			defer output.Close()
			doomed := child.Command(t.Context(), os.Args[0], "-test.run", "^TestAChildsChildEndsWithTheTest$")
			doomed.Env = append(os.Environ(), "AGENTD_TEST_DOOMED=test")
			doomed.Stdout = inherited
			input := Must(doomed.StdinPipe())
			OK(t, doomed.Start())
			OK(t, inherited.Close())
			OK(t, output.SetReadDeadline(time.Now().Add(20*time.Second)))
			lines := bufio.NewReader(output)
			for range 2 {
				Equal(t, Must(lines.ReadString('\n')), "started\n")
			}

			if end == "SIGKILL" {
				OK(t, doomed.Process.Kill())
			} else {
				OK(t, input.Close())
			}
			Equal(t, doomed.Wait() != nil, true)
			OK(t, Err(io.ReadAll(output)))
		})
	}
}

// startAndAwaitTheEnd starts a shell with a child, and a process that binds itself.
// When its input ends it panics outside the test's goroutine, as Go's timeout
// does, so that no cleanup runs.
func startAndAwaitTheEnd(t *testing.T) {
	shell := child.Command(t.Context(), "/bin/sh", "-c", "trap '' HUP INT TERM; sleep 60 & echo started; wait")
	shell.Stdout = os.Stdout
	OK(t, shell.Start())
	name, value, err := child.Variable()
	OK(t, err)
	joiner := exec.Command(os.Args[0], os.Args[1:]...)
	joiner.Env = []string{"AGENTD_TEST_DOOMED=joiner", name + "=" + value}
	joiner.Stdout = os.Stdout
	OK(t, joiner.Start())
	runtime.GC()
	Must(io.ReadAll(os.Stdin))
	go panic("test timed out")
	select {}
}
