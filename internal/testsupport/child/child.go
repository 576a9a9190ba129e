// Package child starts the processes of tests and of the benchmark, so that
// none outlives the process that started it, however that ends.
package child

import (
	"context"
	"fmt"
	"os"
	"os/exec"
)

// Command is [exec.CommandContext] for a command that is bound as by [Bind].
func Command(ctx context.Context, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, program, args...) //nolint:gosec // The test names the program.
	Bind(cmd)
	return cmd
}

// Bind makes a command, and the processes that it starts, end when this process
// ends. It is for a command that a library makes, and must come before its start.
// A command that cannot be bound fails to start.
//
// Bind uses cmd.SysProcAttr, so add to that afterwards and do not replace it.
func Bind(cmd *exec.Cmd) {
	if err := bind(cmd); err != nil {
		cmd.Err = fmt.Errorf("cannot bind %s to this process: %w", cmd.Path, err)
	}
}

// groupVariable tells a process which process group to join.
const groupVariable = "AGENTD_TEST_GROUP"

// Variable returns the environment variable with which a child binds itself to
// this process, by calling [Join]. It is for a library that lets no caller
// change its commands, and whose commands are the test binary itself.
func Variable() (name, value string, err error) {
	value, err = group()
	return groupVariable, value, err
}

// Join binds this process to the one that gave it [Variable]. It fails if that one has ended.
func Join() error {
	if err := join(os.Getenv(groupVariable)); err != nil {
		return fmt.Errorf("cannot join the test's processes through %s: %w", groupVariable, err)
	}
	return nil
}
