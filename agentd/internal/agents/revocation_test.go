package agents_test

import (
	"encoding/json"
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
)

// post has a client present a token at the endpoint "revoke" or "introspect".
func (d desk) post(c world.OAuthClient, endpoint, token string) world.Page {
	form := url.Values{"client_id": {c.ID}, "client_secret": {c.ClientSecret}, "token": {token}}
	return world.Fetch(d.T, "POST", d.n.URL+"/oauth2/"+endpoint, form.Encode(), "Content-Type", "application/x-www-form-urlencoded")
}

// statuses returns what the admin API answers to each token.
func (d desk) statuses(tokens ...string) string {
	var all []string
	for _, token := range tokens {
		all = append(all, fmt.Sprint(bearing(d.T, token, "GET", d.n.AdminURL+"/v1/status", nil).Status))
	}
	return strings.Join(all, " ")
}

func TestIntrospectionAnswersThoseThatATokenConcerns(t *testing.T) {
	d := newDesk(t)
	const inactive = `200 {"active":false}`
	service := d.OAuthClient(d.n, "service", "own", func(a *api.Agent) { a.Audience = "https://service.example" })
	token := Must(d.a.Ask(url.Values{"resource": {"https://service.example/"}}, ""))
	for _, c := range []world.OAuthClient{d.a, service} {
		Contains(t, members(t, d.post(c, "introspect", token), 200, "active aud client_id exp iat iss jti scope sub token_type"),
			"active:true", "scope:read tx:send", "sub:"+d.a.ID, "aud:https://service.example/")
	}
	Equal(t, d.post(d.b, "introspect", token).String(), inactive)
	lent, chain := d.delegate(d.a.Token(), d.b.ID, 60, "read")
	Contains(t, d.post(service, "introspect", lent), `"active":true`, `"sub":"`+d.a.ID, `"client_id":"`+d.b.ID, `"jti":"`+chain)
	Equal(t, d.Logged(d.n, "oauth.introspected")[3].Subject, chain)

	stranger := d.a
	stranger.ClientSecret = "wrong"
	for _, endpoint := range []string{"introspect", "revoke"} {
		Contains(t, d.post(stranger, endpoint, token), "401 ", "invalid_client")
		Contains(t, d.post(d.a, endpoint, ""), "400 ", "invalid_request")
	}
	d.Advance(15 * time.Minute)
	for _, dead := range []string{token, lent, "text", "dlg.text", d.a.ClientSecret} {
		Equal(t, d.post(d.a, "introspect", dead).String(), inactive)
	}
}

func TestRevokingATokenEndsAllThatWasMadeFromIt(t *testing.T) {
	d := newDesk(t)
	reader := d.OAuthClient(d.n, "reader", "read")
	root, other := d.a.Token(), d.a.Token()
	first := Must(reader.Exchange(root, "", ""))
	second := Must(reader.Exchange(first, "", ""))
	lent, _ := d.delegate(second, d.b.ID, 600, "read")
	long, _ := d.delegate(root, d.b.ID, 86400, "read")
	child, _ := d.delegate(long, d.c.ID, 86400, "read")

	forged := root[:strings.LastIndex(root, ".")] + other[strings.LastIndex(other, "."):]
	for _, unknown := range []string{forged, "text", "dlg.text"} {
		Equal(t, d.post(d.a, "revoke", unknown).Status, 200)
	}
	Contains(t, d.post(reader, "revoke", root), "400 ", "unauthorized_client")
	Contains(t, d.post(d.c, "revoke", long), "400 ", "unauthorized_client")
	Equal(t, d.statuses(root, first, second, lent, long, child), "200 200 200 200 200 200")

	Equal(t, d.post(d.a, "revoke", first).Status, 200)
	Equal(t, d.post(reader, "revoke", first).Status, 200)
	Equal(t, d.statuses(root, first, second, lent, long), "200 401 401 401 200")
	Equal(t, len(d.Logged(d.n, "oauth.revoked")), 1)
	Contains(t, Err(reader.Exchange(first, "", "")), "revoked")
	Contains(t, d.post(reader, "introspect", second), `"active":false`)
	Contains(t, d.verify(lent), "valid:false", "revokedAt:20")

	givenUp, _ := d.delegate(other, d.b.ID, 600, "read")
	below, _ := d.delegate(givenUp, d.c.ID, 600, "read")
	Equal(t, d.post(d.b, "revoke", givenUp).Status, 200)
	Equal(t, d.statuses(other, givenUp, below), "200 401 401")

	d.Advance(time.Hour) // The token has expired, and its delegations have not.
	Equal(t, d.post(d.a, "revoke", root).Status, 200)
	d.Advance(22 * time.Hour)
	Equal(t, d.statuses(long, child), "401 401")
}

