package invitations

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"github.com/peeragent/agentd/didcomm/transport"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/oob"
)

// A web is a resolver and a dialer that open no socket. It answers each path from a table.
type web struct {
	answers map[string]string
	dialled []string
}

func (*web) lookUp(_ context.Context, _, host string) ([]netip.Addr, error) {
	if host == "short.test" {
		return []netip.Addr{netip.MustParseAddr("127.0.0.1")}, nil
	}
	return []netip.Addr{netip.MustParseAddr("10.1.2.3")}, nil
}

func (w *web) dial(_ context.Context, _, address string) (net.Conn, error) {
	w.dialled = append(w.dialled, address)
	client, server := net.Pipe()
	go func() {
		defer server.Close()
		if request, err := http.ReadRequest(bufio.NewReader(server)); err == nil {
			fmt.Fprint(server, w.answers[request.URL.Path])
		}
	}()
	return client, nil
}

func TestShortLinksAreFollowedWithinBounds(t *testing.T) {
	invitation := `{"type":"` + oob.TypeInvitation + `","id":"the one","from":"did:example:a"}`
	redirect := func(to string) string {
		return "HTTP/1.1 302 Found\r\nConnection: close\r\nLocation: " + to + "\r\n\r\n"
	}
	page := func(body string) string { return "HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n" + body }
	answers := map[string]string{
		"/json":    page(invitation),
		"/":        page(invitation),
		"/root":    redirect("/"),
		"/twice":   redirect("/custom"),
		"/custom":  redirect(oob.URL("wallet://open", []byte(invitation))),
		"/web":     redirect(oob.URL("https://inside.test/", []byte(invitation))),
		"/pointer": redirect("wallet://open?_ooburl=http%3A%2F%2Fshort.test%2Fjson"),
		"/v1":      redirect("didcomm://invite?c_i=e30"),
		"/loop":    redirect("/loop"),
		"/inside":  redirect("https://inside.test/x"),
		"/aside":   redirect("wallet://open?_ooburl=https%3A%2F%2Finside.test%2Fx"),
		"/scheme":  redirect("other://short.test/json"),
		"/large":   page(strings.Repeat(" ", 1000) + invitation),
	}
	for _, c := range []struct {
		path, want string
		dials      int
	}{
		{"/json", "the one", 1}, {"/root", "the one", 2}, {"/twice", "the one", 2}, {"/web", "the one", 1},
		{"/pointer", "the one", 2}, {"/v1", "DIDComm v1", 1}, {"/loop", "more than 5 redirects", 6},
		{"/inside", "not public", 1}, {"/aside", "not public", 1}, {"/scheme", "not an invitation", 1},
		{"/large", "limit of 1000 bytes", 1},
	} {
		t.Run(c.path, func(t *testing.T) {
			w := &web{answers: answers}
			guard := transport.Guard{Loopback: true, LookUp: w.lookUp, Dial: w.dial}
			s := &Service{HTTP: transport.NewClient(transport.ClientOptions{Guard: guard}).HTTP(), MaxFetch: 1000}
			if m, err := s.fetch(t.Context(), "http://short.test"+c.path); err == nil {
				Equal(t, m.ID, c.want)
			} else {
				Contains(t, err, c.want)
			}
			Equal(t, strings.Join(w.dialled, ""), strings.Repeat("127.0.0.1:80", c.dials))
		})
	}
}
