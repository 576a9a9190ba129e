package agents_test

import (
	"bufio"
	"crypto/rand"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/internal/a2a"
	"github.com/peeragent/agentd/internal/taco"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/aps"
)

const tacoCard = `"securitySchemes": {"tacoOAuth": {"type": "oauth2", "flows": {}}},
	"security": [{"tacoOAuth": ["taco:trade:mechanical", "taco:task:estimate"]}],
	"x-construction": {"security": {"trustTier": 2, "scopesOffered": ["taco:trade:mechanical", "taco:task:estimate"], "projectScoped": true}}`

// An upstream is an A2A agent that answers with a new task, and keeps the last request.
type upstream struct {
	*httptest.Server
	card   string
	last   atomic.Value
	header atomic.Pointer[http.Header]
	more   chan string // the rest of a stream
}

func newUpstream(w world.World, security string) *upstream {
	u := &upstream{more: make(chan string), card: `{"name": "Estimator", "url": "https://elsewhere.example/rpc", "skills": [], ` + security + `}`}
	var tasks atomic.Int32
	u.Server = httptest.NewServer(http.HandlerFunc(func(out http.ResponseWriter, r *http.Request) {
		body := string(Must(io.ReadAll(r.Body)))
		if r.URL.Path != "/.well-known/agent-card.json" {
			u.last.Store(fmt.Sprint(r.URL, " ", r.Header, " ", body))
			u.header.Store(&r.Header)
		}
		task := func() string { return fmt.Sprintf(`{"result": {"kind": "task", "id": "t%d"}}`, tasks.Add(1)) }
		switch {
		case r.Method == http.MethodGet:
			fmt.Fprint(out, u.card)
		case strings.Contains(body, "redirect me"):
			http.Redirect(out, r, u.URL+"/moved?to=1", http.StatusTemporaryRedirect)
		case strings.Contains(body, "add a slash") && r.URL.Path == "/rpc":
			http.Redirect(out, r, u.URL+"/rpc/", http.StatusTemporaryRedirect)
		case strings.Contains(body, "SendStreamingMessage"): // It writes only what the test gives it.
			out.Header().Set("Content-Type", "text/event-stream")
			for http.NewResponseController(out).Flush() == nil {
				select {
				case text := <-u.more:
					fmt.Fprint(out, text)
				case <-r.Context().Done():
					return
				}
			}
		case strings.Contains(body, "Extended"):
			fmt.Fprintf(out, `{"id": 1, "result": %s}`, u.card)
		case strings.Contains(body, "message/stream"):
			out.Header().Set("Content-Type", "text/event-stream")
			fmt.Fprintf(out, "data: %s\r\n\r\n", task())
			OK(w.T, http.NewResponseController(out).Flush())
			fmt.Fprint(out, <-u.more)
		default:
			fmt.Fprint(out, task())
		}
	}))
	w.T.Cleanup(u.Close)
	return u
}

func (u *upstream) option() agentdtest.Option {
	return world.Config(func(c *agentd.Config) { c.Gateway.Upstream = u.URL })
}

