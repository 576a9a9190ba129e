package transport

import (
	"cmp"
	"errors"
	"math"
	"net/http"
	"strconv"
	"time"

	"github.com/gorilla/websocket"
	"golang.org/x/sync/semaphore"
)

// HandlerOptions configure [NewHandler].
type HandlerOptions struct {
	// Post takes one posted envelope and calls respond once. respond reports
	// whether the reply was written to a connection that was still open.
	Post func(r *http.Request, envelope []byte, respond func(Reply) bool)
	// Socket takes a new websocket, and returns when it has closed. Nil
	// refuses websockets.
	Socket func(r *http.Request, socket *Socket)
	// Acks tells websocket clients that "please_ack" is answered here.
	Acks bool
	// MaxSize bounds an envelope, in bytes. The default is 1 MiB.
	MaxSize int
	// MaxSockets bounds the open websockets. The default is 4096.
	MaxSockets int
	// Heartbeat is the time between a websocket's pings. The default is 30 seconds.
	Heartbeat time.Duration
}

type handler struct {
	HandlerOptions
	reader   *reader
	sockets  *semaphore.Weighted
	upgrader websocket.Upgrader
}

// NewHandler returns a DIDComm endpoint that takes posts and websockets at one
// address. Pages of any origin may call it: an envelope proves its own sender,
// and no cookie counts. It ignores Content-Type, which peers get wrong.
func NewHandler(options HandlerOptions) http.Handler {
	limit := cmp.Or(options.MaxSize, defaultMaxSize)
	return &handler{
		HandlerOptions: options,
		reader:         &reader{limit: limit, budget: semaphore.NewWeighted(max(32<<20, 4*int64(limit)))},
		sockets:        semaphore.NewWeighted(int64(cmp.Or(options.MaxSockets, 4096))),
		upgrader: websocket.Upgrader{
			HandshakeTimeout: writeTimeout,
			WriteBufferSize:  writeBufferSize,
			WriteBufferPool:  &writeBuffers,
			CheckOrigin:      func(*http.Request) bool { return true },
		},
	}
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	header.Set("Access-Control-Allow-Origin", "*")
	header.Set("Access-Control-Expose-Headers", "Retry-After")
	switch {
	case r.Method == http.MethodPost:
		h.post(w, r)
	case r.Method == http.MethodOptions:
		header.Set("Access-Control-Allow-Methods", "POST")
		header.Set("Access-Control-Allow-Headers", "*")
		header.Set("Access-Control-Max-Age", "86400")
		w.WriteHeader(http.StatusNoContent)
	case h.Socket != nil && websocket.IsWebSocketUpgrade(r):
		h.upgrade(w, r)
	default:
		header.Set("Allow", "POST, OPTIONS")
		http.Error(w, "this is a DIDComm endpoint: POST an envelope to it", http.StatusMethodNotAllowed)
	}
}

func (h *handler) post(w http.ResponseWriter, r *http.Request) {
	if r.ContentLength > int64(h.reader.limit) {
		http.Error(w, h.reader.tooLarge().Error(), http.StatusRequestEntityTooLarge)
		return
	}
	envelope, release, err := h.reader.read(r.Body)
	switch {
	case errors.Is(err, errTooLarge):
		http.Error(w, err.Error(), http.StatusRequestEntityTooLarge)
	case errors.Is(err, errBusy):
		write(w, Reply{Status: http.StatusServiceUnavailable, RetryAfter: time.Second, Body: []byte(err.Error())})
	case err != nil:
		http.Error(w, "the envelope did not arrive whole", http.StatusBadRequest)
	default:
		defer release()
		h.take(w, r, envelope)
	}
}

// take passes an envelope on, and answers even if the request's context has ended.
// Silence would go out as 200, and the sender would drop its message.
func (h *handler) take(w http.ResponseWriter, r *http.Request, envelope []byte) {
	var answered bool
	h.Post(r, envelope, func(reply Reply) bool {
		answered = true
		// The context also ends when the server stops, with the sender still there to read.
		open := r.Context().Err() == nil
		sent := write(w, reply) && http.NewResponseController(w).Flush() == nil
		return open && sent
	})
	if !answered && r.Context().Err() != nil {
		write(w, Reply{Status: http.StatusServiceUnavailable, RetryAfter: time.Second, Body: []byte("the envelope was not taken; send it again")})
	}
}

func write(w http.ResponseWriter, reply Reply) bool {
	header := w.Header()
	header.Set("Content-Length", strconv.Itoa(len(reply.Body)))
	if len(reply.Body) > 0 {
		header.Set("Content-Type", cmp.Or(reply.MediaType, "text/plain; charset=utf-8"))
		header.Set("X-Content-Type-Options", "nosniff")
	}
	if reply.RetryAfter > 0 {
		header.Set("Retry-After", strconv.Itoa(int(math.Ceil(reply.RetryAfter.Seconds()))))
	}
	w.WriteHeader(reply.Status)
	_, err := w.Write(reply.Body)
	return err == nil
}

func (h *handler) upgrade(w http.ResponseWriter, r *http.Request) {
	if !h.sockets.TryAcquire(1) {
		write(w, Reply{Status: http.StatusServiceUnavailable, RetryAfter: 5 * time.Second, Body: []byte("the limit of open websockets is reached")})
		return
	}
	defer h.sockets.Release(1)
	conn, err := h.upgrader.Upgrade(w, r, upgradeHeader(h.Acks, h.reader.limit))
	if err != nil {
		return // Upgrade has answered.
	}
	socket := newSocket(conn, r.Header, h.reader, h.Heartbeat)
	defer socket.Close()
	h.Socket(r, socket)
}
