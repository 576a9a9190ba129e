package integration

import (
	"bytes"
	"context"
	"io"
	"log"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gorilla/websocket"
)

const (
	drop = iota
	duplicate
	delay
	reorder
	cut
	noFault
)

var faultNames = []string{drop: "drop", duplicate: "duplicate", delay: "delay", reorder: "reorder", cut: "cut"}

// A faultyProxy stands in front of a node, and mistreats a fifth of the posts and frames.
type faultyProxy struct {
	*httptest.Server
	target string
	faulty *atomic.Bool
	caused [noFault]atomic.Int64

	mu     sync.Mutex
	random *rand.Rand
	faults int
}

func newFaultyProxy(t *testing.T, target string, faulty *atomic.Bool) *faultyProxy {
	p := &faultyProxy{target: target, faulty: faulty, random: rand.New(rand.NewPCG(*seed, 1))}
	p.Server = httptest.NewServer(p)
	t.Cleanup(p.Close)
	return p
}

func (p *faultyProxy) next() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.random.IntN(5) == 0 && p.faulty.Load() {
		fault := p.faults % noFault // The kinds take turns, so that a short run has each.
		p.faults++
		p.caused[fault].Add(1)
		return fault
	}
	return noFault
}

func (p *faultyProxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if websocket.IsWebSocketUpgrade(r) {
		p.relay(w, r)
		return
	}
	body, _ := io.ReadAll(r.Body)
	pass := func(w http.ResponseWriter) {
		again := r.Clone(context.WithoutCancel(r.Context()))
		again.Body = io.NopCloser(bytes.NewReader(body))
		proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: p.target})
		proxy.ErrorLog = log.New(io.Discard, "", 0)
		proxy.ServeHTTP(w, again)
	}
	switch p.next() {
	case drop:
		panic(http.ErrAbortHandler)
	case duplicate:
		pass(httptest.NewRecorder())
	case delay:
		time.Sleep(30 * time.Millisecond)
	case reorder: // The sender hears of a failure, and the message arrives after what follows.
		time.AfterFunc(50*time.Millisecond, func() { pass(httptest.NewRecorder()) })
		panic(http.ErrAbortHandler)
	case cut:
		pass(httptest.NewRecorder())
		panic(http.ErrAbortHandler)
	}
	pass(w)
}

func (p *faultyProxy) relay(w http.ResponseWriter, r *http.Request) {
	acks := http.Header{"Didcomm-Acks": {"true"}}
	far, _, err := websocket.DefaultDialer.Dial("ws://"+p.target+r.URL.Path, acks) //nolint:bodyclose // The socket is closed.
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadGateway)
		return
	}
	defer far.Close()
	near, err := new(websocket.Upgrader).Upgrade(w, r, acks)
	if err != nil {
		return
	}
	go p.copy(far, near)
	p.copy(near, far)
}

func (p *faultyProxy) copy(to, from *websocket.Conn) {
	defer to.Close()
	defer from.Close()
	var held [][]byte
	for {
		kind, frame, err := from.ReadMessage()
		frames, fault := [][]byte{frame}, p.next()
		switch {
		case err != nil || fault == cut:
			return
		case fault == drop || fault == reorder:
			if fault == reorder {
				held = append(held, frame)
			}
			// A node would wait 15 seconds for the acknowledgement before it did the same.
			_ = from.SetReadDeadline(time.Now().Add(300 * time.Millisecond))
			continue
		case fault == duplicate:
			frames = append(frames, frame)
		case fault == delay:
			time.Sleep(30 * time.Millisecond)
		}
		for _, frame := range append(frames, held...) {
			_ = to.WriteMessage(kind, frame) // The next read fails too.
		}
		held = nil
	}
}