func rpc(method string, params world.Object) world.Object {
	return world.Object{"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
}

func sendWork(t *testing.T, n *world.Node, token, task, project string) world.Page {
	return bearing(t, token, "POST", n.URL+"/a2a", rpc("message/send", world.Object{"message": world.Object{"metadata": world.Object{"taskType": task, "projectId": project}}}))
}

func TestTheFrontDoorGrantsNothingUntilConfigured(t *testing.T) {
	n := world.New(t).NewNode("A")
	for route, status := range map[string]int{
		"POST /a2a": 404, "POST /a2a/push": 404, "GET /.well-known/agent-card.json": 404,
		"POST /a2a/push/send": 401, "POST /oauth2/token": 401, "GET /registry/agents": 401, "POST /oauth2/token/delegate": 401,
	} {
		method, path, _ := strings.Cut(route, " ")
		Equal(t, fmt.Sprint(route, world.Fetch(t, method, n.URL+path, "").Status), fmt.Sprint(route, status))
	}
}

func TestTheGatewayEnforcesTACO(t *testing.T) {
	w := world.New(t)
	u := newUpstream(w, tacoCard)
	n := w.NewNode("A", u.option())
	token := func(scopes string) string { return w.OAuthClient(n, rand.Text(), scopes).Token() }
	own, foreign, reader := token("taco:task:estimate taco:project:P1"), token("taco:task:estimate taco:project:P2"), token("taco:task:estimate taco:project:P1:read")
	refused := sendWork(t, n, "", "estimate", "P1")
	Equal(t, fmt.Sprint(refused.Status, refused.Header["Www-Authenticate"]), "401 [Bearer]")
	for _, answer := range []world.Page{
		sendWork(t, n, token("read"), "estimate", "P1"), sendWork(t, n, token("taco:task:takeoff taco:project:P1"), "estimate", "P1"),
		sendWork(t, n, own, "takeoff", "P1"), sendWork(t, n, own, "estimate", ""), sendWork(t, n, foreign, "estimate", "P1"), sendWork(t, n, reader, "estimate", "P1"),
	} {
		Equal(t, answer.Status, 403)
	}
	for _, ambiguous := range []string{
		`[{"method": "message/send"}]`, `{"method": "message/send", "params": {"message": {"TaskId": "t9"}}}`, `{"method": "tasks/get", "Method": "message/send"}`,
		`{"method": "SendMessage", "params": {"metadata": {"projectId": "P1"}, "message": {"metadata": {"projectId": "P2"}}}}`,
	} {
		Equal(t, world.Fetch(t, "POST", n.URL+"/a2a", ambiguous, "Authorization", "Bearer "+own).Status, 400)
	}
	Equal(t, u.last.Load(), nil)

	// A stream's first event arrives before the upstream has written the rest.
	body := `{"method":"message/stream",  "params":{"metadata":{"projectId":"P1"},"configuration":{"pushNotificationConfig":{"token":"kept"}}}}`
	request := Must(http.NewRequest(http.MethodPost, n.URL+"/a2a", strings.NewReader(body)))
	request.Header = http.Header{"Authorization": {"Bearer " + own}, "X-Forwarded-For": {"10.0.0.1"}}
	response, err := world.OneShot.Do(request)
	OK(t, err)
	defer response.Body.Close()
	stream := bufio.NewReader(response.Body)
	Contains(t, Must(stream.ReadString('\n')), `"id": "t1"`)
	u.more <- "data: last\n\n"
	Equal(t, string(Must(io.ReadAll(stream))), "\r\ndata: last\n\n")
	Contains(t, u.last.Load(), "/rpc ", "Authorization:[Bearer "+own+"]", "X-Forwarded-For:[127.0.0.1]", body)

	for want, answers := range map[int]map[string]world.Object{
		200: {own: rpc("CancelTask", world.Object{"id": "t1"}), reader: rpc("tasks/get", world.Object{"id": "t1"})},
		403: {own: rpc("ListTasks", nil), reader: rpc("tasks/cancel", world.Object{"id": "t1"}), foreign: rpc("GetTask", world.Object{"id": "t1"})},
	} {
		for token, call := range answers {
			Equal(t, fmt.Sprint(call, bearing(t, token, "POST", n.URL+"/a2a", call).Status), fmt.Sprint(call, want))
		}
	}
	Equal(t, bearing(t, own, "POST", n.URL+"/a2a", rpc("message/send", world.Object{"id": "t1"})).Status, 403)
	Equal(t, bearing(t, own, "POST", n.URL+"/a2a", rpc("message/send", world.Object{"message": world.Object{"taskId": "t1"}})).Status, 200)
	for _, message := range []world.Object{{"task_id": "t1"}, {"referenceTaskIds": []string{"t1"}}} {
		Equal(t, bearing(t, foreign, "POST", n.URL+"/a2a", rpc("SendMessage", world.Object{"message": message, "metadata": world.Object{"projectId": "P2"}})).Status, 403)
	}
}

func TestEverySchemeInBothSpellings(t *testing.T) {
	for version, security := range map[string]string{
		"0.3": `"securitySchemes": {"key": {"type": "apiKey", "in": "header", "name": "X-Key"}, "jwt": {"type": "http", "scheme": "Bearer"},
			"oidc": {"type": "openIdConnect"}, "tls": {"type": "mutualTLS"}, "query": {"type": "apiKey", "in": "query", "name": "k"}, "basic": {"type": "http", "scheme": "basic"}},
			"security": [{"key": [], "jwt": []}, {"oidc": ["work"]}, {"tls": []}, {"query": []}, {"basic": []}]`,
		"1.0": `"securitySchemes": {"key": {"apiKeySecurityScheme": {"location": "header", "name": "X-Key"}}, "jwt": {"httpAuthSecurityScheme": {"scheme": "bearer"}},
			"oidc": {"openIdConnectSecurityScheme": {}}, "tls": {"mtlsSecurityScheme": {}}, "query": {"apiKeySecurityScheme": {"location": "query", "name": "k"}}},
			"securityRequirements": [{"schemes": {"key": {}, "jwt": {}}}, {"schemes": {"oidc": {"list": ["work"]}}}, {"schemes": {"tls": {}}}, {"schemes": {"query": {}}}]`,
	} {
		t.Run(version, func(t *testing.T) {
			w := world.New(t)
			n := w.NewNode("A", newUpstream(w, security).option(), world.WithTLS(t), world.Config(func(c *agentd.Config) { c.Gateway.MutualTLS = true }))
			pinned, unpinned := Must(tls.LoadX509KeyPair(world.WriteCertificate(t, t.TempDir(), 1))), Must(tls.LoadX509KeyPair(world.WriteCertificate(t, t.TempDir(), 1)))
			c := w.OAuthClient(n, "caller", "work other", func(a *api.Agent) { a.CertificatePin = a2a.Pin(pinned.Leaf) })
			do := func(path, body string, header http.Header, certificates ...tls.Certificate) (int, string) {
				request := Must(http.NewRequest(http.MethodPost, n.URL+path, strings.NewReader(body)))
				maps.Copy(request.Header, header)
				response, err := (&http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{InsecureSkipVerify: true, Certificates: certificates}}).RoundTrip(request)
				OK(t, err)
				defer response.Body.Close()
				return response.StatusCode, string(Must(io.ReadAll(response.Body)))
			}
			bearer := func(scope string) []string {
				form := url.Values{"grant_type": {"client_credentials"}, "client_id": {c.ID}, "client_secret": {c.ClientSecret}, "scope": {scope}}
				_, answer := do("/oauth2/token", form.Encode(), http.Header{"Content-Type": {"application/x-www-form-urlencoded"}})
				return []string{"Bearer " + strings.Split(answer, `"`)[3]}
			}
			status := func(query string, header http.Header, certificates ...tls.Certificate) int {
				status, _ := do("/a2a"+query, `{"method": "SendMessage"}`, header, certificates...)
				return status
			}
			key := []string{c.APIKey}
			Equal(t, fmt.Sprint(
				status("", http.Header{"Authorization": bearer("work")}), status("", http.Header{"Authorization": bearer("other"), "X-Key": key}),
				status("", nil, pinned), status("?k="+c.APIKey, nil), status("", http.Header{"Authorization": bearer("other")}),
			), "200 200 200 200 403")
			Equal(t, fmt.Sprint(
				status("", nil), status("", http.Header{"X-Key": key}), status("", nil, unpinned), status("?k="+c.ClientSecret, nil), status("", http.Header{"Authorization": {"Basic YTpi"}}),
			), "401 401 401 401 401")
		})
	}
}

