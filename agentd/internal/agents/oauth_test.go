package agents_test

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"golang.org/x/oauth2"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
)

// claimsOf verifies a JWT against a node's JWKS, as anyone could.
func claimsOf(t *testing.T, n *world.Node, token string) (claims world.Object) {
	t.Helper()
	var keys jose.JSONWebKeySet
	OK(t, json.Unmarshal([]byte(world.Fetch(t, "GET", n.URL+"/.well-known/jwks.json", "").Body), &keys))
	OK(t, Must(jwt.ParseSigned(token, []jose.SignatureAlgorithm{jose.ES256})).Claims(keys, &claims))
	return claims
}

func bearing(t *testing.T, token, method, url string, body any) world.Page {
	t.Helper()
	return world.Fetch(t, method, url, string(Must(json.Marshal(body))), "Authorization", "Bearer "+token)
}

func TestClientCredentials(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("A")
	c := w.OAuthClient(n, "reports", "read custom")
	status := func(token string) int { return bearing(t, token, "GET", n.AdminURL+"/v1/status", nil).Status }
	Contains(t, world.Fetch(t, "GET", n.URL+"/.well-known/oauth-authorization-server", ""), `"issuer":"`+n.URL+`"`, c.Config.TokenURL, "token-exchange")
	for style, path := range map[oauth2.AuthStyle]string{oauth2.AuthStyleInHeader: "/oauth2/token", oauth2.AuthStyleInParams: "/oauth/token"} {
		c.Config.AuthStyle, c.Config.TokenURL = style, n.URL+path
		claims := claimsOf(t, n, c.Token())
		Equal(t, fmt.Sprintln(claims["aud"], claims["sub"], claims["scope"], claims["exp"].(float64)-claims["iat"].(float64)), fmt.Sprintln(n.URL, c.ID, "read custom 900"))
	}
	Contains(t, Err(c.Ask(nil, "admin")), "invalid_scope")
	Contains(t, Err(c.Ask(url.Values{"grant_type": {"password"}}, "")), "unsupported_grant_type")
	Contains(t, Err(c.Ask(url.Values{"audience": {"a", "b"}}, "")), "invalid_target")
	wrong := c
	wrong.Config.ClientSecret = c.APIKey
	Contains(t, Err(wrong.Ask(nil, "")), "invalid_client")

	token := c.Token()
	parts := strings.Split(token, ".")
	Equal(t, status(token), 200)
	Equal(t, status(Must(c.Ask(nil, "custom"))), 403)
	Equal(t, status(Must(c.Ask(url.Values{"audience": {"https://other.example"}}, ""))), 401)
	Equal(t, status(base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none","typ":"at+jwt"}`))+"."+parts[1]+"."), 401)
	Equal(t, status(parts[0]+"."+parts[1]+"."+strings.Split(c.Token(), ".")[2]), 401)

	published := func() int {
		return strings.Count(world.Fetch(t, "GET", n.URL+"/.well-known/jwks.json", "").Body, `"kid"`)
	}
	Must(n.RotateSigningKey(t.Context()))
	Equal(t, fmt.Sprint(status(token), status(c.Token()), published()), "200 200 2")
	w.Advance(15 * time.Minute)
	Equal(t, status(token), 401)
	w.Advance(30 * world.Day)
	token = c.Token()
	Equal(t, fmt.Sprint(status(token), published()), "200 2") // The second key retires by itself, and the first is gone.
	Must(n.DisableAgent(t.Context(), "reports"))
	Equal(t, status(token), 401)
	Contains(t, Err(c.Ask(nil, "")), "invalid_client")
}

func TestTheTACOChainOnlyNarrows(t *testing.T) {
	const project = " taco:project:PRJ-0042:write"
	w := world.New(t)
	estimating := newUpstream(w, tacoCard)
	n := w.NewNode("A", estimating.option(), world.Config(func(c *agentd.Config) {
		c.OAuth.Exchanges = map[string][]string{"taco:trade:mechanical": {"taco:task:estimate"}, "taco:task:estimate": {"taco:task:material-procurement"}}
	}))
	supplying := newUpstream(w, strings.ReplaceAll(tacoCard, "estimate", "material-procurement"))
	far := w.NewNode("Supplier", supplying.option(), world.Config(func(c *agentd.Config) { c.OAuth.Issuers = []agentd.IssuerConfig{{URL: n.URL}} }))
	gc := w.OAuthClient(n, "gc", "taco:trade:mechanical"+project)
	estimator := w.OAuthClient(n, "estimator", "none", func(a *api.Agent) { a.Audience = n.URL + "/a2a" })

	root := gc.Token()
	w.Advance(10 * time.Minute)
	first := Must(gc.Exchange(root, "taco:task:estimate"+project, n.URL+"/a2a"))
	Equal(t, sendWork(t, n, first, "estimate", "PRJ-0042").Status, 200)
	Contains(t, sendWork(t, far, first, "material-procurement", "PRJ-0042"), "401", "another audience")
	second := Must(estimator.Exchange(first, "taco:task:material-procurement"+project, far.URL+"/a2a"))
	Equal(t, sendWork(t, far, second, "material-procurement", "PRJ-0042").Status, 200)
	Equal(t, sendWork(t, far, second, "material-procurement", "PRJ-0043").Status, 403)
	claims := claimsOf(t, n, second)
	Equal(t, fmt.Sprintln(claims["sub"], claims["exp"], claims["act"]), fmt.Sprintln(gc.ID, claimsOf(t, n, root)["exp"], world.Object{"sub": estimator.ID, "act": world.Object{"sub": gc.ID}}))

	for _, wider := range []string{
		"taco:trade:mechanical" + project, "taco:task:takeoff" + project, "taco:task:estimate taco:project:PRJ-0043", "taco:task:estimate taco:project:PRJ-0042:admin", project, "admin",
	} {
		Contains(t, Err(estimator.Exchange(first, wider, "")), "invalid_scope")
	}
	Contains(t, Err(gc.Exchange(root, "taco:task:material-procurement"+project, "")), "invalid_scope")
	Contains(t, Err(gc.Ask(nil, "taco:task:estimate")), "invalid_scope")
	Contains(t, Err(gc.Exchange(first, "", "")), "invalid_request", "another audience")
	Equal(t, sendWork(t, n, Must(estimator.Exchange(first, "taco:task:estimate", "")), "estimate", "PRJ-0042").Status, 403)
	narrow := w.OAuthClient(n, "narrow", "taco:trade:mechanical taco:task:takeoff tx:send")
	Contains(t, Err(narrow.Exchange(narrow.Token(), "taco:task:estimate", "")), "invalid_scope")
	Contains(t, Err(estimator.Exchange(Must(narrow.Ask(url.Values{"audience": {n.URL + "/a2a"}}, "")), "tx:send", "")), "invalid_scope")
	Must(n.DisableAgent(t.Context(), gc.ID))
	Equal(t, sendWork(t, n, first, "estimate", "PRJ-0042").Status, 401)

	bad := n.Config
	bad.Home, bad.OAuth.Exchanges = t.TempDir(), map[string][]string{"taco:project:A": {"taco:project:B"}}
	Contains(t, Err(agentd.Init(t.Context(), bad, "")), "oauth.exchanges")
}

func TestTheAdminAPITakesItsOwnAudiencesInAnyForm(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("A", world.Config(func(c *agentd.Config) { c.ConsoleURL = "https://admin.example" }))
	c := w.OAuthClient(n, "reports", "read")
	for resource, want := range map[string]string{
		n.URL + "/":                      "200 " + n.URL,
		strings.ToUpper(n.URL):           "200 " + n.URL,
		n.AdminURL:                       "200 " + n.AdminURL,
		n.AdminURL + "/mcp/":             "200 " + n.AdminURL + "/mcp",
		"https://admin.example/":         "200 https://admin.example",
		"HTTPS://Admin.Example:443/mcp":  "200 https://admin.example/mcp",
		n.URL + "/a2a/":                  "401 " + n.URL + "/a2a",
		"https://admin.example/MCP":      "401 https://admin.example/MCP",
		"https://admin.example:80":       "401 https://admin.example:80",
		"http://admin.example":           "401 http://admin.example",
		"https://admin.example/?x":       "401 https://admin.example/?x",
		"https://someone@admin.example/": "401 https://someone@admin.example/",
	} {
		token := Must(c.Ask(url.Values{"resource": {resource}}, ""))
		Equal(t, fmt.Sprint(bearing(t, token, "GET", n.AdminURL+"/v1/status", nil).Status, " ", claimsOf(t, n, token)["aud"]), want)
	}
	Must(c.Ask(url.Values{"resource": {n.URL + "/"}, "audience": {n.URL}}, ""))
}

func TestBasicIsTakenFormEncodedOrRaw(t *testing.T) {
	w := world.New(t)
	c := w.OAuthClient(w.NewNode("A"), "reports", "read")
	ask := func(id, secret string) int {
		return world.Fetch(t, "POST", c.Config.TokenURL, "grant_type=client_credentials", "Content-Type", "application/x-www-form-urlencoded",
			"Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(id+":"+secret))).Status
	}
	Equal(t, ask(c.ID, c.ClientSecret), 200)
	Equal(t, ask(strings.ReplaceAll(c.ID, "-", "%2D"), fmt.Sprintf("%%%X", c.ClientSecret[0])+c.ClientSecret[1:]), 200)
	Equal(t, ask(c.ID, c.ClientSecret+"%"), 401)
}

func TestTheAdminAPIChallengesAsRFC6750Says(t *testing.T) {
	d := newDesk(t)
	const own, other = "0190f5c0-0000-7000-8000-000000000001", "0190f5c0-0000-7000-8000-000000000002"
	bound := d.OAuthClient(d.n, "bound", "tx:send:"+own).Token()
	challenge := func(token, method, path string, body any) string {
		page := bearing(t, token, method, d.n.AdminURL+path, body)
		return fmt.Sprint(page.Status, page.Header.Values("WWW-Authenticate"))
	}
	Equal(t, challenge("", "GET", "/v1/status", nil), `401 [Bearer]`)
	Equal(t, challenge("wrong", "GET", "/v1/status", nil), `401 [Bearer error="invalid_token"]`)
	for _, path := range []string{"/v1/status", "/metrics"} {
		Equal(t, challenge(bound, "GET", path, nil), `403 [Bearer error="insufficient_scope", scope="read"]`)
	}
	Equal(t, challenge(bound, "POST", "/v1/transactions", world.Transfer(other, "1")), `403 [Bearer error="insufficient_scope", scope="tx:send:`+other+`"]`)
	Equal(t, challenge(bound, "POST", "/v1/transactions", world.Transfer(`"x`, "1")), `403 [Bearer error="insufficient_scope", scope="tx:send"]`)
}

func TestAnExchangeGivesNoAdminScopeThatTheClientLacks(t *testing.T) {
	d := newDesk(t)
	const one = "tx:send:0190f5c0-0000-7000-8000-000000000001"
	for i, c := range []struct{ subject, client, want string }{
		{"tx:send custom", "invoke", "custom"},
		{"tx:send read", "tx:send", "tx:send"},
		{"tx:send", one, one},
		{one, "tx:send decide", one},
		{"admin", "read own", "read"},
		{"read", "admin", "read"},
	} {
		subject, client := d.OAuthClient(d.n, fmt.Sprint("s", i), c.subject), d.OAuthClient(d.n, fmt.Sprint("c", i), c.client)
		for _, audience := range []string{d.n.URL, d.n.AdminURL + "/mcp", client.ID} {
			shown := Must(subject.Ask(url.Values{"audience": {audience}}, ""))
			Equal(t, fmt.Sprint(claimsOf(t, d.n, Must(client.Exchange(shown, "", "")))["scope"]), c.want)
			if c.want != "tx:send" {
				Contains(t, Err(client.Exchange(shown, "tx:send", "")), "invalid_scope")
			}
		}
	}
}

func TestAKeyIsPublishedBeforeItSigns(t *testing.T) {
	d := newDesk(t)
	published := func() string { return world.Fetch(t, "GET", d.n.URL+"/.well-known/jwks.json", "").Body }
	kid := func() string {
		return Must(jwt.ParseSigned(d.a.Token(), []jose.SignatureAlgorithm{jose.ES256})).Headers[0].KeyID
	}
	cached := published()
	first := kid()
	Contains(t, cached, first)
	d.Advance(28*world.Day + time.Hour)
	cached = published()
	d.Advance(world.Day)
	Equal(t, kid(), first)
	d.Advance(world.Day)
	second := kid()
	Contains(t, cached, second)
	Equal(t, second == first, false)

	after := func(delay time.Duration) (api.SigningKey, error) {
		return d.n.ScheduleSigningKey(t.Context(), api.SigningKeyRotation{After: api.Duration{Duration: delay}})
	}
	third := Must(after(3 * world.Day))
	Contains(t, published(), third.ID)
	d.Advance(3*world.Day - time.Minute)
	last := d.a.Token()
	Equal(t, kid(), second)
	d.Advance(2 * time.Minute)
	Equal(t, kid()+d.statuses(last), third.ID+"200")

	Must(after(time.Hour))
	urgent := Must(d.n.RotateSigningKey(t.Context()))
	Equal(t, kid(), urgent.ID)
	d.Advance(2 * world.Day)
	Equal(t, fmt.Sprint(kid(), strings.Count(published(), `"kid"`)), urgent.ID+"1")
	Contains(t, Err(after(31*world.Day)), "30 days")
}
