// Package child starts the processes of tests and of the benchmark, so that
// none outlives the process that started it, however that ends.
package child

import (
	"context"
	"fmt"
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
