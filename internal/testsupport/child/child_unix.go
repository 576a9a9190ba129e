//go:build unix

package child

import (
	"context"
	"os"
	"os/exec"
	"strconv"
	"sync"
	"syscall"
)

// A watchdog is a shell that leads a process group, which every child joins. It
// reads a pipe that only this process can write. The kernel closes the pipe
// when this process ends, and the watchdog then kills its group.
//
// Linux's parent-death signal would not do, since it spares a child's children.
type watchdog struct {
	group int
	// lifeline is held so that the garbage collector does not close it.
	lifeline *os.File
}

var theWatchdog = sync.OnceValues(func() (watchdog, error) {
	watched, lifeline, err := os.Pipe()
	if err != nil {
		return watchdog{}, err
	}
	defer watched.Close()
	// The kernel sends SIGHUP to a group that loses its parent while a member is stopped.
	shell := exec.CommandContext(context.Background(), "/bin/sh", "-c", "trap '' HUP; read line; kill -s KILL 0")
	shell.Stdin = watched
	shell.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := shell.Start(); err != nil {
		lifeline.Close()
		return watchdog{}, err
	}
	return watchdog{shell.Process.Pid, lifeline}, nil
})

func bind(cmd *exec.Cmd) error {
	dog, err := theWatchdog()
	if err != nil {
		return err
	}
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = new(syscall.SysProcAttr)
	}
	cmd.SysProcAttr.Setpgid = true
	cmd.SysProcAttr.Pgid = dog.group
	return nil
}

func group() (string, error) {
	dog, err := theWatchdog()
	return strconv.Itoa(dog.group), err
}

func join(group string) error {
	id, err := strconv.Atoi(group)
	if err != nil {
		return err
	}
	return syscall.Setpgid(0, id)
}
