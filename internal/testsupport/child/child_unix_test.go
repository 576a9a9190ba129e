//go:build unix

package child_test

import (
	"bufio"
	"io"
	"os"
	"runtime"
	"testing"
	"time"

	"github.com/peeragent/agentd/internal/testsupport/child"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestAChildsChildEndsWithTheTest(t *testing.T) {
	if os.Getenv("AGENTD_TEST_DOOMED") != "" {
		startAndAwaitTheEnd(t)
	}
	for _, end := range []string{"SIGKILL", "panic"} {
		t.Run(end, func(t *testing.T) {
			// Every process inherits the writing end, so the pipe ends when the last of them does.
			output, inherited, err := os.Pipe()
			OK(t, err)
			defer output.Close()
			doomed := child.Command(t.Context(), os.Args[0], "-test.run", "^TestAChildsChildEndsWithTheTest$")
			doomed.Env = append(os.Environ(), "AGENTD_TEST_DOOMED=1")
			doomed.Stdout = inherited
			input := Must(doomed.StdinPipe())
			OK(t, doomed.Start())
			OK(t, inherited.Close())
			OK(t, output.SetReadDeadline(time.Now().Add(20*time.Second)))
			Equal(t, Must(bufio.NewReader(output).ReadString('\n')), "started\n")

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

// startAndAwaitTheEnd starts a shell with a child. When its input ends it panics
// outside the test's goroutine, as Go's timeout does, so that no cleanup runs.
func startAndAwaitTheEnd(t *testing.T) {
	shell := child.Command(t.Context(), "/bin/sh", "-c", "trap '' HUP INT TERM; sleep 60 & echo started; wait")
	shell.Stdout = os.Stdout
	OK(t, shell.Start())
	runtime.GC()
	Must(io.ReadAll(os.Stdin))
	go panic("test timed out")
	select {}
}
