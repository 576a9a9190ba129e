package exchange_test

import (
	"crypto/tls"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm/did"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
)

// A forwardProxy tunnels to loopback for callers that have its password.
type forwardProxy struct {
	host    string
	mu      sync.Mutex
	targets []string
}

func newForwardProxy(t *testing.T, password string) *forwardProxy {
	p := new(forwardProxy)
	var tunnels sync.WaitGroup
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		login := &http.Request{Header: http.Header{"Authorization": r.Header["Proxy-Authorization"]}}
		if _, given, _ := login.BasicAuth(); given != password {
			w.WriteHeader(http.StatusProxyAuthRequired)
			return
		}
		if r.Method != http.MethodConnect || !strings.HasPrefix(r.Host, "127.0.0.1:") {
			w.WriteHeader(http.StatusForbidden)
			return
		}
		far, err := new(net.Dialer).DialContext(r.Context(), "tcp", r.Host)
		if err != nil {
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		p.mu.Lock()
		p.targets = append(p.targets, r.Host)
		p.mu.Unlock()
		near, _, _ := http.NewResponseController(w).Hijack()
		fmt.Fprint(near, "HTTP/1.1 200 Connection established\r\n\r\n")
		for _, ends := range [][2]net.Conn{{near, far}, {far, near}} {
			tunnels.Go(func() {
				_, _ = io.Copy(ends[0], ends[1])
				ends[0].Close()
			})
		}
	}))
	t.Cleanup(func() {
		server.Close()
		tunnels.Wait()
	})
	p.host = server.Listener.Addr().String()
	return p
}

func (p *forwardProxy) carried() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return strings.Join(p.targets, " ")
}

func TestANodeReachesItsPeerThroughAProxy(t *testing.T) {
	world.OverEachCarrier(t, func(t *testing.T, w world.World, carrier agentdtest.Option) {
		proxy := newForwardProxy(t, "p@ss")
		a := w.NewNode("A", carrier, agentdtest.WithConfig(func(c *agentd.Config) {
			c.Listen, c.Network.Proxy = agentd.NoListener, "http://node:hunter2@"+proxy.host
			c.Network.AllowRanges = []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}
		}))
		b := w.NewNode("B", carrier)
		Must(a.SetPeer(t.Context(), b.DID, api.PeerSettings{URL: &b.Endpoint}))
		steps, found := firstFailure(w, a, b.DID)
		Contains(t, steps+found, "FAIL endpoint", "407", "password in network.proxy")
		Equal(t, strings.Contains(found, "hunter2"), false)

		a.Stop()
		a.Config.Network.Proxy = "http://node:p%40ss@" + proxy.host
		a.Start()
		Equal(t, Must(a.Ping(t.Context(), b.DID)).Peer, b.DID)
		Contains(t, proxy.carried(), Must(url.Parse(b.Endpoint)).Host)
	})
}

func TestTLS12IsForTheNamedPlainPeerAlone(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	var document atomic.Pointer[did.Document]
	var posts atomic.Int32
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodGet {
			_ = json.NewEncoder(w).Encode(document.Load())
			return
		}
		if r.Method == http.MethodPost {
			posts.Add(1)
		}
		w.WriteHeader(http.StatusAccepted)
	}))
	server.TLS = &tls.Config{MaxVersion: tls.VersionTLS12}
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	t.Cleanup(server.Close)
	authority := filepath.Join(t.TempDir(), "ca.pem")
	OK(t, os.WriteFile(authority, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600))
	n := w.NewNode("N", agentdtest.WithConfig(func(c *agentd.Config) { c.TLS.CA = authority }))

	id := "did:web:" + strings.ReplaceAll(server.Listener.Addr().String(), ":", "%3A")
	document.Store(world.Become(w.Stranger(n), id, did.Endpoint{URI: server.URL}))
	yes, no := new(true), new(false)
	_, err := n.SetPeer(ctx, id, api.PeerSettings{TLS12: yes})
	Contains(t, fmt.Sprint(err), "APS peers need TLS 1.3")

	Must(n.SetPeer(ctx, id, api.PeerSettings{Plain: yes}))
	steps, found := firstFailure(w, n, id)
	Contains(t, steps+found, "FAIL resolve", "--tls12")

	Equal(t, Must(n.SetPeer(ctx, id, api.PeerSettings{TLS12: yes})).TLS12, true)
	_, found = firstFailure(w, n, id)
	Equal(t, found, "")
	Equal(t, posts.Load(), 1)

	// The connection that is open for that peer serves no other.
	for _, plain := range []*bool{yes, no} {
		other := w.Stranger(n).DID
		Must(n.SetPeer(ctx, other, api.PeerSettings{URL: &server.URL, Plain: plain}))
		steps, _ = firstFailure(w, n, other)
		Contains(t, steps, "FAIL tls")
	}
	Equal(t, Must(n.SetPeer(ctx, id, api.PeerSettings{Plain: no})).TLS12, false)
	steps, _ = firstFailure(w, n, id)
	Contains(t, steps, "FAIL")
	Equal(t, posts.Load(), 1)
}
