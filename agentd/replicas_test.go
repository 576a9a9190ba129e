package agentd_test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/internal/testsupport/pgtest"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// TestEverythingOnPostgreSQL runs this package's tests again, with every node on that back end.
func TestEverythingOnPostgreSQL(t *testing.T) {
	if *onPostgres {
		t.Skip("this is that run")
	}
	again := exec.CommandContext(t.Context(), os.Args[0], "-postgres", "-rapid.checks", "3", "-test.timeout", "9m")
	again.Env = append(os.Environ(), "AGENTD_TEST_POSTGRES="+pgtest.Shared(t).URL)
	if output, err := again.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
}

func shared(t *testing.T) agentdtest.Option {
	url := pgtest.URL(t)
	return config(func(c *agentd.Config) { c.Store = url })
}

// vacant returns a stopped node with an empty home, for a test to fill.
func (w world) vacant(store string) *node {
	n := w.Node("vacant")
	n.Stop()
	OK(w.t, os.RemoveAll(n.Config.Home))
	n.Config.Store = store
	return n
}

func keyFileOf(n *node) string { return filepath.Join(n.Config.Home, "wallet.key") }

func TestReplicasAreOneNode(t *testing.T) {
	w := newWorld(t)
	first, peer := w.node("Bank", shared(t)), w.node("Peer")
	second := w.vacant(first.Config.Store)
	Contains(t, Err(agentd.Init(t.Context(), second.Config, "")), "--join")
	Contains(t, Err(agentd.Join(t.Context(), second.Config, keyFileOf(peer))), "does not unlock")
	Equal(t, Must(agentd.Join(t.Context(), second.Config, keyFileOf(first))).DID, first.DID)
	second.Config.Name = "a replica that is named otherwise"
	second.Start()

	// A handshake, a marker, a rate and a socket, each begun at one replica and met at the other.
	a := w.stranger(first).Agent()
	g := a.Greet()
	a.Endpoint = second.Endpoint
	Contains(t, a.Send(a.Step(g, aps.TypeAuth, a.Auth(g))), aps.TypeAuthResp)
	wallet := w.wallet(first)
	Must(second.LimitPeer(t.Context(), wallet.DID, map[aps.Class]int{aps.Transact: 1}))
	m := transferMessage(wallet, "", "1")
	wallet.Send(m)
	wallet.Endpoint = second.Endpoint
	Contains(t, wallet.Send(m), "202")
	Contains(t, wallet.Send(transferMessage(wallet, "", "1")), "429")
	socket := dial(t, wallet)
	socket.claim()
	Must(first.RejectTransaction(t.Context(), m.ID, "from the other replica"))
	Contains(t, string(socket.read().Body), "from the other replica")
	link := Must(first.ConsoleLink(t.Context())).URL
	Equal(t, fmt.Sprint(fetch(t, "GET", strings.Replace(link, first.AdminURL, second.AdminURL, 1), "").Status, fetch(t, "GET", link, "").Status), "303 401")

	var posts atomic.Int32
	hook := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { posts.Add(1) }))
	defer hook.Close()
	Must(first.AddWebhook(t.Context(), api.Webhook{URL: hook.URL, Types: []string{"transaction.authorized"}}))
	p := w.Pair(peer, first, limited)
	rotated := Must(first.RotateKey(t.Context())).DID
	Eventually(t, rotated, func() string { return Must(second.Status(t.Context())).DID })
	Equal(t, p.Transfer("100").State, tap.Authorized)
	Eventually(t, 1, posts.Load)

	// The other replica takes over the outbox and the webhook.
	w.quiet(peer)
	Eventually(t, "0", func() string {
		return regexp.MustCompile(`(?m)^agentd_webhook_lag_events (\d+)`).FindStringSubmatch(w.metrics(second))[1]
	})
	first.Stop()
	Must(peer.SetPeer(t.Context(), rotated, api.PeerSettings{URL: &second.Endpoint}))
	Equal(t, p.Transfer("100").State, tap.Authorized)
	Contains(t, p.Transfer("100").Reason, "200 used")
	Eventually(t, 2, posts.Load)
	Must(second.TrustPeer(t.Context(), peer.DID, aps.Read))
	w.grants(peer, second, aps.Transact, false)
}

func (w world) metrics(n *node) string {
	_, key := w.key(n, rand.Text(), "read")
	return fetch(w.t, "GET", n.AdminURL+"/metrics", "", "Authorization", key).Body
}

func TestABackupMovesANodeBetweenBackEnds(t *testing.T) {
	w := newWorld(t)
	p := w.Pair(w.Node("A"), w.Node("B"), limited)
	for i, store := range []string{pgtest.URL(t), ""} {
		Equal(t, p.Transfer("100").State, tap.Authorized)
		w.quiet(p.A, p.B)
		var file bytes.Buffer
		OK(t, p.B.Backup(t.Context(), &file))
		p.B.Stop()
		moved := w.vacant(store)
		Must(agentd.Restore(t.Context(), moved.Config, bytes.NewReader(file.Bytes()), keyFileOf(p.B)))
		Equal(t, Must(agentd.LoadConfig(moved.Config.Home)).Store, store)
		durable := regexp.MustCompile(`(?m)^(tmp_replicas|wallet|checkpoints) .*\n`)
		Equal(t, durable.ReplaceAllString(dumpState(t, moved), ""), durable.ReplaceAllString(dumpState(t, p.B), ""))
		if store != "" {
			Contains(t, Err(agentd.Restore(t.Context(), w.vacant(store).Config, bytes.NewReader(file.Bytes()), keyFileOf(p.B))), "is not empty")
		}
		moved.Config.Listen, p.B = p.B.Config.Listen, moved
		p.B.Start()
		Equal(t, w.used(p.B, p.Connection), fmt.Sprint(100*(i+1)))
	}
	Contains(t, p.Transfer("100").Reason, "200 used")
	Equal(t, Must(p.B.VerifyAudit(t.Context())).Valid, true)
}
