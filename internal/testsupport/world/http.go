package world

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

// Page is an HTTP response.
type Page struct {
	Status int
	Header http.Header
	Body   string
}

func (p Page) String() string { return fmt.Sprint(p.Status, " ", p.Body) }

// OneShot is a client that keeps no connection and follows no redirect.
var OneShot = &http.Client{
	Transport:     &http.Transport{DisableKeepAlives: true},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// Fetch makes one request. headers are names and values in turn.
func Fetch(t *testing.T, method, url, body string, headers ...string) Page {
	t.Helper()
	request := Must(http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body)))
	for pair := range slices.Chunk(headers, 2) {
		request.Header.Add(pair[0], pair[1])
	}
	request.Host = cmp.Or(request.Header.Get("Host"), request.Host)
	response, err := OneShot.Do(request)
	OK(t, err)
	defer response.Body.Close()
	return Page{response.StatusCode, response.Header, string(Must(io.ReadAll(response.Body)))}
}

// Key returns a client of n with a new API key, and the key as an Authorization header.
func (w World) Key(n *Node, name string, scopes ...string) (*client.Client, string) {
	secret := Must(n.CreateAPIKey(w.T.Context(), api.Key{Name: name, Scopes: scopes})).Key
	c := client.New(n.AdminURL, secret)
	w.T.Cleanup(c.Close)
	return c, "Bearer " + secret
}

// Metrics returns n's metrics page.
func (w World) Metrics(n *Node) string {
	_, key := w.Key(n, rand.Text(), "read")
	return Fetch(w.T, "GET", n.AdminURL+"/metrics", "", "Authorization", key).Body
}
