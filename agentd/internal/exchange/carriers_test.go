package exchange_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/core"
	"github.com/peeragent/agentd/protocols/tap"
)

var behindNAT = world.Config(func(c *agentd.Config) { c.Listen = agentd.NoListener })

func TestANodeWithNoListener(t *testing.T) {
	world.OverEachCarrier(t, func(t *testing.T, w world.World, carrier agentdtest.Option) {
		a, b := w.NewNode("A", carrier), w.NewNode("B", carrier, behindNAT)
		w.MainJob(a, b)

		// It finds its way back after either side restarts and the session lapses.
		for _, restarted := range []*world.Node{a, b} {
			restarted.Stop()
			w.Advance(2 * time.Hour)
			restarted.Start()
			Must(a.SendText(t.Context(), api.Text{Peer: b.DID, Content: "still there?"}))
			w.QuietAfterOutage(a)
		}
		Equal(t, len(Must(b.Texts(t.Context(), api.Paging{})).Items), 2)
	})
}

func say(t *testing.T, n *world.Node, to, content string) {
	Must(n.SendText(t.Context(), api.Text{Peer: to, Content: content}))
}

func TestAWalletsRepliesComeByItsSocket(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	p, connection := w.ConnectWallet(n, world.Limited)
	s := world.Dial(t, p)
	m := world.TransferMessage(p, connection, "100")
	m.ReturnRoute = "all"
	s.Write(p.Pack(m))
	Contains(t, <-s.Drain(), "#Authorize")
	w.Quiet(n)
}

func TestAMessageWrittenToADeadSocketIsNotLost(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	p := w.Wallet(n)
	dead := world.Dial(t, p)
	dead.Claim()
	say(t, n, p.DID, "in flight")
	// The frame reaches the socket, whose owner never gets as far as the ping behind it.
	Must(dead.NetConn().Read(make([]byte, 1)))
	Equal(t, len(Must(n.Outbox(t.Context(), api.Paging{})).Items), 1)

	replacement := world.Dial(t, p)
	replacement.Claim()
	dead.Close()
	Contains(t, <-replacement.Drain(), "in flight")
	w.Quiet(n)
}

func TestTwoSocketsDoNotEvictEachOther(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	p := w.Wallet(n)
	older, newer := world.Dial(t, p), world.Dial(t, p)
	older.Claim()
	newer.Claim()
	onOlder := older.Drain()
	say(t, n, p.DID, "first")
	Contains(t, <-newer.Drain(), "first")
	w.Quiet(n)
	newer.Close()
	say(t, n, p.DID, "second")
	Contains(t, <-onOlder, "second")
}

func TestAReplayClaimsNoSocket(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	p := w.Wallet(n)
	own, thief := world.Dial(t, p), world.Dial(t, p)
	thief.Write(own.Claim())
	Equal(t, thief.Read().Type, core.TypeEmpty) // acknowledged again, and no more
	say(t, n, p.DID, "private")
	Contains(t, <-own.Drain(), "private")
}

func TestLiveDeliveryIsOffUntilAskedFor(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	p := w.Wallet(n)
	s := world.Dial(t, p)
	ask := func(messageType string, body world.Object) string {
		m := p.Message(messageType, body)
		m.ReturnRoute = "all"
		s.Write(p.Pack(m))
		return string(s.Read().Body)
	}
	say(t, n, p.DID, "waiting")
	Contains(t, ask(core.TypeStatusRequest, world.Object{}), `"message_count":1`, `"live_delivery":false`)
	Contains(t, ask(core.TypeStatusRequest, world.Object{"recipient_did": n.DID}), `"message_count":0`)
	Contains(t, testpeer.Text(p.Collect()), "waiting")
	Contains(t, ask(core.TypeLiveDelivery, world.Object{"live_delivery": true}), `"live_delivery":true`)
	say(t, n, p.DID, "live")
	Contains(t, <-s.Drain(), "live")
}

func TestADeadSocketBlocksNoNewDial(t *testing.T) {
	w := world.New(t)
	p := w.NewPair(world.Limited, world.Carrier("websocket"))
	for range 3 {
		p.B.Stop()
		p.B.Start()
		Equal(t, p.Transfer("1").State, tap.Authorized)
	}
}

func TestDeliveryFallsBackAcrossEndpointsAndHonoursRetryAfter(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	p := w.Stranger(n)
	var busyCalls atomic.Int32
	busy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		busyCalls.Add(1)
		w.Header().Set("Retry-After", "3600")
		w.WriteHeader(http.StatusServiceUnavailable)
	}))
	defer busy.Close()
	working, arrived := p.Listen()
	world.Pin(t, n, world.Become(p, "did:example:three", did.Endpoint{URI: "ws" + busy.URL[4:]}, did.Endpoint{URI: busy.URL}, did.Endpoint{URI: working}))
	say(t, n, p.DID, "third time lucky")
	Contains(t, string(p.Open(<-arrived).Message.Body), "third time lucky")
	Equal(t, busyCalls.Load(), 2)

	world.Pin(t, n, world.Become(p, "did:example:busy", did.Endpoint{URI: busy.URL}))
	say(t, n, p.DID, "later")
	Eventually(t, true, func() bool {
		return strings.Contains(fmt.Sprint(Must(n.Outbox(t.Context(), api.Paging{}))), "answered 503")
	})
	w.Advance(59 * time.Minute)
	say(t, n, "did:example:three", "and no other peer waits")
	<-arrived
	Equal(t, busyCalls.Load(), 3)
	w.Advance(time.Minute)
	Eventually(t, 4, busyCalls.Load)
}

