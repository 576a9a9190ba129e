package agentd_test

import (
	"context"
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
	"golang.org/x/oauth2/clientcredentials"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

// An oauthClient is an agent that gets its tokens through golang.org/x/oauth2.
type oauthClient struct {
	api.Agent
	config clientcredentials.Config
	t      *testing.T
}

func (w world) oauthClient(n *node, name, scopes string, change ...func(*api.Agent)) oauthClient {
	agent := api.Agent{Name: name, Scopes: strings.Fields(scopes)}
	for _, apply := range change {
		apply(&agent)
	}
	agent = Must(n.AddAgent(w.t.Context(), agent))
	return oauthClient{agent, clientcredentials.Config{ClientID: agent.ClientID, ClientSecret: agent.ClientSecret, TokenURL: n.URL + "/oauth2/token"}, w.t}
}

func (c oauthClient) ask(params url.Values, scopes string) (string, error) {
	c.config.EndpointParams, c.config.Scopes = params, strings.Fields(scopes)
	token, err := c.config.Token(context.WithValue(c.t.Context(), oauth2.HTTPClient, oneShot))
	if err != nil {
		return "", err
	}
	return token.AccessToken, nil
}

func (c oauthClient) token() string { return Must(c.ask(nil, "")) }

func (c oauthClient) exchange(subject, scopes, audience string) (string, error) {
	return c.ask(url.Values{
		"grant_type": {"urn:ietf:params:oauth:grant-type:token-exchange"}, "subject_token": {subject},
		"subject_token_type": {"urn:ietf:params:oauth:token-type:access_token"}, "audience": {audience},
	}, scopes)
}

// claimsOf verifies a JWT against a node's JWKS, as anyone could.
func claimsOf(t *testing.T, n *node, token string) (claims object) {
	t.Helper()
	var keys jose.JSONWebKeySet
	OK(t, json.Unmarshal([]byte(fetch(t, "GET", n.URL+"/.well-known/jwks.json", "").Body), &keys))
	OK(t, Must(jwt.ParseSigned(token, []jose.SignatureAlgorithm{jose.ES256})).Claims(keys, &claims))
	return claims
}

func bearing(t *testing.T, token, method, url string, body any) page {
	t.Helper()
	return fetch(t, method, url, string(Must(json.Marshal(body))), "Authorization", "Bearer "+token)
}

func TestClientCredentials(t *testing.T) {
	w := newWorld(t)
	n := w.node("A")
	c := w.oauthClient(n, "reports", "read custom")
	status := func(token string) int { return bearing(t, token, "GET", n.AdminURL+"/v1/status", nil).Status }
	Contains(t, fetch(t, "GET", n.URL+"/.well-known/oauth-authorization-server", ""), `"issuer":"`+n.URL+`"`, c.config.TokenURL, "token-exchange")
	for style, path := range map[oauth2.AuthStyle]string{oauth2.AuthStyleInHeader: "/oauth2/token", oauth2.AuthStyleInParams: "/oauth/token"} {
		c.config.AuthStyle, c.config.TokenURL = style, n.URL+path
		claims := claimsOf(t, n, c.token())
		Equal(t, fmt.Sprintln(claims["aud"], claims["sub"], claims["scope"], claims["exp"].(float64)-claims["iat"].(float64)), fmt.Sprintln(n.URL, c.ID, "read custom 900"))
	}
	Contains(t, Err(c.ask(nil, "admin")), "invalid_scope")
	Contains(t, Err(c.ask(url.Values{"grant_type": {"password"}}, "")), "unsupported_grant_type")
	Contains(t, Err(c.ask(url.Values{"audience": {"a", "b"}}, "")), "invalid_target")
	wrong := c
	wrong.config.ClientSecret = c.APIKey
	Contains(t, Err(wrong.ask(nil, "")), "invalid_client")

	token := c.token()
	parts := strings.Split(token, ".")
	Equal(t, status(token), 200)
	Equal(t, status(Must(c.ask(nil, "custom"))), 403)
	Equal(t, status(Must(c.ask(url.Values{"audience": {"https://other.example"}}, ""))), 401)
	Equal(t, status(base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none","typ":"at+jwt"}`))+"."+parts[1]+"."), 401)
	Equal(t, status(parts[0]+"."+parts[1]+"."+strings.Split(c.token(), ".")[2]), 401)

	published := func() int { return strings.Count(fetch(t, "GET", n.URL+"/.well-known/jwks.json", "").Body, `"kid"`) }
	Must(n.RotateSigningKey(t.Context()))
	Equal(t, fmt.Sprint(status(token), status(c.token()), published()), "200 200 2")
	w.Advance(15 * time.Minute)
	Equal(t, status(token), 401)
	w.Advance(30 * day)
	token = c.token()
	Equal(t, fmt.Sprint(status(token), published()), "200 2") // The second key retires by itself, and the first is gone.
	Must(n.DisableAgent(t.Context(), "reports"))
	Equal(t, status(token), 401)
	Contains(t, Err(c.ask(nil, "")), "invalid_client")
}

func TestTheTACOChainOnlyNarrows(t *testing.T) {
	const project = " taco:project:PRJ-0042:write"
	w := newWorld(t)
	estimating := w.upstream(tacoCard)
	n := w.node("A", estimating.option(), config(func(c *agentd.Config) {
		c.OAuth.Exchanges = map[string][]string{"taco:trade:mechanical": {"taco:task:estimate"}, "taco:task:estimate": {"taco:task:material-procurement"}}
	}))
	supplying := w.upstream(strings.ReplaceAll(tacoCard, "estimate", "material-procurement"))
	far := w.node("Supplier", supplying.option(), config(func(c *agentd.Config) { c.OAuth.Issuers = []agentd.IssuerConfig{{URL: n.URL}} }))
	gc := w.oauthClient(n, "gc", "taco:trade:mechanical"+project)
	estimator := w.oauthClient(n, "estimator", "none", func(a *api.Agent) { a.Audience = n.URL + "/a2a" })

	root := gc.token()
	w.Advance(10 * time.Minute)
	first := Must(gc.exchange(root, "taco:task:estimate"+project, n.URL+"/a2a"))
	Equal(t, sendWork(t, n, first, "estimate", "PRJ-0042").Status, 200)
	Contains(t, sendWork(t, far, first, "material-procurement", "PRJ-0042"), "401", "another audience")
	second := Must(estimator.exchange(first, "taco:task:material-procurement"+project, far.URL+"/a2a"))
	Equal(t, sendWork(t, far, second, "material-procurement", "PRJ-0042").Status, 200)
	Equal(t, sendWork(t, far, second, "material-procurement", "PRJ-0043").Status, 403)
	claims := claimsOf(t, n, second)
	Equal(t, fmt.Sprintln(claims["sub"], claims["exp"], claims["act"]), fmt.Sprintln(gc.ID, claimsOf(t, n, root)["exp"], object{"sub": estimator.ID, "act": object{"sub": gc.ID}}))

	for _, wider := range []string{
		"taco:trade:mechanical" + project, "taco:task:takeoff" + project, "taco:task:estimate taco:project:PRJ-0043", "taco:task:estimate taco:project:PRJ-0042:admin", project, "admin",
	} {
		Contains(t, Err(estimator.exchange(first, wider, "")), "invalid_scope")
	}
	Contains(t, Err(gc.exchange(root, "taco:task:material-procurement"+project, "")), "invalid_scope")
	Contains(t, Err(gc.ask(nil, "taco:task:estimate")), "invalid_scope")
	Contains(t, Err(gc.exchange(first, "", "")), "invalid_request", "another audience")
	Equal(t, sendWork(t, n, Must(estimator.exchange(first, "taco:task:estimate", "")), "estimate", "PRJ-0042").Status, 403)
	narrow := w.oauthClient(n, "narrow", "taco:trade:mechanical taco:task:takeoff tx:send")
	Contains(t, Err(narrow.exchange(narrow.token(), "taco:task:estimate", "")), "invalid_scope")
	Contains(t, Err(estimator.exchange(Must(narrow.ask(url.Values{"audience": {n.URL + "/a2a"}}, "")), "tx:send", "")), "invalid_scope")
	Must(n.DisableAgent(t.Context(), gc.ID))
	Equal(t, sendWork(t, n, first, "estimate", "PRJ-0042").Status, 401)

	bad := n.Config
	bad.Home, bad.OAuth.Exchanges = t.TempDir(), map[string][]string{"taco:project:A": {"taco:project:B"}}
	Contains(t, Err(agentd.Init(t.Context(), bad, "")), "oauth.exchanges")
}