func TestCardsAreSignedAndTheExtendedOneNeedsAuthentication(t *testing.T) {
	w := world.New(t)
	u := newUpstream(w, `"securitySchemes": {"o": {"type": "oauth2", "flows": {}}}, "security": [{}, {"o": []}], "x-construction": {"trade": "mechanical"},
		"supportedInterfaces": [{"url": "https://elsewhere.example/rpc", "protocolBinding": "JSONRPC"}, {"url": "elsewhere.example:1", "protocolBinding": "GRPC"}]`)
	n := w.NewNode("A", u.option())
	verify := func(card string) error {
		return Err(Must(a2a.ParseCard([]byte(card))).Verify(func(jku string) (jose.JSONWebKeySet, error) {
			return a2a.ParseKeys([]byte(world.Fetch(t, "GET", jku, "").Body))
		}))
	}
	token := w.OAuthClient(n, "caller", "any").Token()
	var extended struct{ Result json.RawMessage }
	OK(t, json.Unmarshal([]byte(bearing(t, token, "POST", n.URL+"/a2a", rpc("GetExtendedAgentCard", nil)).Body), &extended))
	for _, card := range []string{
		world.Fetch(t, "GET", n.URL+a2a.CardPaths[0], "").Body, world.Fetch(t, "GET", n.URL+a2a.CardPaths[1], "").Body,
		string(extended.Result), bearing(t, token, "GET", n.URL+"/agent/authenticatedExtendedCard", nil).Body,
	} {
		Contains(t, card, `"url":"`+n.URL+`/a2a"`, `"security":[{},{"o":[]}]`, `"securitySchemes":{"o":{"type":"oauth2","flows":{}}}`)
		Equal(t, strings.Contains(card, "elsewhere"), false)
		OK(t, verify(card))
		for old, changed := range map[string]string{"mechanical": "electrical", `[{},{"o":[]}]`: "[]", "Estimator": "Other"} {
			Contains(t, verify(strings.Replace(card, old, changed, 1)), "did not sign")
		}
	}
	Equal(t, bearing(t, "", "POST", n.URL+"/a2a", rpc("message/send", nil)).Status, 200) // The card allows anyone.
	Equal(t, bearing(t, "", "POST", n.URL+"/a2a", rpc("agent/getAuthenticatedExtendedCard", nil)).Status, 401)
	Equal(t, world.Fetch(t, "GET", n.URL+"/agent/authenticatedExtendedCard", "").Status, 401)
	Contains(t, Err(Must(a2a.ParseCard([]byte(`{"name": "a", "url": "b", "exp": 1}`))).Sign(nil)), "pass for a token")
	u.Close()
	Equal(t, bearing(t, "", "POST", n.URL+"/a2a", rpc("message/send", nil)).Status, 502)
}

