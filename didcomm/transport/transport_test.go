package transport_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/gorilla/websocket"

	"go.uber.org/goleak"

	"github.com/peeragent/agentd/didcomm/transport"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var echo = transport.HandlerOptions{
	MaxSize: 100 << 10,
	Acks:    true,
	Post: func(_ *http.Request, envelope []byte, respond func(transport.Reply) bool) {
		respond(transport.Reply{Status: http.StatusTooManyRequests, RetryAfter: 1500 * time.Millisecond, Body: envelope})
	},
	Socket: func(_ *http.Request, s *transport.Socket) {
		_ = s.Run(func(frame []byte, release func()) { _ = s.Send(frame); release() })
	},
}

func serve(t *testing.T, handler http.Handler, maxTLS uint16) (client *transport.Client, web, socket string) {
	server := httptest.NewUnstartedServer(handler)
	server.TLS = &tls.Config{MaxVersion: maxTLS}
	server.StartTLS()
	t.Cleanup(server.Close)
	roots := x509.NewCertPool()
	roots.AddCert(server.Certificate())
	client = transport.NewClient(transport.ClientOptions{Guard: transport.Guard{Loopback: true}, Roots: roots, Heartbeat: 100 * time.Millisecond})
	t.Cleanup(client.Close)
	return client, server.URL, strings.Replace(server.URL, "https", "wss", 1)
}

func TestPost(t *testing.T) {
	client, url, _ := serve(t, transport.NewHandler(echo), 0)
	largest := strings.Repeat("x", echo.MaxSize)
	reply := Must(client.Post(t.Context(), url, "text/anything", []byte(largest)))
	Equal(t, string(reply.Body), largest)
	Equal(t, reply.RetryAfter, 2*time.Second)
	Equal(t, Must(client.Post(t.Context(), url, "", []byte(largest+"x"))).Status, http.StatusRequestEntityTooLarge)
}

func TestAStoppingServerAcceptsNothingBySilence(t *testing.T) {
	ended, stop := context.WithCancel(t.Context())
	stop()
	silent := transport.HandlerOptions{Post: func(*http.Request, []byte, func(transport.Reply) bool) {}}
	for want, options := range map[int]transport.HandlerOptions{http.StatusTooManyRequests: echo, http.StatusServiceUnavailable: silent} {
		handler := transport.NewHandler(options)
		client, url, _ := serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			handler.ServeHTTP(w, r.WithContext(ended))
		}), 0)
		Equal(t, Must(client.Post(t.Context(), url, "", []byte("envelope"))).Status, want)
	}
}

func TestOnlyATemporaryRedirectIsFollowed(t *testing.T) {
	for redirect, want := range map[int]int{302: 302, 307: 200, 308: 308} {
		mux := http.NewServeMux()
		mux.Handle("/old", http.RedirectHandler("/new", redirect))
		mux.HandleFunc("/new", func(http.ResponseWriter, *http.Request) {})
		client, url, _ := serve(t, mux, 0)
		Equal(t, Must(client.Post(t.Context(), url+"/old", "", []byte("x"))).Status, want)
	}
}

func TestAnUnaskedPongConfirmsNothing(t *testing.T) {
	client, _, url := serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		conn := Must(new(websocket.Upgrader).Upgrade(w, r, nil))
		defer conn.Close()
		conn.SetPingHandler(func(string) error {
			return errors.Join(conn.WriteMessage(websocket.PongMessage, []byte("1893456000")), io.EOF)
		})
		_, _, _ = conn.ReadMessage()
	}), 0)
	socket := Must(client.Dial(t.Context(), url, false))
	go func() { _ = socket.Run(nil) }()
	Equal(t, socket.Confirm(t.Context()) != nil, true)
	<-socket.Done()
}

func TestOlderTLSIsRefused(t *testing.T) {
	client, web, socket := serve(t, transport.NewHandler(echo), tls.VersionTLS12)
	_, errPost := client.Post(t.Context(), web, "", nil)
	_, errDial := client.Dial(t.Context(), socket, false)
	Equal(t, errPost != nil && errDial != nil, true)
}

func TestSocket(t *testing.T) {
	client, _, url := serve(t, transport.NewHandler(echo), 0)
	socket := Must(client.Dial(t.Context(), url, false))
	Equal(t, socket.Acks(), true)
	frames, ended := make(chan string, 1), make(chan error)
	go func() { ended <- socket.Run(func(frame []byte, _ func()) { frames <- string(frame) }) }()
	OK(t, socket.Send([]byte("hello")))
	OK(t, socket.Confirm(t.Context()))
	Equal(t, <-frames, "hello")

	Equal(t, errors.Is(socket.Send(make([]byte, echo.MaxSize+1)), transport.ErrTooLarge), true)
	OK(t, socket.Send(make([]byte, echo.MaxSize)))
	Equal(t, len(<-frames), echo.MaxSize)
	socket.Close()
	Equal(t, <-ended != nil, true)
}

func TestAFrameOverTheLimitClosesItsSocket(t *testing.T) {
	server := httptest.NewServer(transport.NewHandler(echo))
	defer server.Close()
	conn, _, err := websocket.DefaultDialer.Dial("ws"+strings.TrimPrefix(server.URL, "http"), nil) //nolint:bodyclose // The socket is closed.
	OK(t, err)
	defer conn.Close()
	_ = conn.WriteMessage(websocket.TextMessage, make([]byte, echo.MaxSize+1))
	_, _, err = conn.ReadMessage()
	Equal(t, websocket.IsCloseError(err, websocket.CloseMessageTooBig), true)
}

func TestASilentSocketIsNoticed(t *testing.T) {
	deaf, stop := echo, make(chan struct{})
	defer close(stop)
	deaf.Socket = func(*http.Request, *transport.Socket) { <-stop }
	client, _, url := serve(t, transport.NewHandler(deaf), 0)
	socket := Must(client.Dial(t.Context(), url, false))
	go func() { _ = socket.Run(nil) }()
	OK(t, socket.Send([]byte("into the void")))
	Equal(t, socket.Confirm(t.Context()) != nil, true)
	<-socket.Done()
}

func TestRetryAfterInEachForm(t *testing.T) {
	for _, value := range []string{"7200", "99999999999999", time.Now().Add(2 * time.Hour).UTC().Format(http.TimeFormat)} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header()["Date"] = nil
			w.Header().Set("Retry-After", value)
			w.WriteHeader(http.StatusServiceUnavailable)
		}))
		client := transport.NewClient(transport.ClientOptions{Guard: transport.Guard{Loopback: true}})
		_, err := client.Dial(t.Context(), "ws"+server.URL[len("http"):], false)
		server.Close()
		refusal, _ := errors.AsType[transport.UpgradeError](err)
		Equal(t, refusal.RetryAfter > time.Hour, true)
	}
}
