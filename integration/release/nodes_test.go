package release

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/integration/harness"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/textfile"
)

const (
	asset        = string(agentdtest.Asset)
	customer     = agentdtest.Customer
	settlementID = "eip155:1:tx/0x3edb98c2"
)

// A node is a home and its process. Tests work it through the command line of its own build.
type node struct {
	*harness.Node
	t *testing.T
}

// home returns a node of this build whose home is not made yet. Its process ends with the test.
func (b build) home(t *testing.T, name string) node {
	n := node{&harness.Node{Binary: b.binary, Home: filepath.Join(t.TempDir(), name)}, t}
	t.Cleanup(func() {
		n.Kill()
		if t.Failed() {
			log := n.Log()
			t.Logf("log of %s:\n%s", name, log[max(0, len(log)-2000):])
		}
	})
	return n
}

// start makes and starts a node of this build, which keeps its ports over a restart. flags go to `init`.
func (b build) start(t *testing.T, name string, flags ...string) node {
	t.Helper()
	n := b.home(t, name)
	OK(t, n.Init(t.Context(), append([]string{"--listen", freePort(), "--admin-listen", freePort()}, flags...)...))
	n.startAs(b)
	return n
}

var lastPort atomic.Int32

// freePort returns a port below those that the system hands out and those of the other test packages, so that
// nothing takes it while a node is down.
func freePort() string {
	for {
		address := fmt.Sprintf("127.0.0.1:%d", 7000+(os.Getpid()*97+int(lastPort.Add(1)))%1000)
		if listener, err := net.Listen("tcp", address); err == nil {
			listener.Close()
			return address
		}
	}
}

// startAs starts a node that is down, with the binary of b.
func (n node) startAs(b build) {
	n.t.Helper()
	n.Binary = b.binary
	OK(n.t, n.Start(n.t.Context()))
}

func (n node) stop() {
	n.t.Helper()
	OK(n.t, n.Stop())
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

func (n node) eventually(want string, args ...string) {
	n.t.Helper()
	Eventually(n.t, want, func() string { return strings.TrimSpace(n.run(args...).Stdout) })
}

// get returns the admin listener's answer as it was sent, so that no record of the present build filters it.
func (n node) get(path string) (status int, body []byte) {
	n.t.Helper()
	token := strings.TrimSpace(string(ReadFile(n.t, filepath.Join(n.Home, "admin.token"))))
	request := Must(http.NewRequestWithContext(n.t.Context(), http.MethodGet, n.AdminURL+path, nil))
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := n.HTTP.Do(request)
	OK(n.t, err)
	defer response.Body.Close()
	return response.StatusCode, Must(textfile.ReadAll(response.Body, 16<<20))
}

// A pair is two nodes that trust each other. The requester spends, and the authorizer decides.
type pair struct{ requester, authorizer node }

// inBothRoles runs a test twice with a released node beside a present one, each time in the other role.
// flags go to each `init`.
func inBothRoles(t *testing.T, test func(*testing.T, pair), flags ...string) {
	old, now := released(t), present(t)
	for _, roles := range [][2]build{{old, now}, {now, old}} {
		t.Run(roles[0].name+" requester", func(t *testing.T) {
			t.Parallel()
			test(t, introduce(roles[0].start(t, "requester", flags...), roles[1].start(t, "authorizer", flags...)))
		})
	}
}

// introduce makes two nodes trust each other, at rates that hold up no test.
func introduce(requester, authorizer node) pair {
	AvoidMidnight()
	for n, other := range map[node]node{requester: authorizer, authorizer: requester} {
		n.must("peer", "trust", other.DID, "--for", "transact")
		n.must("peer", "limit", other.DID, "--transact", "6000000")
	}
	authorizer.must("rate", "set", asset, "USD", "1")
	return pair{requester, authorizer}
}

func (p pair) nodes() []node { return []node{p.requester, p.authorizer} }

// request returns an undecided connection with the README's terms: purpose SUPP, 100 USD at a time, 250 a day.
func (p pair) request() string {
	p.requester.t.Helper()
	url := p.requester.must("invite", "create", "--for", customer, "--purposes", "SUPP",
		"--per-transaction", "100", "--daily", "250", "--currency", "USD", "--field", "url")
	return p.authorizer.must("invite", "accept", url, "--field", "id")
}

// connect is [pair.request] and its approval. flags go to `connection approve`.
func (p pair) connect(flags ...string) string {
	p.requester.t.Helper()
	id := p.request()
	p.authorizer.must(append([]string{"connection", "approve", id}, flags...)...)
	p.agree("connection", id, "authorized")
	return id
}

// send sends a transfer and returns its id, without waiting. Later flags override the purpose SUPP.
func (p pair) send(connection, amount string, flags ...string) string {
	p.requester.t.Helper()
	args := []string{"tx", "send", "--connection", connection, "--asset", asset, "--amount", amount, "--purpose", "SUPP"}
	return p.requester.must(slices.Concat(args, flags, []string{"--field", "id"})...)
}

// agree waits until both nodes show a "connection" or a "tx" in a state.
func (p pair) agree(kind, id, state string) {
	p.requester.t.Helper()
	for _, n := range p.nodes() {
		n.eventually(state, kind, "show", id, "--field", "state")
	}
}

// rejected waits until both nodes show a transaction as rejected, for the same reason, which mentions why.
func (p pair) rejected(id, why string) {
	t := p.requester.t
	t.Helper()
	p.agree("tx", id, "rejected")
	reason := p.authorizer.must("tx", "show", id, "--field", "reason")
	Contains(t, reason, why)
	Equal(t, p.requester.must("tx", "show", id, "--field", "reason"), reason)
}

// drain waits until neither node has anything left to deliver.
func (p pair) drain() {
	p.requester.t.Helper()
	Eventually(p.requester.t, "[]", func() string {
		for _, n := range slices.Repeat(p.nodes(), 2) { // A delivery can cause a reply.
			if queued := n.must("outbox", "list", "--json"); queued != "[]" {
				return queued
			}
		}
		return "[]"
	})
}

// used returns what counts against a connection's daily limit.
func (n node) used(connection string) string {
	return Must(n.Connection(n.t.Context(), connection)).Usage[0].Used.String()
}
