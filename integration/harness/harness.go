// Package harness runs the real agentd binary, for the black-box tests and the benchmark.
package harness

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/internal/testsupport/child"
	"github.com/peeragent/agentd/internal/web"
)

// Build compiles the binary into dir and returns its path.
func Build(ctx context.Context, dir string) (string, error) {
	return BuildFrom(ctx, "", dir)
}

// A Node is a home, and the process that runs in it.
type Node struct {
	*client.Client
	api.Status
	Binary, Home string
	// Env is added to the environment of every command.
	Env []string
	// Wrapper, if set, is the command that `agentd run` is started through.
	Wrapper []string
	// Patience is how long a start may take. The default is a minute.
	Patience time.Duration
	// Launched, if set, is told the process's id before the node serves.
	Launched func(pid int)

	process *exec.Cmd
	exited  chan struct{}
}

// A Result is what a command printed, and how it ended.
type Result struct {
	Stdout, Stderr string
	Code           int
}

func (r Result) String() string { return fmt.Sprintf("exit %d\n%s%s", r.Code, r.Stdout, r.Stderr) }

// Command returns the command `agentd args…` for this node.
func (n *Node) Command(ctx context.Context, args ...string) *exec.Cmd {
	return n.command(ctx, append([]string{n.Binary}, args...))
}

func (n *Node) command(ctx context.Context, line []string) *exec.Cmd {
	cmd := child.Command(ctx, line[0], line[1:]...)
	for _, variable := range os.Environ() {
		if !strings.HasPrefix(variable, "AGENTD_") {
			cmd.Env = append(cmd.Env, variable)
		}
	}
	cmd.Env = append(append(cmd.Env, "AGENTD_HOME="+n.Home), n.Env...)
	return cmd
}

// Run runs a command to its end.
func (n *Node) Run(ctx context.Context, args ...string) Result {
	var stdout, stderr bytes.Buffer
	cmd := n.Command(ctx, args...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); cmd.ProcessState == nil {
		return Result{Stderr: err.Error(), Code: -1}
	}
	return Result{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// JSON runs a command with --json and decodes what it prints.
func JSON[T any](ctx context.Context, n *Node, args ...string) (value T, err error) {
	result := n.Run(ctx, append(args, "--json")...)
	if result.Code != 0 {
		return value, fmt.Errorf("agentd %s: %v", strings.Join(args, " "), result)
	}
	return value, json.Unmarshal([]byte(result.Stdout), &value)
}

// Init makes the node. Later flags override the free ports that it asks for.
func (n *Node) Init(ctx context.Context, flags ...string) error {
	args := []string{"init", "--name", filepath.Base(n.Home), "--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0"}
	made, err := JSON[api.Status](ctx, n, append(args, flags...)...)
	n.DID = made.DID
	return err
}

// Start runs the node and waits until it serves. Its log goes to [Node.Log].
func (n *Node) Start(ctx context.Context) error {
	log, err := os.OpenFile(n.Home+".log", os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	os.Remove(filepath.Join(n.Home, "admin.url")) // A killed process leaves it, and the port may be another's by now.
	process, exited := n.command(context.WithoutCancel(ctx), slices.Concat(n.Wrapper, []string{n.Binary, "run"})), make(chan struct{})
	process.Stderr = log
	if err := process.Start(); err != nil {
		return err
	}
	n.process, n.exited = process, exited
	if n.Launched != nil {
		n.Launched(process.Process.Pid)
	}
	go func() {
		_ = process.Wait() // Stop reads the state.
		close(exited)
	}()
	for deadline := time.Now().Add(cmp.Or(n.Patience, time.Minute)); time.Now().Before(deadline); {
		if c, err := client.ForHome(n.Home); err == nil {
			if status, err := c.Status(ctx); err == nil {
				n.Client, n.Status = c, status
				return nil
			}
		}
		select {
		case <-exited:
			return fmt.Errorf("the node exited: %s", n.Log())
		case <-time.After(2 * time.Millisecond):
		}
	}
	return fmt.Errorf("the node did not start: %s", n.Log())
}

// PID returns the id of the running process.
func (n *Node) PID() int { return n.process.Process.Pid }

// Log returns all that the node has logged.
func (n *Node) Log() string {
	text, _ := os.ReadFile(n.Home + ".log")
	return string(text)
}

// Kill ends the process with SIGKILL, if it runs.
func (n *Node) Kill() { n.signal(os.Kill) }

// Stop ends the process with SIGTERM, and fails unless it exits with 0.
func (n *Node) Stop() error {
	if n.signal(syscall.SIGTERM); !n.process.ProcessState.Success() {
		return errors.New("the node did not stop cleanly: " + n.process.ProcessState.String())
	}
	return nil
}

func (n *Node) signal(signal os.Signal) {
	if n.process == nil {
		return
	}
	_ = n.process.Process.Signal(signal) // It may have exited already.
	<-n.exited
	if n.Client != nil {
		n.Close()
	}
}

// Metric returns the value of one of the running node's metrics.
func (n *Node) Metric(ctx context.Context, name string) (float64, error) {
	token, err := os.ReadFile(filepath.Join(n.Home, "admin.token"))
	if err != nil {
		return 0, err
	}
	text, err := web.Get(ctx, n.HTTP, n.AdminURL+"/metrics", 1<<20, "Authorization", "Bearer "+strings.TrimSpace(string(token)))
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(text), "\n"+name+" ")
	value, _, _ := strings.Cut(rest, "\n")
	return strconv.ParseFloat(value, 64)
}
