package agents_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/tap"
)

// A desk is a node with three agents, and its delegation routes.
type desk struct {
	world.World
	n       *world.Node
	a, b, c world.OAuthClient
}

func newDesk(t *testing.T, options ...agentdtest.Option) desk {
	w := world.New(t)
	n := w.NewNode("Acme", options...)
	return desk{w, n, w.OAuthClient(n, "a", "read tx:send"), w.OAuthClient(n, "b", "own"), w.OAuthClient(n, "c", "own")}
}

func (d desk) ask(token, to string, ttl any, scopes ...string) world.Page {
	return bearing(d.T, token, "POST", d.n.URL+"/oauth2/token/delegate", world.Object{"delegateeAgentId": to, "scopes": scopes, "ttlSeconds": ttl})
}

func members(t *testing.T, p world.Page, status int, names string) (body world.Object) {
	t.Helper()
	OK(t, json.Unmarshal([]byte(p.Body), &body))
	Equal(t, fmt.Sprint(p.Status, slices.Sorted(maps.Keys(body))), fmt.Sprint(status, strings.Fields(names)))
	return body
}

func (d desk) delegate(token, to string, ttl int, scopes ...string) (delegation, chain string) {
	d.T.Helper()
	made := members(d.T, d.ask(token, to, ttl, scopes...), 201, "chainId delegateeAgentId delegationToken delegatorAgentId expiresAt scopes")
	return made["delegationToken"].(string), made["chainId"].(string)
}

func (d desk) check(bearer, delegation string) world.Page {
	return bearing(d.T, bearer, "POST", d.n.URL+"/oauth2/token/verify-delegation", world.Object{"delegationToken": delegation})
}

func (d desk) verify(delegation string) world.Object {
	d.T.Helper()
	return members(d.T, d.check(d.c.Token(), delegation), 200, "chainId delegateeAgentId delegatorAgentId expiresAt issuedAt revokedAt scopes valid")
}

func (d desk) revoke(token, chain string) world.Page {
	return bearing(d.T, token, "DELETE", d.n.URL+"/oauth2/token/delegate/"+chain, nil)
}

func TestDelegationIsCreatedVerifiedRevokedAndRecorded(t *testing.T) {
	d := newDesk(t)
	token, chain := d.delegate(d.a.Token(), d.b.ID, 3600, "read", "tx:send")
	Contains(t, d.verify(token), "valid:true", "revokedAt:<nil>", "delegatorAgentId:"+d.a.ID, "delegateeAgentId:"+d.b.ID, "scopes:[read tx:send]")
	Contains(t, d.revoke(d.b.Token(), chain), "403 ", `"code":"FORBIDDEN"`)
	Contains(t, d.revoke("", chain), "401 ", `"code":"UNAUTHORIZED"`)
	Contains(t, d.revoke(d.a.Token(), uuid.NewString()), "404 ", `"code":"CHAIN_NOT_FOUND"`)
	Equal(t, d.revoke(d.a.Token(), chain).String(), "204 ")
	Contains(t, d.revoke(d.a.Token(), chain), "409 ", `"code":"ALREADY_REVOKED"`)
	Contains(t, d.verify(token), "valid:false", "revokedAt:20")

	brief, _ := d.delegate(d.a.Token(), d.b.ID, 60, "read")
	d.Advance(time.Minute)
	Contains(t, d.verify(brief), "valid:false", "revokedAt:<nil>")

	var recorded []string
	for _, event := range Must(d.n.Events(t.Context(), api.EventFilter{Subject: chain})).Items {
		recorded = append(recorded, event.Type+" "+event.Actor)
	}
	Equal(t, strings.Join(recorded, ", "), "delegation.created agent:a, delegation.verified agent:c, delegation.revoked agent:a, delegation.verified agent:c")
	Contains(t, bearing(t, d.a.Token(), "GET", d.n.AdminURL+"/metrics", nil), `agentidp_delegations_created_total{tenant_id="Acme"} 2`,
		`agentidp_delegations_revoked_total{tenant_id="Acme"} 1`, `agentidp_delegation_chain_depth_sum{tenant_id="Acme"} 2`,
		`verified_total{result="valid",tenant_id="Acme"} 1`, `verified_total{result="expired",tenant_id="Acme"} 1`, `verified_total{result="revoked",tenant_id="Acme"} 1`)
}

func TestDelegationRefusals(t *testing.T) {
	d := newDesk(t)
	a := d.a.Token()
	token, _ := d.delegate(a, d.b.ID, 86400, "read")
	parts := strings.Split(token, ".")
	widened := bytes.Replace(Must(base64.RawURLEncoding.DecodeString(parts[1])), []byte("read"), []byte("admin"), 1)
	forged := "dlg." + base64.RawURLEncoding.EncodeToString(widened) + "." + parts[2]
	Equal(t, len(Must(base64.RawURLEncoding.DecodeString(parts[2]))), sha256.Size)
	disabled := Must(d.n.DisableAgent(t.Context(), d.OAuthClient(d.n, "gone", "own").ID))
	for want, answers := range map[string][]world.Page{
		"400 INVALID_SCOPES":   {d.ask(a, d.b.ID, 60, "read", "admin"), d.ask(a, d.b.ID, 60), d.ask(token, d.c.ID, 60, "tx:send"), d.ask(token, d.c.ID, 60, "own")},
		"400 INVALID_TTL":      {d.ask(a, d.b.ID, 59, "read"), d.ask(a, d.b.ID, 86401, "read"), d.ask(a, d.b.ID, 60.5, "read"), d.ask(a, d.b.ID, nil, "read")},
		"400 MALFORMED_TOKEN":  {d.check(a, ""), d.check(a, a), d.check(a, "dlg.!.!")},
		"400 VALIDATION_ERROR": {bearing(t, a, "POST", d.n.URL+"/oauth2/token/delegate", 1), d.revoke(a, "x?cascade=maybe")},
		"401 UNAUTHORIZED":     {d.ask("", d.b.ID, 60, "read"), d.ask(forged, d.c.ID, 60, "read"), d.check("", token)},
		"404 AGENT_NOT_FOUND":  {d.ask(a, "nobody", 60, "read"), d.ask(a, disabled.ID, 60, "read")},
		"404 CHAIN_NOT_FOUND":  {d.check(a, forged), d.check(a, "dlg."+parts[1]+".AAAA")},
		"422 SELF_DELEGATION":  {d.ask(a, d.a.ID, 60, "read")},
	} {
		for _, answer := range answers {
			Equal(t, fmt.Sprint(answer.Status, " ", members(t, answer, answer.Status, "code detail status title")["code"]), want)
		}
	}
	Contains(t, Err(d.b.Exchange(token, "", "")), "is a delegation")
}