func TestPushNotificationsBothWays(t *testing.T) {
	w := world.New(t)
	sender, inner := w.NewNode("Sender"), newUpstream(w, tacoCard)
	receiver := w.NewNode("Receiver", world.Config(func(c *agentd.Config) {
		c.Gateway.PushURL, c.OAuth.Issuers = inner.URL+"/hook", []agentd.IssuerConfig{{URL: sender.URL, Push: true}, {URL: sender.URL, API: true}}
	}))
	const body = `{"statusUpdate": {"taskId": "t1"}}`
	agent := w.OAuthClient(sender, "agent", "a2a:push other")
	push := func(token, to string, headers ...string) int {
		return world.Fetch(t, "POST", sender.URL+"/a2a/push/send", body, append(headers, "Authorization", "Bearer "+token, "Push-Url", to)...).Status
	}
	signature := func() string {
		return regexp.MustCompile(`Push-Signature:\[(.*?)\]`).FindStringSubmatch(inner.last.Load().(string))[1]
	}
	Equal(t, push(Must(agent.Ask(nil, "other")), receiver.URL+"/a2a/push"), 403)
	Equal(t, push(agent.Token(), receiver.URL+"/a2a/push", "X-A2A-Notification-Token", "kept", "Push-Authorization", "Basic theirs"), 204)
	Contains(t, inner.last.Load(), "/hook ", "Authorization:[Basic theirs]", "Notification-Token:[kept]", body)
	Contains(t, claimsOf(t, sender, signature()), "taskId:t1", "aud:"+receiver.URL+"/a2a/push")

	receive := func(token, body string) int {
		return world.Fetch(t, "POST", receiver.URL+"/a2a/push", body, "Authorization", "Bearer "+token).Status
	}
	Equal(t, fmt.Sprint(receive(signature(), body), receive(signature(), body+" "), receive("", body)), "409 401 401")
	Equal(t, receive(Must(agent.Ask(url.Values{"audience": {receiver.URL + "/a2a/push"}}, "")), body), 401)
	Equal(t, push(agent.Token(), inner.URL), 204)
	Contains(t, inner.last.Load(), "Authorization:[Bearer "+signature()+"]")
	Equal(t, receive(signature(), body), 401)
	Contains(t, bearing(t, signature(), "GET", receiver.URL+"/registry/agents", nil), "401", "not trusted for this")
}

