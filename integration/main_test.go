// Package integration tests the real binary from outside: as processes, against
// other implementations, in a browser and under faults.
package integration

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/integration/harness"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

const (
	asset    = string(agentdtest.Asset)
	customer = agentdtest.Customer
)

var (
	scratch string
	binary  = sync.OnceValues(func() (string, error) { return harness.Build(context.Background(), scratch) })
)

func TestMain(m *testing.M) {
	Overlap(4)
	scratch = Must(os.MkdirTemp("", "agentd-integration-"))
	defer os.RemoveAll(scratch)
	m.Run()
}

type node struct {
	*harness.Node
	t *testing.T
}

func home(t *testing.T, name string) node {
	AvoidMidnight()
	n := node{&harness.Node{Binary: Must(binary()), Home: filepath.Join(t.TempDir(), name)}, t}
	t.Cleanup(func() {
		if n.Kill(); t.Failed() {
			log := n.Log()
			t.Logf("log of %s:\n%s", name, log[max(0, len(log)-3000):])
		}
	})
	return n
}

// freePort returns a port below the range that the system hands out, so that
// no outgoing connection takes it while a node is down.
func freePort() string {
	for {
		address := fmt.Sprintf("127.0.0.1:%d", 10_000+(os.Getpid()*97+int(lastPort.Add(1)))%20_000)
		if listener, err := net.Listen("tcp", address); err == nil {
			listener.Close()
			return address
		}
	}
}

var lastPort atomic.Int32

func start(t *testing.T, name string, flags ...string) node {
	n := home(t, name)
	OK(t, n.Init(t.Context(), append([]string{"--listen", freePort()}, flags...)...))
	n.start()
	return n
}

func (n node) start() {
	n.t.Helper()
	OK(n.t, n.Start(n.t.Context()))
}

func (n node) run(args ...string) harness.Result { return n.Run(n.t.Context(), args...) }

// must runs a command that must succeed, and returns its output.
func (n node) must(args ...string) string {
	n.t.Helper()
	result := n.run(args...)
	if result.Code != 0 {
		n.t.Fatalf("agentd %v: %v", args, result)
	}
	return strings.TrimSpace(result.Stdout)
}

func (n node) configure(toml string) {
	path := filepath.Join(n.Home, "agentd.toml")
	OK(n.t, os.WriteFile(path, append(ReadFile(n.t, path), "\n"+toml+"\n"...), 0o600))
}

func (n node) eventually(want string, args ...string) {
	n.t.Helper()
	Eventually(n.t, want, func() string { return strings.TrimSpace(n.run(args...).Stdout) })
}

func trust(a, b node) {
	for n, other := range map[node]node{a: b, b: a} {
		n.must("peer", "trust", other.DID, "--for", "transact")
		n.must("peer", "limit", other.DID, "--transact", "6000000")
	}
}

// connect returns a connection on which a spends, with a daily limit, and b decides.
func connect(a, b node, daily string) string {
	trust(a, b)
	id := b.must("invite", "accept", a.must("invite", "create", "--for", customer, "--daily", daily, "--currency", "USD", "--field", "url"), "--field", "id")
	b.must("connection", "approve", id)
	b.must("rate", "set", asset, "USD", "1")
	a.eventually("authorized", "connection", "show", id, "--field", "state")
	return id
}

func (n node) used(connection string) string {
	return Must(n.Connection(n.t.Context(), connection)).Usage[0].Used.String()
}

func overEachCarrier(t *testing.T, test func(t *testing.T, carrier string)) {
	for _, carrier := range []string{"http", "websocket"} {
		t.Run(carrier, func(t *testing.T) {
			parallelIfShort(t)
			test(t, carrier)
		})
	}
}
