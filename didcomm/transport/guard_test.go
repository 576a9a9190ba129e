package transport_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"testing"

	"github.com/peeragent/agentd/didcomm/transport"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

var errDialled = errors.New("dialled")

// fake gives a guard a resolver and a dialer that open no socket.
func fake(guard transport.Guard, names map[string][]string, dial func(address string) (net.Conn, error)) *transport.Client {
	guard.LookUp = func(_ context.Context, _, host string) (addrs []netip.Addr, _ error) {
		for _, addr := range names[host] {
			addrs = append(addrs, netip.MustParseAddr(addr))
		}
		return addrs, nil
	}
	guard.Dial = func(_ context.Context, _, address string) (net.Conn, error) { return dial(address) }
	return transport.NewClient(transport.ClientOptions{Guard: guard})
}

func TestGuard(t *testing.T) {
	listed := transport.Guard{Loopback: true, Ranges: []netip.Prefix{netip.MustParsePrefix("10.1.0.0/16")}}
	type reach struct{ byDefault, ifListed, withoutTLS bool }
	for addr, want := range map[string]reach{
		"203.0.113.7": {true, true, false}, "2001:db8::1": {true, true, false},
		"127.0.0.1": {false, true, true}, "::1": {false, true, true}, "::ffff:127.0.0.2": {false, true, true},
		"10.1.2.3": {false, true, false}, "10.2.0.1": {}, "192.168.0.1": {}, "172.16.0.1": {}, "169.254.0.9": {},
		"100.64.0.1": {}, "0.0.0.0": {}, "::": {}, "fe80::1%eth0": {}, "fd00::1": {}, "224.0.0.1": {},
		"::ffff:10.2.0.1": {}, "64:ff9b::a02:1": {}, "2002:a02:1::": {},
	} {
		reaches := func(guard transport.Guard, web, socket string) bool {
			client := fake(guard, map[string][]string{"peer.example": {addr}}, func(string) (net.Conn, error) { return nil, errDialled })
			_, errPost := client.Post(t.Context(), web+"://peer.example", "", nil)
			_, errDial := client.Dial(t.Context(), socket+"://peer.example", false)
			Equal(t, errors.Is(errPost, errDialled), errors.Is(errDial, errDialled))
			Equal(t, errors.Is(errPost, errDialled), !errors.Is(errPost, transport.ErrForbidden))
			return errors.Is(errPost, errDialled)
		}
		got := reach{reaches(transport.Guard{}, "https", "wss"), reaches(listed, "https", "wss"), reaches(listed, "http", "ws")}
		if got != want {
			t.Errorf("%s: got %+v, want %+v", addr, got, want)
		}
	}
}

func TestGuardChecksRedirectsAndEveryAnswer(t *testing.T) {
	var dialled []string
	names := map[string][]string{"first.example": {"10.0.0.1", "127.0.0.1"}, "inside.example": {"10.0.0.2"}}
	client := fake(transport.Guard{Loopback: true}, names, func(address string) (net.Conn, error) {
		dialled = append(dialled, address)
		near, far := net.Pipe()
		go func() {
			defer far.Close()
			Must(http.ReadRequest(bufio.NewReader(far)))
			fmt.Fprint(far, "HTTP/1.1 307 Temporary Redirect\r\nLocation: https://inside.example/\r\nContent-Length: 0\r\n\r\n")
		}()
		return near, nil
	})
	_, err := client.Post(t.Context(), "http://first.example", "", nil)
	if !errors.Is(err, transport.ErrForbidden) || !slices.Equal(dialled, []string{"127.0.0.1:80"}) {
		t.Fatalf("dialled %v: %v", dialled, err)
	}
}