func TestTheRegistrysTiers(t *testing.T) {
	w := world.New(t)
	n, issuer := w.NewNode("Registry"), w.NewNode("Issuer")
	var served atomic.Value
	domain := httptest.NewServer(http.HandlerFunc(func(out http.ResponseWriter, _ *http.Request) { fmt.Fprintln(out, served.Load()) }))
	defer domain.Close()
	publisher, rival, reader := w.OAuthClient(n, "publisher", taco.RegistryPublish), w.OAuthClient(n, "rival", taco.RegistryPublish), w.OAuthClient(n, "reader", taco.RegistryRead)
	registry, card := n.URL+"/registry/agents", json.RawMessage(`{"name": "E", "url": "`+domain.URL+`/a2a", `+tacoCard+`}`)
	tiers := func(query string) string {
		var listed api.Page[struct{ TrustTier int }]
		OK(t, json.Unmarshal([]byte(bearing(t, reader.Token(), "GET", registry+query, nil).Body), &listed))
		return fmt.Sprint(listed.Items)
	}
	publish := func(c world.OAuthClient) world.Object {
		return members(t, bearing(t, c.Token(), "POST", registry, card), 200, "card challenge id proofUrl trustTier")
	}
	verify := func(c world.OAuthClient, entry, body world.Object) int {
		return bearing(t, c.Token(), "POST", fmt.Sprint(registry, "/", entry["id"], "/verify"), body).Status
	}
	Equal(t, fmt.Sprint(bearing(t, reader.Token(), "POST", registry, card).Status, bearing(t, publisher.Token(), "GET", registry, nil).Status), "403 403")
	entry := publish(publisher)
	Equal(t, tiers("?trade=mechanical")+tiers("?task=takeoff")+tiers("?minTier=1"), "[{0}][][]")
	Equal(t, verify(publisher, entry, nil), 422)

	served.Store(entry["challenge"])
	copied := publish(rival)
	Equal(t, fmt.Sprint(verify(rival, copied, nil), verify(rival, entry, nil)), "422 404")
	Equal(t, bearing(t, rival.Token(), "DELETE", fmt.Sprint(registry, "/", copied["id"]), nil).Status, 200)
	attestation := Must(issuer.IssueAttestation(t.Context(), api.AttestationRequest{
		Subject: did.NewWeb(Must(url.Parse(domain.URL))), Standing: aps.Standing{Tier: 2, Attestations: []string{"soc2"}},
	}))
	shown := world.Object{"attestations": []any{attestation.Document}}
	Equal(t, fmt.Sprint(verify(publisher, entry, shown), " ", tiers("")), "200 [{1}]")
	Must(n.TrustIssuer(t.Context(), api.Issuer{DID: issuer.DID, MaxTier: 2, URL: issuer.URL}))
	Equal(t, fmt.Sprint(verify(publisher, entry, shown), " ", tiers("")), "200 [{2}]")
	Must(issuer.RevokeAttestation(t.Context(), attestation.Hash))
	w.Advance(time.Second)
	Equal(t, tiers(""), "[{1}]")
	w.Advance(90 * world.Day)
	Equal(t, tiers(""), "[{0}]")
}
