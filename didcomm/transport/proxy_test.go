package transport_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"github.com/peeragent/agentd/didcomm/transport"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

// wayTo says how a client would reach a URL, with a resolver and a dialer that open no socket.
func wayTo(t *testing.T, options transport.ProxyOptions, url string) string {
	names := map[string][]string{
		"peer.example.com": {"203.0.113.7"}, "six.example.com": {"2001:db8::1"}, "inside.example.com": {"10.0.0.2"},
		"both.example.com": {"203.0.113.7", "10.0.0.2"}, "partner.example.com": {"10.1.0.5"}, "here.example.com": {"127.0.0.1"},
	}
	ways := make(chan string, 2)
	guard := transport.Guard{Loopback: true, Ranges: []netip.Prefix{netip.MustParsePrefix("10.1.0.0/16")}}
	guard.LookUp = func(_ context.Context, _, host string) (addrs []netip.Addr, _ error) {
		for _, addr := range names[host] {
			addrs = append(addrs, netip.MustParseAddr(addr))
		}
		if addrs == nil {
			return nil, &net.DNSError{Name: host, Err: "no such host", IsNotFound: true}
		}
		return addrs, nil
	}
	guard.Dial = func(_ context.Context, _, address string) (net.Conn, error) {
		if !strings.HasSuffix(address, ":3128") {
			ways <- "direct " + address
			return nil, errDialled
		}
		near, far := net.Pipe()
		go func() {
			defer far.Close()
			request := Must(http.ReadRequest(bufio.NewReader(far)))
			ways <- request.Method + " " + request.Host
			fmt.Fprint(far, "HTTP/1.1 502 Bad Gateway\r\n\r\n")
		}()
		return near, nil
	}
	client := transport.NewClient(transport.ClientOptions{Guard: guard, Proxy: Must(transport.NewProxy(options))})
	way := func(err error) string {
		switch {
		case len(ways) > 0:
			return <-ways
		case errors.Is(err, transport.ErrForbidden):
			return "forbidden"
		}
		Contains(t, err.Error(), "no such host")
		return "unknown"
	}
	_, err := client.Post(t.Context(), url, "", nil)
	posted := way(err)
	_, err = client.Dial(t.Context(), "ws"+strings.TrimPrefix(url, "http"), false)
	Equal(t, way(err), posted)
	return posted
}

func TestTheGuardHoldsBehindAProxy(t *testing.T) {
	const proxy = "proxy.example.com:3128"
	for url, want := range map[string]struct{ byAddress, byName string }{
		"https://peer.example.com":     {"CONNECT 203.0.113.7:443", "CONNECT peer.example.com:443"},
		"https://six.example.com:8443": {"CONNECT [2001:db8::1]:8443", "CONNECT six.example.com:8443"},
		"https://both.example.com":     {"CONNECT 203.0.113.7:443", "forbidden"},
		"https://inside.example.com":   {"forbidden", "forbidden"},
		"http://peer.example.com":      {"forbidden", "forbidden"},
		"https://outside.example.com":  {"unknown", "CONNECT outside.example.com:443"},
		"http://outside.example.com":   {"unknown", "unknown"},
		"https://ledger.internal":      {"unknown", "unknown"},
		"https://ledger":               {"unknown", "unknown"},
		"https://0xa.2":                {"unknown", "unknown"},
		"http://here.example.com":      {"direct 127.0.0.1:80", "direct 127.0.0.1:80"},
	} {
		Equal(t, url+" "+wayTo(t, transport.ProxyOptions{URL: proxy}, url), url+" "+want.byAddress)
		Equal(t, url+" "+wayTo(t, transport.ProxyOptions{URL: proxy, Resolves: true}, url), url+" "+want.byName)
	}
	for _, except := range []string{"partner.example.com", ".example.com", "10.1.0.0/16"} {
		options := transport.ProxyOptions{URL: proxy, Except: []string{except}}
		Equal(t, wayTo(t, options, "https://partner.example.com"), "direct 10.1.0.5:443")
		Equal(t, wayTo(t, options, "https://inside.example.com"), "forbidden")
	}
}

func TestABadProxyURLIsNotQuoted(t *testing.T) {
	for _, url := range []string{"socks5://u:hunter2@proxy", "http://u:hunter2@", "http://u:hunter2#x@proxy", "http://u:hunter2@proxy/a.pac"} {
		_, err := transport.NewProxy(transport.ProxyOptions{URL: url})
		if err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: %v", url, err)
		}
	}
}
