package agents_test

import (
	"bufio"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
)

const (
	bearerCard = `"securitySchemes": {"o": {"type": "oauth2"}}`
	openCard   = `"version": "1"`
	plainCall  = `{"id": 7, "method": "SendMessage"}`
	// sdkCard is as TACO's SDK writes one.
	sdkCard = `"x-construction": {"trade": "mechanical", "security": {"trustTier": null, "scopesOffered": ["taco:task:estimate"], "projectScoped": %v}}`
)

// A door is a node in front of an upstream.
type door struct {
	world.World
	n *world.Node
	u *upstream
}

func newDoor(w world.World, security string, changes ...func(*agentd.Config)) door {
	u := newUpstream(w, security)
	return door{w, w.NewNode("A", u.option(), world.Config(func(c *agentd.Config) {
		for _, change := range changes {
			change(c)
		}
	})), u}
}

func (d door) post(token, body string, headers ...string) world.Page {
	return world.Fetch(d.T, "POST", d.n.URL+"/a2a", body, append(headers, "Authorization", "Bearer "+token)...)
}

// received calls with a token, and returns the one that the upstream got.
func (d door) received(token string) string {
	d.T.Helper()
	Equal(d.T, d.post(token, plainCall).Status, 200)
	return strings.TrimPrefix(d.u.header.Load().Get("Authorization"), "Bearer ")
}

func (d door) admin(token string) int {
	return bearing(d.T, token, "GET", d.n.AdminURL+"/v1/status", nil).Status
}

func (d door) lend(token, to string, scopes ...string) (lent struct{ DelegationToken, ChainID string }) {
	answer := desk{World: d.World, n: d.n}.ask(token, to, 600, scopes...)
	Equal(d.T, answer.Status, 201)
	OK(d.T, json.Unmarshal([]byte(answer.Body), &lent))
	return lent
}

// stream opens one in which the upstream writes only what it is given.
func (d door) stream(token string) *bufio.Reader {
	request := Must(http.NewRequest(http.MethodPost, d.n.URL+"/a2a", strings.NewReader(`{"id": 7, "method": "SendStreamingMessage"}`)))
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := world.OneShot.Do(request)
	OK(d.T, err)
	d.T.Cleanup(func() { response.Body.Close() })
	Equal(d.T, response.StatusCode, 200)
	return bufio.NewReader(response.Body)
}

func TestTheUpstreamsTokenOpensNothingHere(t *testing.T) {
	outside := world.New(t)
	issuer := outside.NewNode("Issuer")
	d := newDoor(outside, `"securitySchemes": {"o": {"type": "oauth2"}}, "security": [{"o": ["read"]}]`, func(c *agentd.Config) {
		c.OAuth.Issuers = []agentd.IssuerConfig{{URL: issuer.URL, API: true}}
	})
	const scopes = "read tx:send work taco:registry:publish"
	caller, helper, foreign := d.OAuthClient(d.n, "caller", scopes), d.OAuthClient(d.n, "helper", "own"), outside.OAuthClient(issuer, "foreign", scopes)
	inner := d.OAuthClient(d.n, "inner", "invoke read", func(a *api.Agent) { a.Audience = d.n.URL + "/a2a" })
	opensNothing := func(token string) {
		t.Helper()
		Equal(t, d.admin(token), 401)
		Equal(t, desk{World: d.World, n: d.n}.ask(token, inner.ID, 600, "read").Status, 401)
		for _, scope := range []string{"read", "tx:send", "taco:registry:publish"} {
			Contains(t, Err(inner.Exchange(token, scope, "")), "invalid_")
		}
	}
	lent := d.lend(caller.Token(), helper.ID, "read", "tx:send", "work").DelegationToken
	for _, token := range []string{caller.Token(), lent, Must(foreign.Ask(url.Values{"audience": {d.n.URL}}, ""))} {
		Equal(t, d.admin(token), 200)
		got := d.received(token)
		Contains(t, claimsOf(t, d.n, got), "aud:"+d.n.URL+"/a2a ", "scope:work read ")
		opensNothing(got)
	}
	Equal(t, claimsOf(t, d.n, Must(inner.Exchange(d.received(caller.Token()), "work", "next")))["sub"], any(caller.ID))
	Contains(t, Err(inner.Exchange(d.received(lent), "work", "next")), "is a delegation")
	for _, c := range []world.OAuthClient{caller, foreign} {
		meant := Must(c.Ask(url.Values{"audience": {d.n.URL + "/a2a"}}, ""))
		Equal(t, d.received(meant), meant)
		opensNothing(meant)
	}
}

