package exchange_test

import (
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gorilla/websocket"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm/did"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/core"
)

func TestARefusedUpgradeIsNotRepeatedBeforeRetryAfter(t *testing.T) {
	for _, status := range []int{http.StatusServiceUnavailable, http.StatusTooManyRequests} {
		t.Run(fmt.Sprint(status), func(t *testing.T) {
			w := world.New(t)
			n := w.NewNode("B")
			var dials, posts atomic.Int32
			url := endpoint(t, func(out http.ResponseWriter, r *http.Request) {
				if r.Method == http.MethodPost {
					posts.Add(1)
					out.WriteHeader(http.StatusBadGateway)
					return
				}
				dials.Add(1)
				out.Header().Set("Retry-After", "600")
				out.WriteHeader(status)
			})
			p := w.Stranger(n)
			world.Pin(t, n, world.Become(p, "did:example:busy", did.Endpoint{URI: "ws" + url[len("http"):]}, did.Endpoint{URI: url}))
			say(t, n, p.DID, "later")
			heldUp(w, n, fmt.Sprint("answered ", status))
			for range 3 { // Neither the other endpoint's failures nor the peer's own messages end the wait.
				before := posts.Load()
				Eventually(t, true, func() bool {
					p.Send(p.Message(core.TypePingResponse, world.Object{}))
					return posts.Load() > before
				})
			}
			Equal(t, dials.Load(), 1)
			Eventually(t, true, func() bool {
				w.Advance(time.Minute)
				return dials.Load() > 1
			})
		})
	}
}

func TestARefusedFrameClosesTheSocketWithAReason(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	p := w.Stranger(n)
	for want, frame := range map[string][]byte{
		"1007 e.p.msg.invalid": []byte("nonsense"),
		"1008 A2A-001":         Must(p.Message(core.TypePing, world.Object{}).MarshalJSON()),
	} {
		s := world.Dial(t, p)
		s.Write(frame)
		_, _, err := s.ReadMessage()
		closed, ok := errors.AsType[*websocket.CloseError](err)
		Equal(t, ok, true)
		Contains(t, fmt.Sprint(closed.Code, " ", closed.Text), want)
	}
}

func TestAPeersCloseReasonShowsAsText(t *testing.T) {
	w := world.New(t)
	for _, acks := range []string{"true", "false"} {
		n := w.NewNode("B")
		url := endpoint(t, func(out http.ResponseWriter, r *http.Request) {
			conn, err := new(websocket.Upgrader).Upgrade(out, r, http.Header{"Didcomm-Acks": {acks}})
			if err != nil {
				return
			}
			defer conn.Close()
			_, _, _ = conn.ReadMessage()
			_ = conn.WriteMessage(websocket.CloseMessage, websocket.FormatCloseMessage(4001, "no account\x1b[2J"))
			_, _, _ = conn.ReadMessage()
		})
		p := w.Wallet(n)
		Must(n.SetPeer(t.Context(), p.DID, api.PeerSettings{URL: new("ws" + url[len("http"):])}))
		say(t, n, p.DID, "hello")
		heldUp(w, n, `code 4001, "no account\x1b[2J"`)
	}
}

func TestAReportOnASocketGetsNoReport(t *testing.T) {
	w := world.New(t)
	p := w.Stranger(w.NewNode("B"))
	s := world.Dial(t, p)
	ping := p.Message(core.TypePing, world.Object{})
	s.Write(p.Pack(p.Message(core.TypeProblem, world.Object{"code": "w.m.quota"})))
	s.Write(p.Pack(ping))
	_, first, err := s.ReadMessage()
	OK(t, err)
	Equal(t, p.Open(first).Message.ParentThread, ping.ID)
}
