package main

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/peeragent/agentd/internal/testsupport/child"
	"github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"agentd": boundMain})
}

// boundMain is main in a process that ends when the tests do.
func boundMain() {
	// A shell on a terminal has a session of its own, from which the brief commands of completion cannot join.
	completing := len(os.Args) > 1 && (os.Args[1] == "completion" || os.Args[1] == completeWord)
	if err := child.Join(); err != nil && !completing {
		panic(err)
	}
	main()
}

// TestScripts runs the terminal sessions in testdata.
func TestScripts(t *testing.T) { runScripts(t, "testdata") }

func TestLongerScripts(t *testing.T) {
	testenv.Full(t)
	runScripts(t, "testdata/longer")
}

// TestShells completes words in the real shells.
func TestShells(t *testing.T) {
	testenv.Full(t)
	for _, shell := range []string{"bash", "zsh", "fish"} {
		testenv.Program(t, shell)
	}
	runScripts(t, "testdata/shells")
}

func runScripts(t *testing.T, dir string) {
	t.Helper()
	testscript.Run(t, testscript.Params{
		Dir: dir,
		Setup: func(env *testscript.Env) error {
			env.Setenv("AGENTD_LISTEN", "127.0.0.1:0")
			env.Setenv("AGENTD_ADMIN_LISTEN", "127.0.0.1:0")
			env.Setenv("ASSET", "eip155:1/slip44:60")
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			name, value, err := child.Variable()
			env.Setenv(name, value)
			return err
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			// capture NAME sets a variable to what the last command printed.
			"capture": func(ts *testscript.TestScript, _ bool, args []string) {
				ts.Setenv(args[0], strings.TrimSpace(ts.ReadFile("stdout")))
			},
			// misuse ARGS… runs agentd, which must exit with 2.
			"misuse": func(ts *testscript.TestScript, _ bool, args []string) {
				if exit, ok := errors.AsType[*exec.ExitError](ts.Exec("agentd", args...)); !ok || exit.ExitCode() != exitMisuse {
					ts.Fatalf("got %v, want exit status 2", exit)
				}
			},
			// replace FILE OLD NEW edits a file.
			"replace": func(ts *testscript.TestScript, _ bool, args []string) {
				ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(strings.Replace(ts.ReadFile(args[0]), args[1], args[2], 1)), 0o600))
			},
			// service NAME sets a variable to the URL of a server that answers in capitals.
			"service": func(ts *testscript.TestScript, _ bool, args []string) {
				server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
					input, _ := io.ReadAll(r.Body)
					fmt.Fprint(w, strings.ToUpper(string(input)))
				}))
				ts.Defer(server.Close)
				ts.Setenv(args[0], server.URL)
			},
			// await TEXT ARGS… repeats agentd until it prints TEXT.
			"await": func(ts *testscript.TestScript, _ bool, args []string) {
				for deadline := time.Now().Add(time.Minute); ts.Exec("agentd", args[1:]...) != nil || !strings.Contains(ts.ReadFile("stdout"), args[0]); {
					if time.Sleep(10 * time.Millisecond); time.Now().After(deadline) {
						ts.Fatalf("%q never appeared", args[0])
					}
				}
			},
		},
	})
}
