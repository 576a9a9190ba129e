package agentd_test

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

	"github.com/gorilla/websocket"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/protocols/core"
	"github.com/peeragent/agentd/protocols/tap"
)

var behindNAT = config(func(c *agentd.Config) { c.Listen = agentd.NoListener })

func TestANodeWithNoListener(t *testing.T) {
	overEachCarrier(t, func(t *testing.T, w world, carrier agentdtest.Option) {
		a, b := w.node("A", carrier), w.node("B", carrier, behindNAT)
		w.mainJob(a, b)

		// It finds its way back after either side restarts and the session lapses.
		for _, restarted := range []*node{a, b} {
			restarted.Stop()
			w.Advance(2 * time.Hour)
			restarted.Start()
			Must(a.SendText(t.Context(), api.Text{Peer: b.DID, Content: "still there?"}))
			w.quietAfterOutage(a)
		}
		Equal(t, len(Must(b.Texts(t.Context(), api.Paging{})).Items), 2)
	})
}

// A socket is a wallet's own websocket to the node.
type socket struct {
	*websocket.Conn
	p *testpeer.Peer
}

func dial(t *testing.T, p *testpeer.Peer) socket {
	conn, response, err := websocket.DefaultDialer.Dial("ws"+strings.TrimPrefix(p.Endpoint, "http"), nil)
	OK(t, err)
	response.Body.Close()
	t.Cleanup(func() { conn.Close() })
	return socket{conn, p}
}

func (s socket) write(envelope []byte) { OK(s.p.TB, s.WriteMessage(websocket.TextMessage, envelope)) }

// read returns the next message. Reading is also what answers the node's pings.
func (s socket) read() *didcomm.Message {
	s.p.TB.Helper()
	OK(s.p.TB, s.SetReadDeadline(time.Now().Add(time.Minute)))
	_, frame, err := s.ReadMessage()
	OK(s.p.TB, err)
	return s.p.Open(frame).Message
}

// claim sends a ping that asks for the return route and an acknowledgement, and waits for that.
func (s socket) claim() (envelope []byte) {
	m := s.p.Message(core.TypePing, object{"response_requested": false})
	m.ReturnRoute, m.PleaseAck = "all", []string{""}
	envelope = s.p.Pack(m)
	s.write(envelope)
	Contains(s.p.TB, s.read().Ack, m.ID)
	return envelope
}

// drain keeps answering pings, and returns what else arrives.
func (s socket) drain() <-chan string {
	texts := make(chan string, 100)
	go func() {
		for {
			_, frame, err := s.ReadMessage()
			if err != nil {
				return
			}
			texts <- string(s.p.Open(frame).Message.Body)
		}
	}()
	return texts
}

func say(t *testing.T, n *node, to, content string) {
	Must(n.SendText(t.Context(), api.Text{Peer: to, Content: content}))
}

func TestAWalletsRepliesComeByItsSocket(t *testing.T) {
	w := newWorld(t)
	n := w.node("B")
	p, connection := w.connectWallet(n, limited)
	s := dial(t, p)
	m := transferMessage(p, connection, "100")
	m.ReturnRoute = "all"
	s.write(p.Pack(m))
	Contains(t, <-s.drain(), "#Authorize")
	w.quiet(n)
}

func TestAMessageWrittenToADeadSocketIsNotLost(t *testing.T) {
	w := newWorld(t)
	n := w.node("B")
	p := w.wallet(n)
	dead := dial(t, p)
	dead.claim()
	say(t, n, p.DID, "in flight")
	// The frame reaches the socket, whose owner never gets as far as the ping behind it.
	Must(dead.NetConn().Read(make([]byte, 1)))
	Equal(t, len(Must(n.Outbox(t.Context(), api.Paging{})).Items), 1)

	replacement := dial(t, p)
	replacement.claim()
	dead.Close()
	Contains(t, <-replacement.drain(), "in flight")
	w.quiet(n)
}

func TestTwoSocketsDoNotEvictEachOther(t *testing.T) {
	w := newWorld(t)
	n := w.node("B")
	p := w.wallet(n)
	older, newer := dial(t, p), dial(t, p)
	older.claim()
	newer.claim()
	onOlder := older.drain()
	say(t, n, p.DID, "first")
	Contains(t, <-newer.drain(), "first")
	w.quiet(n)
	newer.Close()
	say(t, n, p.DID, "second")
	Contains(t, <-onOlder, "second")
}

func TestAReplayClaimsNoSocket(t *testing.T) {
	w := newWorld(t)
	n := w.node("B")
	p := w.wallet(n)
	own, thief := dial(t, p), dial(t, p)
	thief.write(own.claim())
	Equal(t, thief.read().Type, core.TypeEmpty) // acknowledged again, and no more
	say(t, n, p.DID, "private")
	Contains(t, <-own.drain(), "private")
}

func TestLiveDeliveryIsOffUntilAskedFor(t *testing.T) {
	w := newWorld(t)
	n := w.node("B")
	p := w.wallet(n)
	s := dial(t, p)
	ask := func(messageType string, body object) string {
		m := p.Message(messageType, body)
		m.ReturnRoute = "all"
		s.write(p.Pack(m))
		return string(s.read().Body)
	}
	say(t, n, p.DID, "waiting")
	Contains(t, ask(core.TypeStatusRequest, object{}), `"message_count":1`, `"live_delivery":false`)
	Contains(t, ask(core.TypeStatusRequest, object{"recipient_did": n.DID}), `"message_count":0`)
	Contains(t, testpeer.Text(p.Collect()), "waiting")
	Contains(t, ask(core.TypeLiveDelivery, object{"live_delivery": true}), `"live_delivery":true`)
	say(t, n, p.DID, "live")
	Contains(t, <-s.drain(), "live")
}

