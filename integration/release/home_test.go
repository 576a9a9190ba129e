package release

import (
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"testing"

	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/internal/testsupport/pgtest"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

// A store returns the flags of `init` and `restore` that put a node in an empty store.
type store func() []string

func onEachStore(t *testing.T, test func(*testing.T, store)) {
	released(t)
	t.Run("bbolt", func(t *testing.T) {
		t.Parallel()
		test(t, func() []string { return nil })
	})
	t.Run("postgres", func(t *testing.T) {
		t.Parallel()
		test(t, func() []string { return []string{"--store", pgtest.URL(t)} })
	})
}

// A history is two released nodes that have been in use. Of the connection's 250 a day, 100 are spent, and a
// transfer of 90 waits for a person.
type history struct {
	pair
	connection, waiting, undecided, apiKey string
}

func makeHistory(t *testing.T, in store) history {
	old := released(t)
	h := history{pair: introduce(old.start(t, "requester", in()...), old.start(t, "authorizer", in()...))}
	h.connection = h.connect("--review-above", "60")
	paid := h.send(h.connection, "60", "--memo", "Rechnung für März", "--beneficiary", "did:example:supplier")
	h.agree("tx", paid, "authorized")
	h.requester.must("tx", "settle", paid, "--settlement-id", settlementID)
	h.agree("tx", paid, "settled")
	h.agree("tx", h.send(h.connection, "40", "--idempotency-key", "once"), "authorized")
	h.rejected(h.send(h.connection, "10", "--purpose", "SALA"), "purpose")
	h.waiting = h.send(h.connection, "90")
	h.agree("tx", h.waiting, "pending")

	ended := h.connect()
	h.requester.must("connection", "cancel", ended, "--reason", "not needed")
	h.agree("connection", ended, "cancelled")
	h.undecided = h.request()
	h.requester.must("invite", "create", "--for", customer)
	h.requester.must("message", "send", h.authorizer.DID, "hello")

	service := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	t.Cleanup(service.Close)
	b := h.authorizer
	h.apiKey = b.must("apikey", "create", "reader", "--scopes", "read", "--field", "key")
	b.must("agent", "add", "estimator", "--scopes", "taco:registry:read")
	b.must("webhook", "add", service.URL, "--types", "dispute")
	b.must("issuer", "trust", h.requester.DID, "--max-tier", "1")
	b.must("attestation", "issue", h.requester.DID, "--for", "read")
	b.must("capability", "serve", "api:invoke:quote", service.URL)
	b.must("capability", "grant", h.requester.DID, "api:invoke:quote")
	b.must("connection", "consent", h.undecided)
	h.drain()
	return h
}

func TestAReleasedHomeOpensWhole(t *testing.T) {
	for name, end := range map[string]func(node){"stopped": node.stop, "killed": node.Kill} {
		t.Run(name, func(t *testing.T) {
			onEachStore(t, func(t *testing.T, in store) { upgrade(t, makeHistory(t, in), end) })
		})
	}
}

// upgrade ends both released nodes with work unfinished, and lets present ones finish it in the same homes.
func upgrade(t *testing.T, h history, end func(node)) {
	listed := map[node]listing{h.authorizer: h.authorizer.listing()}
	end(h.authorizer)
	queued := h.send(h.connection, "50")
	Contains(t, h.requester.must("outbox", "list", "--json"), queued)
	listed[h.requester] = h.requester.listing()
	end(h.requester)

	// Each opens alone, so that nothing moves before it is compared. The second start is of a migrated home.
	for _, n := range h.nodes() {
		n.startAs(present(t))
		n.stillLists(listed[n])
		n.stop()
	}
	for _, n := range h.nodes() {
		n.startAs(present(t))
	}

	h.agree("tx", queued, "authorized")
	h.agree("tx", h.waiting, "pending")
	h.authorizer.must("tx", "approve", h.waiting)
	h.agree("tx", h.waiting, "authorized")
	h.agree("tx", h.send(h.connection, "40", "--idempotency-key", "once"), "authorized")
	Equal(t, h.authorizer.used(h.connection), "240")
	h.rejected(h.send(h.connection, "11"), "daily limit")
	h.agree("tx", h.send(h.connection, "10"), "authorized")

	h.authorizer.must("connection", "approve", h.undecided)
	h.agree("connection", h.undecided, "authorized")
	reader := client.New(h.authorizer.AdminURL, h.apiKey)
	defer reader.Close()
	OK(t, Err(reader.Status(t.Context())))
	for _, n := range h.nodes() {
		n.must("audit", "verify")
	}
}

func TestAReleasedBackupOpensWhole(t *testing.T) {
	onEachStore(t, func(t *testing.T, in store) {
		h := makeHistory(t, in)
		listed := map[node]listing{}
		backUp := func(n node) {
			listed[n] = n.listing()
			n.must("backup", n.Home+".backup")
			n.stop()
		}
		backUp(h.authorizer)
		queued := h.send(h.connection, "50")
		Contains(t, h.requester.must("outbox", "list", "--json"), queued)
		backUp(h.requester)

		// Each is restored alone: this is about what is stored, and not about what a restored node does next.
		for _, n := range h.nodes() {
			restored := present(t).home(t, "restored")
			restore := []string{"restore", n.Home + ".backup", "--key-file", filepath.Join(n.Home, "wallet.key")}
			restored.must(append(restore, in()...)...)
			restored.startAs(present(t))
			restored.stillLists(listed[n])
			restored.must("audit", "verify")
			restored.stop()
		}
	})
}

func TestTheReleaseRefusesOurKilledHomeByNameAndLosesNothing(t *testing.T) {
	old, now := released(t), present(t)
	t.Parallel()
	upgraded := old.start(t, "upgraded")
	upgraded.Kill()
	upgraded.startAs(now) // Its new format may be in the journal alone.
	for _, n := range []node{upgraded, now.start(t, "new")} {
		n.must("rate", "set", "EUR", "USD", "1.25")
		n.Kill()
		n.Binary = old.binary
		Contains(t, n.run("run"), "exit 1", "its format is 2", "upgrade agentd")
		n.startAs(now)
		Contains(t, n.must("rate", "list"), "1.25")
	}
}
