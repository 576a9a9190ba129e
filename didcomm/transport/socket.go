package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/gorilla/websocket"
)

const (
	headerAcks      = "Didcomm-Acks"
	headerMaxSize   = "Didcomm-Max-Size"
	writeTimeout    = 10 * time.Second
	writeBufferSize = 16 << 10
)

// writeBuffers is shared so that an idle socket holds none.
var writeBuffers sync.Pool

// upgradeHeader returns what one end of a socket declares to the other.
func upgradeHeader(acks bool, maxSize int) http.Header {
	header := http.Header{headerMaxSize: {strconv.Itoa(maxSize)}}
	if acks {
		header.Set(headerAcks, "true")
	}
	return header
}

// ErrTooLarge is the error of a frame over the limit that the other end declared.
var ErrTooLarge = errors.New("the envelope is larger than the peer's limit")

// A Socket is a websocket that carries one envelope a frame. It pings the
// other end, and closes if that stays silent for two and a half heartbeats.
// Its owner must call Run; every other method is safe for concurrent use.
type Socket struct {
	conn      *websocket.Conn
	reader    *reader
	acks      bool
	maxSize   int // the other end's, or 0 if it declared none
	heartbeat time.Duration
	done      chan struct{}
	closeOnce sync.Once

	writing sync.Mutex

	mu     sync.Mutex
	pinger *time.Timer
	pings  uint64
	probes map[uint64]chan struct{} // Confirm calls, by the number of their ping
	// farewell is what the other end said when it closed.
	farewell string
}

func newSocket(conn *websocket.Conn, peer http.Header, r *reader, heartbeat time.Duration) *Socket {
	s := &Socket{
		conn:      conn,
		reader:    r,
		acks:      peer.Get(headerAcks) == "true",
		heartbeat: cmp.Or(heartbeat, 30*time.Second),
		done:      make(chan struct{}),
	}
	s.maxSize, _ = strconv.Atoi(peer.Get(headerMaxSize))
	conn.SetPongHandler(s.pong)
	conn.SetCloseHandler(s.closedByPeer)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pinger = time.AfterFunc(s.heartbeat, s.beat)
	return s
}

// Acks reports whether the other end declared that it answers "please_ack".
// If it did not, [Socket.Confirm] is the only sign that a frame arrived.
func (s *Socket) Acks() bool { return s.acks }

// Done is closed when the socket is.
func (s *Socket) Done() <-chan struct{} { return s.done }

// Run passes each frame to receive until the socket closes, and returns why it
// did. receive must call release, once, when it has finished with the frame.
func (s *Socket) Run(receive func(frame []byte, release func())) error {
	defer s.Close()
	for {
		if err := s.alive(); err != nil {
			return err
		}
		_, source, err := s.conn.NextReader()
		if err != nil {
			return err
		}
		frame, release, err := s.reader.read(source)
		if errors.Is(err, errTooLarge) {
			s.Refuse(http.StatusRequestEntityTooLarge, err.Error())
		} else if errors.Is(err, errBusy) {
			s.Refuse(http.StatusServiceUnavailable, err.Error())
		}
		if err != nil {
			return err
		}
		receive(frame, release)
	}
}

// Send writes one frame. Success does not mean that the frame arrived. Any
// failure but [ErrTooLarge] closes the socket.
func (s *Socket) Send(frame []byte) error {
	if s.maxSize > 0 && len(frame) > s.maxSize { // The other end would close, and hold up every other frame.
		return fmt.Errorf("%w of %d bytes", ErrTooLarge, s.maxSize)
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	err := s.conn.SetWriteDeadline(time.Now().Add(writeTimeout))
	if err == nil {
		err = s.conn.WriteMessage(websocket.TextMessage, frame)
	}
	if err != nil {
		s.Close()
	}
	return err
}

// Confirm returns once the other end has read every frame sent before it,
// which its answer to a ping shows.
func (s *Socket) Confirm(ctx context.Context) error {
	answered := make(chan struct{})
	s.mu.Lock()
	s.pings++
	number := s.pings
	if s.probes == nil {
		s.probes = map[uint64]chan struct{}{}
	}
	s.probes[number] = answered
	s.mu.Unlock()
	if err := s.control(websocket.PingMessage, strconv.AppendUint(nil, number, 10)); err != nil {
		return err
	}
	select {
	case <-answered:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-s.done:
		select {
		case <-answered:
			return nil
		default:
			return net.ErrClosed
		}
	}
}

// pong answers the probes up to its number, since RFC 6455 lets an endpoint
// answer only the latest of several pings.
func (s *Socket) pong(payload string) error {
	latest, _ := strconv.ParseUint(payload, 10, 64)
	s.mu.Lock()
	for number, answered := range s.probes {
		if number <= latest && latest <= s.pings { // A pong may also come unasked, with any payload.
			close(answered)
			delete(s.probes, number)
		}
	}
	s.mu.Unlock()
	return s.alive()
}

func (s *Socket) alive() error { return s.conn.SetReadDeadline(time.Now().Add(s.heartbeat * 5 / 2)) }

func (s *Socket) beat() {
	if s.control(websocket.PingMessage, nil) != nil {
		s.Close()
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pinger.Reset(s.heartbeat)
}

func (s *Socket) control(kind int, payload []byte) error {
	return s.conn.WriteControl(kind, payload, time.Now().Add(writeTimeout))
}

// Close closes the socket. It may be called more than once.
func (s *Socket) Close() { s.close(websocket.CloseGoingAway, "") }

func (s *Socket) close(code int, reason string) {
	s.closeOnce.Do(func() {
		close(s.done)
		s.mu.Lock()
		s.pinger.Stop()
		s.mu.Unlock()
		// The farewell is a courtesy, so it does not wait for a slow reader.
		_ = s.conn.WriteControl(websocket.CloseMessage,
			websocket.FormatCloseMessage(code, reason), time.Now().Add(50*time.Millisecond))
		s.conn.Close()
	})
}