func TestNoCredentialOfTheNodeReachesTheUpstream(t *testing.T) {
	w := world.New(t)
	d := newDoor(w, `"securitySchemes": {"k": {"type": "apiKey", "in": "header", "name": "X-Key"}}`)
	c := d.OAuthClient(d.n, "my agent", "read")
	_, key := d.Key(d.n, "key", "read")
	basic := base64.StdEncoding.EncodeToString([]byte(c.ID + ":" + c.ClientSecret))
	for _, secret := range []string{c.Token(), strings.TrimPrefix(key, "Bearer "), c.ClientSecret} {
		Equal(t, world.Fetch(t, "POST", d.n.URL+"/a2a?a=1&access_token=Bearer%20"+secret, plainCall,
			"X-Key", c.APIKey, "Authorization", "Bearer "+secret, "X-Other", secret, "X-Basic", "Basic "+basic,
			"Cookie", "a=1; t="+secret+"; __Host-account=session",
			"Agentd-Caller", "forged", "Agentd_Caller", "forged", "Agentd-Delegation", "forged", "Connection", "Agentd-Agent-Id",
		).Status, 200)
		got := d.u.last.Load().(string)
		Contains(t, got, "/rpc?a=1", "Cookie:[a=1", "X-Key:["+c.APIKey+"]", "Agentd-Caller:[agent:my agent]", "Agentd-Agent-Id:["+c.ID+"]")
		for _, withheld := range []string{secret, basic, "session", "forged"} {
			Equal(t, strings.Contains(got, withheld), false)
		}
	}
	Equal(t, d.admin(c.APIKey), 401)
}

func TestEveryWayThatACardAsksForCredentials(t *testing.T) {
	w := world.New(t)
	for security, want := range map[string]string{ // with nothing, a token, and a key
		`"authentication": {"schemes": ["Bearer"]}`:                                                   "401 200 401",
		`"authentication": {"schemes": ["OAuth2", "ApiKey"], "credentials": "{\"name\": \"X-Key\"}"}`: "401 200 200",
		`"authentication": {"schemes": ["Basic"]}`:                                                    "401 401 401",
		`"authentication": {"schemes": ["public"]}`:                                                   "200 200 200",
		fmt.Sprintf(sdkCard, false):                                                                   "401 200 401",
		fmt.Sprintf(sdkCard, false) + `, "security": [{"undefined": []}]`:                             "401 200 401",
	} {
		d := newDoor(w, security)
		c := d.OAuthClient(d.n, "caller", "taco:task:estimate")
		got := fmt.Sprint(d.post("", plainCall).Status, d.post(c.Token(), plainCall).Status, d.post("", plainCall, "X-Key", c.APIKey).Status)
		Equal(t, security+got, security+want)
	}
}

// logTo has a node log to a file, and returns how to read that.
func logTo(t *testing.T) (func(*agentd.Config), func() string) {
	file := Must(os.Create(filepath.Join(t.TempDir(), "log")))
	t.Cleanup(func() { file.Close() })
	return func(c *agentd.Config) { c.Logger = slog.New(slog.NewTextHandler(file, nil)) }, func() string { return string(ReadFile(t, file.Name())) }
}

func TestAnOpenGatewaySaysSoAndCanBeClosed(t *testing.T) {
	w := world.New(t)
	logging, log := logTo(t)
	d := newDoor(w, openCard, logging)
	Eventually(t, true, func() bool { return strings.Contains(log(), "gateway.require_auth") })
	Equal(t, Must(d.n.Status(t.Context())).Gateway, api.GatewayOpen)
	Equal(t, d.post("", plainCall, "Agentd-Caller", "forged").Status, 200)
	Equal(t, d.u.header.Load().Get("Agentd-Caller"), "")
	Equal(t, d.admin(d.received(d.OAuthClient(d.n, "caller", "read").Token())), 401)
	Equal(t, d.u.header.Load().Get("Agentd-Caller"), "agent:caller")

	for _, security := range []string{openCard, bearerCard + `, "security": [{}, {"o": []}]`} {
		d = newDoor(w, security, func(c *agentd.Config) { c.Gateway.RequireAuth = true })
		Equal(t, Must(d.n.Status(t.Context())).Gateway, api.GatewayGuarded)
		Equal(t, fmt.Sprint(d.post("", plainCall).Status, d.post(d.OAuthClient(d.n, "caller", "any").Token(), plainCall).Status), "401 200")
	}
}

