package operator_test

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
)

func TestARefusalNamesTheMember(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("A")
	_, header := w.Key(n, "root", "admin")
	base := Must(n.Status(t.Context())).AdminURL + "/v1"
	invite := func(constraints string) string {
		return `{"connection": {"for": "did:example:c", "constraints": ` + constraints + `}}`
	}
	for _, c := range []struct{ method, path, body, want string }{
		{"POST", "/invitations", invite(`{"limits": {"per_day": null, "currency": "USD"}}`), "limits.per_day must not be null"},
		{"POST", "/invitations", invite(`{"limits": {"per_day": "", "currency": "USD"}}`), "constraints is not valid"},
		{"POST", "/invitations", invite(`{"limits": {"per_dya": "1", "currency": "USD"}}`), "limits.per_dya is not known"},
		{"POST", "/invitations", invite(`{"limits": {}}`), "limits must not be empty"},
		{"POST", "/invitations", invite(`{"limits": null}`), "limits must not be null"},
		{"POST", "/invitations", invite(`{"purposes": null}`), "purposes must not be null"},
		{"POST", "/invitations", invite(`null`), "connection.constraints must not be null"},
		{"POST", "/invitations", `{"connection": {"for": "alice"}}`, "for must be a DID"},
		{"POST", "/invitations", `{"connection": {}}`, "connection.for is required"},
		{"POST", "/connections/x/approve", `{"review_above": null}`, "review_above must not be null"},
		{"POST", "/api-keys", `{"name": "a b", "scopes": ["read"]}`, "name must be up to 64 letters"},
		{"PUT", "/rates", `{"asset": "EUR", "currency": "USD", "price": "1", "max_age": "180y"}`, "max_age is not valid"},
		{"GET", "/transactions?state=waiting", "", "state must be one of"},
		{"GET", "/events?type=rates", "", "type has"},
	} {
		var refusal api.Error
		page := world.Fetch(t, c.method, base+c.path, c.body, "Authorization", header, "Content-Type", "application/json")
		OK(t, json.Unmarshal([]byte(page.Body), &refusal))
		Contains(t, fmt.Sprint(refusal.Member, " ", refusal.Advice, " in ", refusal.Detail), c.want)
	}
	Equal(t, len(Must(n.Invitations(t.Context(), api.Paging{})).Items), 0)
}

func TestDoctorProbesThePathsThatPeersUse(t *testing.T) {
	var passed atomic.Pointer[[]string]
	var node atomic.Pointer[url.URL]
	forward := &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(node.Load()) }}
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if slices.Contains(*passed.Load(), r.URL.Path) {
			forward.ServeHTTP(w, r)
		} else {
			http.NotFound(w, r)
		}
	}))
	defer proxy.Close()
	listener := Must(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0"))
	node.Store(&url.URL{Scheme: "http", Host: listener.Addr().String()})
	n := world.New(t).NewNode("A", world.Config(func(c *agentd.Config) { c.URL, c.Listener = proxy.URL+"/pay", listener }))
	reach := func(paths ...string) agentd.Finding {
		passed.Store(&paths)
		findings := agentd.Diagnose(t.Context(), n.Config.Home)
		return findings[len(findings)-1]
	}
	Equal(t, reach("/pay/did.json", "/pay/didcomm"), agentd.Finding{Check: "public URL", OK: true, Detail: proxy.URL + "/pay reaches this node"})
	Contains(t, reach("/pay/.well-known/did.json", "/pay/didcomm").Detail, "/pay/did.json does not reach")
	Contains(t, reach("/pay/did.json").Detail, "where peers send messages")
}
