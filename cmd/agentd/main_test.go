package main

import (
	"errors"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"agentd": main})
}

// TestScripts runs the terminal sessions in testdata.
func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			env.Setenv("AGENTD_LISTEN", "127.0.0.1:0")
			env.Setenv("AGENTD_ADMIN_LISTEN", "127.0.0.1:0")
			env.Setenv("ASSET", "eip155:1/slip44:60")
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			return nil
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