func TestADeadSocketBlocksNoNewDial(t *testing.T) {
	w := newWorld(t)
	p := w.pair(limited, carrier("websocket"))
	for range 3 {
		p.B.Stop()
		p.B.Start()
		Equal(t, p.Transfer("1").State, tap.Authorized)
	}
}

func TestDeliveryFallsBackAcrossEndpointsAndHonoursRetryAfter(t *testing.T) {
	w := newWorld(t)
	n := w.node("B")
	p := w.stranger(n)
	var busyCalls atomic.Int32
	busy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		busyCalls.Add(1)
		w.Header().Set("Retry-After", "3600")
		w.WriteHeader(http.StatusServiceUnavailable)
	}))
	defer busy.Close()
	working, arrived := p.Listen()
	pin(t, n, become(p, "did:example:three", did.Endpoint{URI: "ws" + busy.URL[4:]}, did.Endpoint{URI: busy.URL}, did.Endpoint{URI: working}))
	say(t, n, p.DID, "third time lucky")
	Contains(t, string(p.Open(<-arrived).Message.Body), "third time lucky")
	Equal(t, busyCalls.Load(), 2)

	pin(t, n, become(p, "did:example:busy", did.Endpoint{URI: busy.URL}))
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
	w := newWorld(t)
	p := w.pair(limited)
	reached, release := make(chan bool, 100), make(chan struct{})
	silent := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		reached <- true
		<-release
	}))
	defer silent.Close()
	defer close(release)
	slow := w.stranger(p.A).DID
	Must(p.A.SetPeer(t.Context(), slow, api.PeerSettings{URL: &silent.URL}))
	say(t, p.A, slow, "anyone?")
	<-reached
	Equal(t, p.Transfer("1").State, tap.Authorized)
}

func TestARecipientBehindAMediator(t *testing.T) {
	w := newWorld(t)
	n := w.node("B")
	mediator := w.stranger(n)
	url, arrived := mediator.Listen()
	pin(t, n, become(mediator, "did:example:mediator", did.Endpoint{URI: url}))
	for i, endpoint := range []did.Endpoint{{URI: mediator.DID}, {URI: url, RoutingKeys: []string{mediator.Secrets[1].Key.ID}}} {
		p := w.stranger(n)
		pin(t, n, become(p, fmt.Sprint("did:example:wallet", i), endpoint))
		say(t, n, p.DID, "by way of")
		forward := Must(mediator.Packer.Unpack(t.Context(), <-arrived)).Message
		Contains(t, forward.Type+string(forward.Body), didcomm.TypeForward, p.DID)
		Contains(t, string(p.Open(Must(forward.Attachments[0].Content())).Message.Body), "by way of")
	}
}

func TestOneSocketCarriesSeveralDIDs(t *testing.T) {
	w := newWorld(t)
	n := w.node("B")
	first := dial(t, w.wallet(n))
	second := socket{first.Conn, w.wallet(n)}
	first.claim()
	second.claim()
	for _, s := range []socket{second, first} {
		Must(n.SendText(t.Context(), api.Text{Peer: s.p.DID, Content: "for " + s.p.DID}))
		Contains(t, string(s.read().Body), "for "+s.p.DID)
	}
}

func TestANodeWithNoListenerSendsToAPeerWithNoPickup(t *testing.T) {
	w := newWorld(t)
	n := w.node("B", behindNAT)
	p := w.wallet(n)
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
		Eventually(t, true, func() bool { return refused.Load() > round })
		w.Advance(time.Hour)
	}
	Must(n.SendText(t.Context(), api.Text{Peer: p.DID, Content: "hello"}))
	Eventually(t, 1, taken.Load)
}

func TestANodeWithNoListenerLosesNothingToItsOwnRate(t *testing.T) {
	w, ctx := newWorld(t), t.Context()
	a, b := w.node("A", carrier("http")), w.node("B", carrier("http"), behindNAT)
	invitation := Must(a.CreateInvitation(ctx, api.InvitationRequest{Connection: &api.ConnectionTerms{For: customer}, Plain: true, To: b.DID}))
	id := Must(b.AcceptInvitation(ctx, api.Acceptance{Invitation: invitation.URL, Plain: true})).Connection.ID
	Must(b.ApproveConnection(ctx, id, api.ConnectionApproval{}))
	for range 5 { // two more than the burst
		Must(a.SendTransaction(ctx, transfer(id, "1"), 0))
	}
	Eventually(t, 5, func() int {
		w.Advance(time.Second)
		return len(Must(a.Transactions(ctx, api.ThreadFilter{State: tap.Authorized})).Items)
	})
}

func TestAMessageOverThePeersLimitHoldsUpNoOther(t *testing.T) {
	overEachCarrier(t, func(t *testing.T, w world, carrier agentdtest.Option) {
		a, b := w.node("A", carrier), w.node("B", carrier, config(func(c *agentd.Config) { c.Limits.EnvelopeBytes = 16 << 10 }))
		w.Pair(a, b, limited)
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
