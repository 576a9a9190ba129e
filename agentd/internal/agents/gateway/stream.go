package gateway

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/internal/a2a"
)

const (
	eventStream = "text/event-stream"
	// recheckEvery is how long a silent stream can outlast its credential.
	recheckEvery = time.Second

	// The codes of JSON-RPC errors: a server's own, and A2A's TaskNotFoundError.
	serverError  = -32000
	taskNotFound = -32001
)

func isStream(response *http.Response) bool {
	return strings.HasPrefix(strings.ToLower(response.Header.Get("Content-Type")), eventStream)
}

// rpcError returns a JSON-RPC error on one line. message is this package's own plain text.
func rpcError(call a2a.Call, code int, message string) string {
	id := call.ID.Clone()
	_ = id.Compact() // It is valid.
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":%s,"error":{"code":%d,"message":%q}}`, id, code, message)
}

// answerError answers a call as an agent would, which for a streaming method is by an event.
func answerError(w http.ResponseWriter, call a2a.Call, code int, message string) {
	answer, contentType := rpcError(call, code, message), "application/json"
	if call.Streams {
		answer, contentType = "data: "+answer+"\n\n", eventStream
	}
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	_, _ = io.WriteString(w, answer) // The caller has gone if this fails.
}

// A guarded stream lasts only as long as its caller's credential. That is checked
// before anything is passed on, and every second while the upstream is silent.
type guarded struct {
	source io.ReadCloser
	call   a2a.Call
	check  func() error
	// ended has the watcher's refusal, once it has closed the source.
	ended chan error
	stop  func()
	// tail is the last bytes that were passed on, and farewell what is left to say after a refusal.
	tail     []byte
	farewell io.Reader
}

func guard(source io.ReadCloser, call a2a.Call, check func() error) io.ReadCloser {
	done := make(chan struct{})
	g := &guarded{source: source, call: call, check: check, ended: make(chan error, 1), stop: sync.OnceFunc(func() { close(done) })}
	go g.watch(done)
	return g
}

func (g *guarded) watch(done <-chan struct{}) {
	ticker := time.NewTicker(recheckEvery)
	defer ticker.Stop()
	for {
		select {
		case <-done:
			return
		case <-ticker.C:
		}
		if err := g.check(); err != nil {
			g.ended <- err
			g.source.Close()
			return
		}
	}
}

func (g *guarded) Read(p []byte) (int, error) {
	if g.farewell != nil {
		return g.farewell.Read(p)
	}
	n, err := g.source.Read(p)
	var refusal error
	select {
	case refusal = <-g.ended:
	default:
		if n > 0 {
			refusal = g.check()
		}
	}
	if refusal != nil {
		g.farewell = strings.NewReader(g.lastEvent(refusal))
		return g.farewell.Read(p)
	}
	g.tail = append(g.tail, p[max(0, n-4):n]...)
	g.tail = g.tail[max(0, len(g.tail)-4):]
	return n, err
}

// lastEvent says why the stream ends. In the middle of an event it is empty, and the caller discards that event.
func (g *guarded) lastEvent(refusal error) string {
	if len(g.tail) > 0 && !bytes.HasSuffix(g.tail, []byte("\n\n")) && !bytes.HasSuffix(g.tail, []byte("\n\r\n")) {
		return ""
	}
	message := "the credential has expired or was revoked; subscribe again with a new one"
	if fault.Of(refusal).Status >= http.StatusInternalServerError {
		message = "the credential cannot be checked just now; subscribe again"
	}
	return "data: " + rpcError(g.call, serverError, message) + "\n\n"
}

func (g *guarded) Close() error {
	g.stop()
	return g.source.Close()
}
