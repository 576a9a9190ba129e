package world

import (
	"strings"
	"testing"
	"time"

	"github.com/gorilla/websocket"

	"github.com/peeragent/agentd/didcomm"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/protocols/core"
)

// A Socket is a wallet's own websocket to the node.
type Socket struct {
	*websocket.Conn
	Peer *testpeer.Peer
}

// Dial opens a websocket to p's node, which lasts as long as the test.
func Dial(t *testing.T, p *testpeer.Peer) Socket {
	conn, response, err := websocket.DefaultDialer.Dial("ws"+strings.TrimPrefix(p.Endpoint, "http"), nil)
	OK(t, err)
	response.Body.Close()
	t.Cleanup(func() { conn.Close() })
	return Socket{conn, p}
}

// Write sends an envelope.
func (s Socket) Write(envelope []byte) {
	OK(s.Peer.TB, s.WriteMessage(websocket.TextMessage, envelope))
}

// Read returns the next message. Reading is also what answers the node's pings.
func (s Socket) Read() *didcomm.Message {
	s.Peer.TB.Helper()
	OK(s.Peer.TB, s.SetReadDeadline(time.Now().Add(time.Minute)))
	_, frame, err := s.ReadMessage()
	OK(s.Peer.TB, err)
	return s.Peer.Open(frame).Message
}

// Claim sends a ping that asks for the return route and an acknowledgement, and waits for that.
func (s Socket) Claim() (envelope []byte) {
	m := s.Peer.Message(core.TypePing, Object{"response_requested": false})
	m.ReturnRoute, m.PleaseAck = "all", []string{""}
	envelope = s.Peer.Pack(m)
	s.Write(envelope)
	Contains(s.Peer.TB, s.Read().Ack, m.ID)
	return envelope
}

// Drain keeps answering pings, and returns what else arrives.
func (s Socket) Drain() <-chan string {
	texts := make(chan string, 100)
	go func() {
		for {
			_, frame, err := s.ReadMessage()
			if err != nil {
				return
			}
			texts <- string(s.Peer.Open(frame).Message.Body)
		}
	}()
	return texts
}