func TestAPeerThatNeverAnswersDelaysNoOther(t *testing.T) {
	w := world.New(t)
	p := w.NewPair(world.Limited)
	reached, release := make(chan bool, 100), make(chan struct{})
	silent := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		reached <- true
		<-release
	}))
	defer silent.Close()
	defer close(release)
	slow := w.Stranger(p.A).DID
	Must(p.A.SetPeer(t.Context(), slow, api.PeerSettings{URL: &silent.URL}))
	say(t, p.A, slow, "anyone?")
	<-reached
	Equal(t, p.Transfer("1").State, tap.Authorized)
}

func TestARecipientBehindAMediator(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	mediator := w.Stranger(n)
	url, arrived := mediator.Listen()
	world.Pin(t, n, world.Become(mediator, "did:example:mediator", did.Endpoint{URI: url}))
	for i, endpoint := range []did.Endpoint{{URI: mediator.DID}, {URI: url, RoutingKeys: []string{mediator.Secrets[1].Key.ID}}} {
		p := w.Stranger(n)
		world.Pin(t, n, world.Become(p, fmt.Sprint("did:example:wallet", i), endpoint))
		say(t, n, p.DID, "by way of")
		forward := Must(mediator.Packer.Unpack(t.Context(), <-arrived)).Message
		Contains(t, forward.Type+string(forward.Body), didcomm.TypeForward, p.DID)
		Equal(t, forward.Attachments[0].ID != "", true)
		Contains(t, string(p.Open(Must(forward.Attachments[0].Content())).Message.Body), "by way of")
	}
}

func TestOneSocketCarriesSeveralDIDs(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	first := world.Dial(t, w.Wallet(n))
	second := world.Socket{Conn: first.Conn, Peer: w.Wallet(n)}
	first.Claim()
	second.Claim()
	for _, s := range []world.Socket{second, first} {
		Must(n.SendText(t.Context(), api.Text{Peer: s.Peer.DID, Content: "for " + s.Peer.DID}))
		Contains(t, string(s.Read().Body), "for "+s.Peer.DID)
	}
}

func TestANodeWithNoListenerSendsToAPeerWithNoPickup(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B", behindNAT)
	p := w.Wallet(n)
	var refused, taken atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(out http.ResponseWriter, r *http.Request) {
		if envelope, err := io.ReadAll(r.Body); err == nil && p.Open(envelope).Message.Type == core.TypeBasicMessage {
			taken.Add(1)
		} else {
			refused.Add(1)
			out.WriteHeader(http.StatusBadRequest)
		}
	}))
	defer server.Close()
	defer n.Stop()
	Must(n.SetPeer(t.Context(), p.DID, api.PeerSettings{URL: &server.URL}))
	for round := range int32(3) {
		Eventually(t, true, func() bool {
			asked := refused.Load() > round
			w.Advance(time.Hour) // The node may start its back-off only after an earlier jump.
			return asked
		})
	}
	Must(n.SendText(t.Context(), api.Text{Peer: p.DID, Content: "hello"}))
	Eventually(t, 1, taken.Load)
}

func TestANodeWithNoListenerLosesNothingToItsOwnRate(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	a, b := w.NewNode("A", world.Carrier("http")), w.NewNode("B", world.Carrier("http"), behindNAT)
	invitation := Must(a.CreateInvitation(ctx, api.InvitationRequest{Connection: &api.ConnectionTerms{For: world.Customer}, Plain: true, To: b.DID}))
	id := Must(b.AcceptInvitation(ctx, api.Acceptance{Invitation: invitation.URL, Plain: true})).Connection.ID
	Must(b.ApproveConnection(ctx, id, api.ConnectionApproval{}))
	w.ConnectionIs(a, id, tap.Authorized)
	for range 5 { // two more than the burst
		Must(a.SendTransaction(ctx, world.Transfer(id, "1"), 0))
	}
	Eventually(t, 5, func() int {
		w.Advance(time.Second)
		return len(Must(a.Transactions(ctx, api.ThreadFilter{State: tap.Authorized})).Items)
	})
}

func TestAMessageOverThePeersLimitHoldsUpNoOther(t *testing.T) {
	world.OverEachCarrier(t, func(t *testing.T, w world.World, carrier agentdtest.Option) {
		a, b := w.NewNode("A", carrier), w.NewNode("B", carrier, world.Config(func(c *agentd.Config) { c.Limits.EnvelopeBytes = 16 << 10 }))
		w.Pair(a, b, world.Limited)
		for _, content := range []string{strings.Repeat("x", 10<<10), "short"} {
			Must(a.SendText(t.Context(), api.Text{Peer: b.DID, Content: content}))
		}
		Eventually(t, "1 delivered, 1 too large", func() string {
			w.Advance(time.Second)
			queued := slices.DeleteFunc(Must(a.Outbox(t.Context(), api.Paging{})).Items, func(q api.Queued) bool {
				return !strings.Contains(q.Problem, "the peer's limit of 16384 bytes") && !strings.Contains(q.Problem, "413")
			})
			return fmt.Sprintf("%d delivered, %d too large", len(Must(b.Texts(t.Context(), api.Paging{})).Items), len(queued))
		})
	})
}
