package agents_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/internal/a2a"
	"github.com/peeragent/agentd/internal/taco"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
)

func TestOnlyWhatDecidesIsReadStrictly(t *testing.T) {
	w := world.New(t)
	for security, numbered := range map[string]int{bearerCard: 200, fmt.Sprintf(sdkCard, false): 400} {
		d := newDoor(w, security, func(c *agentd.Config) { c.Gateway.BodyBytes = 2 << 20 })
		token := d.OAuthClient(d.n, "caller", "taco:task:estimate").Token()
		send := func(data string) string {
			return `{"method": "SendMessage", "params": {"message": {"metadata": {"a": 1, "A": 2}, "parts": [{"data": ` + data + `}]}}}`
		}
		for _, data := range []string{
			`{"e": 1, "E": 2}`, `[` + strings.Repeat(`"a",`, 10_000) + `"a"]`, `"\ud83d"`,
			strings.Repeat("[", 200) + strings.Repeat("]", 200), `"` + strings.Repeat("a", 1100<<10) + `"`,
		} {
			Equal(t, d.post(token, send(data)).Status, 200)
			Equal(t, strings.HasSuffix(d.u.last.Load().(string), send(data)), true)
		}
		Equal(t, d.post(token, strings.Repeat(" ", 2<<20+1)).Status, 413)
		Equal(t, d.post(token, `{"method": "SendMessage", "params": {"metadata": {"projectId": 42}}}`).Status, numbered)
		for _, bad := range []string{plainCall + plainCall, `{"method": "a", "method": "GetExtendedAgentCard"}`, `{"method": "a", "b": }`, `{"method": "a"`, ""} {
			Equal(t, d.post(token, bad).Status, 400)
		}
	}
}

func TestWhereACallGoes(t *testing.T) {
	w := world.New(t)
	d := newDoor(w, `"supportedInterfaces": [{"url": "https://a.example/rest", "protocolBinding": "HTTP+JSON", "protocolVersion": "1.0"},
		{"url": "https://a.example/first?tenant=a", "protocolVersion": "1.0"}, {"url": "https://a.example/second", "protocolVersion": "1.0"}]`)
	goes := func(path, body string, headers ...string) string {
		Equal(t, world.Fetch(t, "POST", d.n.URL+path, body, headers...).Status, 200)
		return strings.Fields(d.u.last.Load().(string))[0]
	}
	Equal(t, goes("/", plainCall)+goes("/a2a/", plainCall), "/rpc/rpc")
	Equal(t, goes("/a2a", plainCall, "A2A-Version", "1.0"), "/first?tenant=a")
	Equal(t, goes("/a2a?A2A-Version=1.0&tenant=b", plainCall), "/first?tenant=a&A2A-Version=1.0")
	Equal(t, d.u.header.Load().Get("A2A-Version"), "1.0")
	Equal(t, goes("/a2a", `{"method": "add a slash"}`), "/rpc/")

	request := Must(http.NewRequest(http.MethodPost, d.n.URL+"/a2a", strings.NewReader(`{"method": "redirect me"}`)))
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	OK(t, err)
	defer response.Body.Close()
	Equal(t, response.Header.Get("Location"), d.n.URL+"/a2a?to=1")

	d = newDoor(w, openCard, func(c *agentd.Config) { c.Gateway.UpstreamPath, c.TLS.BehindProxy = "/inner", true })
	Equal(t, goes("/a2a", plainCall, "X-Forwarded-For", "10.0.0.1, 192.0.2.7"), "/inner")
	Contains(t, d.u.last.Load(), "X-Forwarded-For:[192.0.2.7]", "X-Forwarded-Proto:[https]")

	d = newDoor(w, `"preferredTransport": "HTTP+JSON"`)
	Contains(t, d.post("", plainCall), "502", "no JSON-RPC interface")
	Contains(t, world.Fetch(t, "GET", d.n.URL+a2a.CardPaths[0], ""), "502", "no JSON-RPC interface")
	Equal(t, Must(d.n.Status(t.Context())).Gateway, api.GatewayUnavailable)
}

