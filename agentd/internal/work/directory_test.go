package work_test

import (
	"strings"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
)

func TestDiscovery(t *testing.T) {
	w := world.New(t)
	issuer, p, _ := w.Consortium(3)
	Must(p.A.Serve(t.Context(), api.Service{Capability: world.Translate, URL: "http://127.0.0.1:1", Advertise: true}))
	Must(p.A.Serve(t.Context(), api.Service{Capability: "api:invoke:private", URL: "http://127.0.0.1:1"}))
	w.Quiet(issuer, p.A, p.B)
	w.Advance(2 * time.Hour) // The next handshake shows the new passport.
	Must(issuer.Ping(t.Context(), p.A.DID))

	Contains(t, world.Fetch(t, "GET", p.A.URL+"/.well-known/did.json", ""), "AgentPassportService", `"capabilities":["api:invoke:translate"]`, `"trust_tier":3`)
	Contains(t, world.Fetch(t, "GET", p.A.URL+"/.well-known/agent-passport-standard", ""), p.A.DID, p.A.URL+"/aps/revocations")
	Contains(t, world.Fetch(t, "POST", p.B.URL+"/aps/verify", world.Fetch(t, "GET", p.A.URL+"/aps/passport", "").Body), `"valid":true`)
	listed := func(query string) int {
		return strings.Count(world.Fetch(t, "GET", issuer.URL+"/federation/agents?"+query, "").Body, `"did":`)
	}
	Equal(t, listed(""), 1)
	Must(issuer.SetPeer(t.Context(), p.A.DID, api.PeerSettings{Published: new(true)}))
	for query, want := range map[string]int{
		"": 2, "capability=api:invoke:translate&min_trust_tier=3&min_reputation=0.8": 1,
		"capability=api:invoke:private": 0, "min_trust_tier=4": 0, "min_reputation=0.9": 0,
	} {
		Equal(t, listed(query), want)
	}
	Equal(t, world.Fetch(t, "GET", issuer.URL+"/federation/agents?min_trust_tier=high", "").Status, 400)
	found := Must(p.B.Discover(t.Context(), api.Search{Capability: "api:invoke:*"})).Agents
	Equal(t, len(found), 2) // by its own word, and by the issuer's
	Equal(t, found[0].DID, p.A.DID)
}