func TestRevocationsAndLoggedIntrospectionsAreBounded(t *testing.T) {
	frozen := time.Now()
	d := newDesk(t, world.Config(func(c *agentd.Config) { c.Now = func() time.Time { return frozen } }))
	for range 200 {
		Equal(t, d.post(d.a, "introspect", "text").Status, 200)
		Equal(t, d.post(d.a, "revoke", "text").Status, 200)
	}
	Contains(t, d.post(d.a, "introspect", d.a.Token()), `"active":true`)
	Equal(t, len(d.Logged(d.n, "oauth.introspected")), 200)
	refused := d.post(d.a, "revoke", d.a.Token())
	Equal(t, fmt.Sprint(refused.Status, " ", refused.Header.Get("Retry-After")), "503 1")
	Equal(t, d.post(d.b, "revoke", d.b.Token()).Status, 200)
}

func TestANewSecretEndsTheOldAndItsTokens(t *testing.T) {
	card := `"securitySchemes": {"k": {"type": "apiKey", "in": "header", "name": "Key"}}`
	w := world.New(t)
	n := w.NewNode("A", newUpstream(w, card).option())
	d := desk{w, n, w.OAuthClient(n, "a", "read"), w.OAuthClient(n, "b", "read"), w.OAuthClient(n, "c", "read")}
	opens := func(key string) bool { return world.Fetch(t, "POST", n.URL+"/a2a", "{}", "Key", key).Status != 401 }
	rotate := func(how api.SecretRotation) api.Agent { return Must(n.RotateAgentSecret(t.Context(), "a", how)) }
	token := d.a.Token()
	exchanged := Must(d.b.Exchange(token, "", ""))
	acting := Must(d.a.Exchange(d.b.Token(), "", ""))
	lent, _ := d.delegate(token, d.b.ID, 600, "read")

	keyed := rotate(api.SecretRotation{Only: api.OnlyAPIKey})
	Equal(t, fmt.Sprint(opens(d.a.APIKey), opens(keyed.APIKey), opens(d.b.APIKey), keyed.ClientSecret), "false true true")
	Equal(t, d.statuses(token, d.a.Token()), "200 200")
	kept := rotate(api.SecretRotation{Only: api.OnlyClientSecret, KeepTokens: true})
	Contains(t, Err(d.a.Ask(nil, "")), "invalid_client")
	Equal(t, fmt.Sprint(d.statuses(token, lent), opens(keyed.APIKey)), "200 200true")

	d.a.Config.ClientSecret = kept.ClientSecret
	for range 2 {
		last := d.a.Token()
		d.a.Config.ClientSecret = rotate(api.SecretRotation{}).ClientSecret
		Equal(t, d.statuses(last, token, exchanged, acting, lent, d.a.Token(), d.b.Token()), "401 401 401 401 401 200 200")
	}
	Equal(t, opens(keyed.APIKey), false)
	Contains(t, Err(n.RotateAgentSecret(t.Context(), "a", api.SecretRotation{Only: "name"})), "only")
	Must(n.DisableAgent(t.Context(), "a"))
	Contains(t, Err(n.RotateAgentSecret(t.Context(), d.a.ID, api.SecretRotation{})), "disabled")
}

func TestTheOperatorListsAndRevokesDelegations(t *testing.T) {
	d := newDesk(t)
	ctx := t.Context()
	list := func(filter api.DelegationFilter) []api.Delegation { return Must(d.n.Delegations(ctx, filter)).Items }
	var made struct{ DelegationToken, ChainID string }
	OK(t, json.Unmarshal([]byte(bearing(t, d.a.Token(), "POST", d.n.URL+"/oauth2/token/delegate", world.Object{
		"delegateeAgentId": d.b.ID, "scopes": []string{"read", "tx:send"}, "ttlSeconds": 600, "budget": daily("60"),
	}).Body), &made))
	top := list(api.DelegationFilter{})[0]
	Equal(t, fmt.Sprintln(top.ID, top.DelegatorName, top.DelegateeName, top.State, top.Budget.Usage[0].Left), made.ChainID+" a b valid 60\n")
	child, _ := d.delegate(made.DelegationToken, d.c.ID, 600, "read")
	ofC := list(api.DelegationFilter{Agent: "c"})
	Equal(t, fmt.Sprint(len(ofC), ofC[0].Parent), "1"+top.ID)

	Equal(t, Must(d.n.RevokeDelegation(ctx, top.ID, api.DelegationRevocation{KeepChildren: true})).State, "revoked")
	Equal(t, d.statuses(made.DelegationToken, child), "401 200")
	Must(d.n.RevokeDelegation(ctx, top.ID, api.DelegationRevocation{}))
	Equal(t, d.statuses(child), "401")
	Equal(t, fmt.Sprint(len(list(api.DelegationFilter{})), len(list(api.DelegationFilter{All: true}))), "0 2")
	Contains(t, Err(d.n.RevokeDelegation(ctx, "none", api.DelegationRevocation{})), "no delegation")
	Contains(t, Err(d.n.Delegations(ctx, api.DelegationFilter{Agent: "none"})), "no agent")
}