func TestTheProjectIsInThePayload(t *testing.T) {
	w := world.New(t)
	send := func(message, data string) string {
		return `{"method": "message/send", "params": {"message": {` + message + `"parts": [{"text": "a"}, {"data": {"e": 1, "E": 2}}, {"data": ` + data + `}]}}}`
	}
	for _, scoped := range []bool{true, false} {
		d := newDoor(w, fmt.Sprintf(sdkCard, scoped))
		one, two := d.OAuthClient(d.n, "one", "taco:task:estimate taco:project:P1").Token(), d.OAuthClient(d.n, "two", "taco:task:estimate taco:project:P2").Token()
		Contains(t, d.post(one, send("", `{"projectId": "P1"}`)), "200", `"t1"`)
		for _, data := range []string{
			`{"projectId": "P2"}`, `{"project_id": "P2"}`, `{"ProjectID": "P2"}`, `{"projectId": "P1", "projectId": "P2"}`, `{"projectId": ["P2"]}`, `{"data": {"projectId": "P2"}}`,
		} {
			for _, message := range []string{"", `"metadata": {"projectId": "P1"},`, `"taskId": "t1",`} {
				Equal(t, fmt.Sprint(message, data, d.post(one, send(message, data)).Status), fmt.Sprint(message, data, 403))
			}
		}
		Equal(t, d.post(one, send(`"Parts": [],`, `{"projectId": "P1"}`)).Status, 400)
		const get = `{"method": "tasks/get", "params": {"id": "t1"}}`
		Equal(t, fmt.Sprint(d.post(one, get).Status, d.post(two, get).Status), "200 403")
		// Where neither the agent nor the token is held to projects, the payload's does not count.
		Equal(t, d.post(d.OAuthClient(d.n, "any", "taco:task:estimate").Token(), send("", `{"projectId": "P2"}`)).Status == 200, !scoped)
		Equal(t, d.post(one, `{"id": "x", "method": "GetTask", "params": {"id": "t99"}}`).String(), `200 {"jsonrpc":"2.0","id":"x","error":{"code":-32001,"message":"Task not found"}}`)
	}
}

func TestLeavingOutTheTradeOpensNoOther(t *testing.T) {
	w := world.New(t)
	d := newDoor(w, fmt.Sprintf(sdkCard, false))
	helper := d.OAuthClient(d.n, "helper", "taco:trade:mechanical")
	for trade, want := range map[string]int{"electrical": 403, "mechanical": 200} {
		const task = "taco:task:estimate"
		c := d.OAuthClient(d.n, trade, task+" taco:trade:"+trade)
		for _, token := range []string{Must(c.Ask(nil, task)), Must(helper.Exchange(c.Token(), task, "")), d.lend(c.Token(), helper.ID, task).DelegationToken} {
			Equal(t, d.post(token, plainCall).Status, want)
		}
	}
}

func TestAStreamEndsWithItsCredential(t *testing.T) {
	for _, end := range []string{"disabled", "revoked", "token revoked", "source revoked", "given up", "expired"} {
		t.Run(end, func(t *testing.T) {
			d := newDoor(world.New(t), fmt.Sprintf(sdkCard, false))
			c := d.OAuthClient(d.n, "caller", "taco:task:estimate")
			helper, token := d.OAuthClient(d.n, "helper", "own"), c.Token()
			lent := d.lend(token, helper.ID, "taco:task:estimate")
			credential := lent.DelegationToken
			if end == "token revoked" {
				credential = token
			}
			stream := d.stream(credential) // The headers come before any event, and so does a keep-alive.
			d.u.more <- ": ping\n\n"
			Equal(t, Must(stream.ReadString('\n')), ": ping\n")
			switch end {
			case "disabled":
				Must(d.n.DisableAgent(t.Context(), c.ID))
			case "revoked":
				Equal(t, bearing(t, c.Token(), "DELETE", d.n.URL+"/oauth2/token/delegate/"+lent.ChainID, nil).Status, 204)
			case "token revoked", "source revoked": // By RFC 7009, as is the next.
				Equal(t, desk{World: d.World, n: d.n}.post(c, "revoke", token).Status, 200)
			case "given up":
				Equal(t, desk{World: d.World, n: d.n}.post(helper, "revoke", credential).Status, 200)
			case "expired":
				d.Advance(time.Hour)
			}
			if end != "expired" { // That one ends in silence.
				go func() {
					select {
					case d.u.more <- "data: too late\n\n":
					case <-t.Context().Done():
					}
				}()
			}
			rest := string(Must(io.ReadAll(stream)))
			Contains(t, rest, `"id":7`, "expired or was revoked")
			Equal(t, strings.Contains(rest, "too late"), false)
		})
	}
}

func TestCallsAreCountedAndRefusalsLoggedWithinBounds(t *testing.T) {
	w := world.New(t)
	logging, log := logTo(t)
	d := newDoor(w, bearerCard, logging)
	d.received(d.OAuthClient(d.n, "caller", "any").Token())
	for range 100 {
		d.post("not-a-token", plainCall)
	}
	Eventually(t, true, func() bool {
		page := d.Metrics(d.n)
		return strings.Contains(page, `{operation="send",outcome="passed"} 1`) && strings.Contains(page, `{operation="other",outcome="unauthorized"} 100`)
	})
	d.Advance(time.Minute)
	d.post("not-a-token", plainCall)
	Contains(t, log(), "outcome=unauthorized", "address=127.0.0.1", "not_logged=")
	Equal(t, strings.Count(log(), "gateway refused") < 100 && !strings.Contains(log(), "not-a-token"), true)
}
