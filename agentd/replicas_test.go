package agentd_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/internal/testsupport/pgtest"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

func TestReplicasAreOneNode(t *testing.T) {
	w := world.New(t)
	first, peer := w.NewNode("Bank", world.OnPostgreSQL(t)), w.NewNode("Peer")
	second := w.Vacant(first.Config.Store)
	Contains(t, Err(agentd.Init(t.Context(), second.Config, "")), "--join")
	Contains(t, Err(agentd.Join(t.Context(), second.Config, world.KeyFileOf(peer))), "does not unlock")
	Equal(t, Must(agentd.Join(t.Context(), second.Config, world.KeyFileOf(first))).DID, first.DID)
	second.Config.Name = "a replica that is named otherwise"
	second.Start()

	// A handshake, a marker, a rate and a socket, each begun at one replica and met at the other.
	a := w.Stranger(first).Agent()
	g := a.Greet()
	a.Endpoint = second.Endpoint
	Contains(t, a.Send(a.Step(g, aps.TypeAuth, a.Auth(g))), aps.TypeAuthResp)
	wallet := w.Wallet(first)
	Must(second.LimitPeer(t.Context(), wallet.DID, map[aps.Class]int{aps.Transact: 1}))
	m := world.TransferMessage(wallet, "", "1")
	wallet.Send(m)
	wallet.Endpoint = second.Endpoint
	Contains(t, wallet.Send(m), "202")
	Contains(t, wallet.Send(world.TransferMessage(wallet, "", "1")), "429")
	socket := world.Dial(t, wallet)
	socket.Claim()
	Must(first.RejectTransaction(t.Context(), m.ID, "from the other replica"))
	Contains(t, string(socket.Read().Body), "from the other replica")
	link := Must(first.ConsoleLink(t.Context())).URL
	Equal(t, fmt.Sprint(world.Fetch(t, "GET", strings.Replace(link, first.AdminURL, second.AdminURL, 1), "").Status, world.Fetch(t, "GET", link, "").Status), "303 401")

	var posts atomic.Int32
	hook := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { posts.Add(1) }))
	defer hook.Close()
	Must(first.AddWebhook(t.Context(), api.Webhook{URL: hook.URL, Types: []string{"transaction.authorized"}}))
	p := w.Pair(peer, first, world.Limited)
	rotated := Must(first.RotateKey(t.Context())).DID
	Eventually(t, rotated, func() string { return Must(second.Status(t.Context())).DID })
	Equal(t, p.Transfer("100").State, tap.Authorized)
	Eventually(t, 1, posts.Load)

	// The other replica takes over the outbox and the webhook.
	w.Quiet(peer)
	Eventually(t, "0", func() string {
		return regexp.MustCompile(`(?m)^agentd_webhook_lag_events (\d+)`).FindStringSubmatch(w.Metrics(second))[1]
	})
	first.Stop()
	Must(peer.SetPeer(t.Context(), rotated, api.PeerSettings{URL: &second.Endpoint}))
	Equal(t, p.Transfer("100").State, tap.Authorized)
	Contains(t, p.Transfer("100").Reason, "200 used")
	Eventually(t, 2, posts.Load)
	Must(second.TrustPeer(t.Context(), peer.DID, aps.Read))
	w.Grants(peer, second, aps.Transact, false)
}

func TestAWaitedSendKeepsItsIDWhenTheDatabaseGoesAway(t *testing.T) {
	url := pgtest.URL(t)
	proxy := Must(pgtest.NewProxy(t.Context(), url))
	t.Cleanup(proxy.Close)
	w := world.New(t)
	p := w.Pair(w.NewNode("A", world.Config(func(c *agentd.Config) { c.Store = proxy.URL })), w.NewNode("B"), world.Limited)
	w.Quiet(p.A, p.B)
	p.B.Stop()
	answer := make(chan api.Transaction)
	go func() {
		sent, err := p.A.SendTransaction(t.Context(), world.Transfer(p.Connection, "10"), time.Hour)
		if err != nil {
			t.Error(err)
		}
		answer <- sent
	}()
	Eventually(t, true, func() bool { // A failed delivery shows that the node has had its commit's answer.
		return strings.Contains(fmt.Sprint(Must(p.A.Outbox(t.Context(), api.Paging{}))), "not delivered yet")
	})
	proxy.Close()
	sent := <-answer
	Equal(t, fmt.Sprint(sent.State, " ", sent.Peer), fmt.Sprint(tap.Pending, " ", p.B.DID))

	p.A.Stop()
	p.A.Config.Store = url
	p.A.Start()
	p.B.Start()
	w.TxIs(p.A, sent.ID, tap.Authorized)
}