func TestBrowsersAndCaches(t *testing.T) {
	w := world.New(t)
	const listed, other = "https://app.example", "https://other.example"
	d := newDoor(w, bearerCard, func(c *agentd.Config) { c.Gateway.CORSOrigins = &[]string{listed} })
	ask := func(path, origin string) string {
		page := world.Fetch(t, "OPTIONS", d.n.URL+path, "", "Origin", origin, "Access-Control-Request-Headers", "a2a-version")
		return fmt.Sprint(page.Status, page.Header["Access-Control-Allow-Origin"], page.Header["Access-Control-Allow-Headers"])
	}
	Equal(t, ask("/a2a", listed), "204 ["+listed+"] [a2a-version]")
	Equal(t, ask("/a2a", other), "204 [] []")
	Equal(t, ask(a2a.CardPaths[0], other), "204 [*] [a2a-version]")
	Equal(t, d.post("", plainCall, "Origin", listed).Header.Get("Access-Control-Allow-Origin"), listed)

	card := d.n.URL + a2a.CardPaths[0]
	first := world.Fetch(t, "GET", card, "")
	Equal(t, first.Header.Get("Cache-Control"), "max-age=30")
	Equal(t, world.Fetch(t, "GET", card, "", "If-None-Match", first.Header.Get("ETag")).Status, 304)
	d.Advance(40 * world.Day) // Another key signs it now.
	Equal(t, world.Fetch(t, "GET", card, "", "If-None-Match", first.Header.Get("ETag")).Status, 200)
}

func TestTheRegistryFindsWhatACardDescribes(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("Registry")
	var served atomic.Value
	domain := httptest.NewServer(http.HandlerFunc(func(out http.ResponseWriter, _ *http.Request) { fmt.Fprintln(out, served.Load()) }))
	defer domain.Close()
	token, registry := w.OAuthClient(n, "publisher", taco.RegistryPublish+" "+taco.RegistryRead).Token(), n.URL+"/registry/agents"
	publish := func(web, grpc string) world.Object {
		return members(t, bearing(t, token, "POST", registry, json.RawMessage(`{"name": "E", "supportedInterfaces": [{"url": "127.0.0.1:50051", "protocolBinding": "GRPC"},
			{"url": "`+web+`/a2a"}, {"url": "`+grpc+`", "protocolBinding": "GRPC"}], "skills": [{"x-construction": {"taskType": "estimate"}}],
			"x-construction": {"trade": "mechanical", "csiDivisions": ["23"], "projectTypes": ["healthcare"], "integrations": ["procore"]}}`)), 200, "card challenge id proofUrl trustTier")
	}
	found := func(query string) bool {
		return strings.Contains(bearing(t, token, "GET", registry+"?"+query, nil).Body, "trustTier")
	}
	entry := publish(domain.URL, "127.0.0.1:50052")
	for _, query := range []string{"trade=mechanical", "taskType=estimate", "task=estimate", "csiDivision=23", "projectType=healthcare", "integration=procore"} {
		Equal(t, fmt.Sprint(query, found(query), found(query+"x")), fmt.Sprint(query, true, false))
	}
	served.Store(entry["challenge"])
	verify := func() int {
		return bearing(t, token, "POST", fmt.Sprint(registry, "/", entry["id"], "/verify"), nil).Status
	}
	Equal(t, fmt.Sprint(verify(), found("minTier=1")), "200 true")
	// The proof is of one host and one origin.
	publish(domain.URL, "other.example:443")
	Equal(t, fmt.Sprint(verify(), found("minTier=1")), "422 false")
	publish(strings.Replace(domain.URL, "http:", "https:", 1), "127.0.0.1:50052")
	Equal(t, found("minTier=1"), false)
}