func TestDelegationIsRateLimited(t *testing.T) {
	frozen := time.Now()
	d := newDesk(t, world.Config(func(c *agentd.Config) { c.Now = func() time.Time { return frozen } }))
	a := d.a.Token()
	for range 200 {
		Equal(t, d.check(a, "").Status, 400)
	}
	Contains(t, d.ask(a, d.b.ID, 60, "read"), "429 ", "RATE_LIMITED")
	Equal(t, d.check(d.b.Token(), "").Status, 400)
}

func TestChildrenEndWithTheirParentsTimeAndCascadeOnlyIfAsked(t *testing.T) {
	d := newDesk(t)
	parent, chain := d.delegate(d.a.Token(), d.b.ID, 600, "read")
	child, _ := d.delegate(parent, d.c.ID, 86400, "read")
	grandchild, _ := d.delegate(child, d.b.ID, 86400, "read")
	Equal(t, d.verify(grandchild)["expiresAt"], d.verify(parent)["expiresAt"])
	_, unrelated := d.delegate(d.b.Token(), d.c.ID, 600, "own")
	Equal(t, d.revoke(parent, unrelated).Status, 403)
	Equal(t, d.revoke(d.a.Token(), chain).Status, 204)
	Contains(t, d.verify(child), "valid:true")
	Equal(t, d.ask(parent, d.c.ID, 60, "read").Status, 401)
	Equal(t, d.revoke(d.a.Token(), chain+"?cascade=true").Status, 204)
	Contains(t, d.verify(grandchild), "valid:false")

	parent, _ = d.delegate(d.a.Token(), d.b.ID, 600, "read")
	child, _ = d.delegate(parent, d.c.ID, 600, "read")
	Must(d.n.DisableAgent(t.Context(), d.a.ID))
	Contains(t, d.verify(child), "valid:false")
}

func TestADelegationSendsOnOneConnectionOnly(t *testing.T) {
	d := newDesk(t)
	p := d.Pair(d.n, d.NewNode("B"), world.Limited)
	other := d.Connect(p.A, p.B, world.Limited)
	token, _ := d.delegate(d.a.Token(), d.b.ID, 600, "tx:send:"+p.Connection)
	worker := client.New(d.n.AdminURL, token)
	defer worker.Close()
	sent := Must(worker.SendTransaction(t.Context(), world.Transfer(p.Connection, "1"), 0))
	Equal(t, Must(worker.AwaitTransaction(t.Context(), sent.ID)).State, tap.Authorized)
	Must(worker.CancelTransaction(t.Context(), sent.ID, ""))

	foreign, direct := Must(p.A.SendTransaction(t.Context(), world.Transfer(other, "1"), 0)), world.Transfer("", "1")
	direct.Peer = p.B.DID
	for _, err := range []error{
		Err(worker.SendTransaction(t.Context(), world.Transfer(other, "1"), 0)), Err(worker.SendTransaction(t.Context(), direct, 0)),
		Err(worker.Transaction(t.Context(), foreign.ID)), Err(worker.CancelTransaction(t.Context(), foreign.ID, "")),
		Err(worker.Transactions(t.Context(), api.ThreadFilter{Connection: other})),
	} {
		Contains(t, err, "needs the scope")
	}
	d.Advance(10 * time.Minute)
	Contains(t, Err(worker.Transaction(t.Context(), sent.ID)), "valid key")
}

func TestDelegationFlags(t *testing.T) {
	t.Setenv("A2A_PUBLIC_VERIFY", "true")
	w := world.World{Network: agentdtest.NewNetwork(t), T: t}
	n := w.NewNode("A", world.Config(func(c *agentd.Config) { OK(t, c.ReadEnvironment()) }))
	d := desk{World: w, n: n, a: w.OAuthClient(n, "a", "read"), b: w.OAuthClient(n, "b", "own")}
	token, chain := d.delegate(d.a.Token(), d.b.ID, 60, "read")
	Contains(t, d.check("", token), `"valid":true`)

	n.Stop()
	t.Setenv("A2A_ENABLED", "false")
	OK(t, n.Config.ReadEnvironment())
	n.Start()
	a := d.a.Token()
	Equal(t, fmt.Sprint(d.ask(a, d.b.ID, 60, "read").Status, d.check(a, token).Status, d.revoke(a, chain).Status), "404 404 404")
	Equal(t, bearing(t, token, "GET", n.AdminURL+"/v1/status", nil).Status, 401)
}
