// Package pgtest starts temporary PostgreSQL clusters on loopback, for tests and the benchmark.
package pgtest

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/peeragent/agentd/internal/testsupport/child"
)

// ErrMissing is the error of a machine with no PostgreSQL server.
var ErrMissing = errors.New("PostgreSQL is not installed; install Debian's postgresql, or set AGENTD_TEST_POSTGRES")

// A Cluster is a PostgreSQL server.
type Cluster struct {
	URL string
	// bin and dir are "" for a server that someone else runs.
	bin, dir string
	port     int
	server   *exec.Cmd
}

// Find returns the server that AGENTD_TEST_POSTGRES names, or else starts one.
func Find(ctx context.Context) (*Cluster, error) {
	if url := os.Getenv("AGENTD_TEST_POSTGRES"); url != "" {
		return &Cluster{URL: url}, nil
	}
	return New(ctx)
}

// New starts a server of the caller's own.
func New(ctx context.Context) (*Cluster, error) {
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb")
	if onPath, err := exec.LookPath("initdb"); err == nil {
		found = append(found, onPath)
	}
	if found == nil {
		return nil, ErrMissing
	}
	// The other programs are beside the real one, and may have no links of their own.
	initdb, err := filepath.EvalSymlinks(found[len(found)-1])
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "agentd-postgres-")
	if err != nil {
		return nil, err
	}
	c := &Cluster{bin: filepath.Dir(initdb), dir: dir}
	if err := c.initialize(ctx); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// freePort finds a port below those that the system hands out, so that no
// outgoing connection takes it while the server is down.
func freePort(ctx context.Context) (port int, err error) {
	for range 100 {
		var listener net.Listener
		port = 30_000 + rand.N(2000) //nolint:gosec // A port is no secret.
		if listener, err = new(net.ListenConfig).Listen(ctx, "tcp", fmt.Sprint("127.0.0.1:", port)); err == nil {
			return port, listener.Close()
		}
	}
	return 0, err
}

func (c *Cluster) command(ctx context.Context, program string, args ...string) (*exec.Cmd, error) {
	cmd := child.Command(ctx, filepath.Join(c.bin, program), append(args, "-D", c.dir)...)
	cmd.Dir = c.dir
	if cmd.Err != nil {
		return nil, cmd.Err
	}
	return cmd, unprivileged(cmd)
}

func (c *Cluster) initialize(ctx context.Context) error {
	initdb, err := c.command(ctx, "initdb", "--username", "agentd", "--auth", "trust", "--no-sync", "--no-locale")
	if err != nil {
		return err
	}
	if output, err := initdb.CombinedOutput(); err != nil {
		return fmt.Errorf("initdb: %w: %s", err, output)
	}
	return c.startOnFreePort(ctx)
}

func (c *Cluster) startOnFreePort(ctx context.Context) (err error) {
	// The port is picked last, which leaves another test's server no time to take it.
	if c.port, err = freePort(ctx); err != nil {
		return err
	}
	c.URL = fmt.Sprintf("postgres://agentd@127.0.0.1:%d/postgres?sslmode=disable", c.port)
	return c.Start(ctx)
}

// Start starts the server, and waits until it takes connections.
func (c *Cluster) Start(ctx context.Context) (err error) {
	c.server, err = c.command(context.WithoutCancel(ctx), "postgres", "-h", "127.0.0.1", "-p", strconv.Itoa(c.port), "-k", "", "-N", "300")
	if err == nil {
		err = c.server.Start()
	}
	if err != nil {
		c.server = nil
		return err
	}
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(20 * time.Millisecond) {
		if err := c.exec(ctx, "SELECT 1"); err == nil || time.Now().After(deadline) {
			return err
		}
	}
}

// Crash stops the server at once, so that it must recover when it starts again.
func (c *Cluster) Crash() {
	if c.server != nil {
		if c.server.Process.Signal(syscall.SIGQUIT) != nil {
			_ = c.server.Process.Kill() // Windows has no such signal.
		}
		_ = c.server.Wait() // Its status is of no interest.
		c.server = nil
	}
}

// Close stops a server that this package started, and removes its files.
func (c *Cluster) Close() {
	c.Crash()
	os.RemoveAll(c.dir)
}

func (c *Cluster) exec(ctx context.Context, statement string) error {
	conn, err := pgx.Connect(ctx, c.URL)
	if err != nil {
		return err
	}
	_, err = conn.Exec(ctx, statement)
	return errors.Join(err, conn.Close(ctx))
}

// Schema makes an empty schema, and returns its URL and the function that drops it.
func (c *Cluster) Schema(ctx context.Context) (url string, drop func() error, err error) {
	name, separator := fmt.Sprintf("agentd_test_%x", rand.Uint64()), "?" //nolint:gosec // A name is no secret.
	if strings.Contains(c.URL, "?") {
		separator = "&"
	}
	drop = func() error { return c.exec(context.WithoutCancel(ctx), "DROP SCHEMA "+name+" CASCADE") }
	return c.URL + separator + "search_path=" + name, drop, c.exec(ctx, "CREATE SCHEMA "+name)
}
