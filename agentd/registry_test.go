package agentd_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// consortium returns an issuer, and a connected pair who trust it and have never run `peer trust`.
func (w world) consortium(ceiling aps.Tier) (issuer *node, p *agentdtest.Pair, aboutA api.Attestation) {
	ctx := w.t.Context()
	issuer, p = w.node("Issuer"), &agentdtest.Pair{Network: w.Network, A: w.node("A"), B: w.node("B")}
	for _, member := range []*node{p.B, p.A} {
		Must(member.TrustIssuer(ctx, api.Issuer{DID: issuer.DID, MaxTier: ceiling, URL: issuer.URL}))
		Must(issuer.SetPeer(ctx, member.DID, api.PeerSettings{URL: &member.Endpoint}))
		aboutA = Must(issuer.IssueAttestation(ctx, api.AttestationRequest{Subject: member.DID, For: aps.Transact}))
	}
	w.quiet(issuer, p.A, p.B)
	Must(p.B.SetRate(ctx, api.Rate{Asset: string(asset), Currency: "USD", Price: "1"}))
	p.Connection = w.Connect(p.A, p.B, limited)
	return issuer, p, aboutA
}

func (w world) grants(n, peer *node, class aps.Class, want bool) *api.Trust {
	w.t.Helper()
	var trust *api.Trust
	Eventually(w.t, want, func() bool {
		trust = Must(n.Peer(w.t.Context(), peer.DID)).Trust
		return slices.Contains(trust.Effective, class)
	})
	return trust
}

func TestStrangersTransactOnAnIssuersWordUntilItRevokes(t *testing.T) {
	w := newWorld(t)
	issuer, p, aboutA := w.consortium(3)
	Equal(t, p.Transfer("1").State, tap.Authorized)
	Contains(t, w.grants(p.B, p.A, aps.Transact, true).Signals, "an attestation by "+issuer.DID, "counts")
	older := Must(issuer.Revocations(t.Context()))

	Must(issuer.RevokeAttestation(t.Context(), aboutA.Hash))
	Contains(t, w.grants(p.B, p.A, aps.Transact, false).Signals, "it is revoked")
	w.grants(p.A, p.B, aps.Transact, false)
	Contains(t, Err(p.A.SendTransaction(t.Context(), transfer(p.Connection, "1"), 0)), "A2A-002")

	Contains(t, Err(p.B.Import(t.Context(), older.JSON())), "a newer list")
	pushed := w.agent(p.B, aps.Read)
	pushed.Do(pushed.Message(aps.TypeCredentials, aps.Credentials{RevocationLists: []aps.Signed[aps.RevocationList]{older}}))
	Must(p.B.Import(t.Context(), aboutA.Document))
	w.grants(p.B, p.A, aps.Transact, false)
}

func TestAnIssuersCeilingAndRemoval(t *testing.T) {
	w := newWorld(t)
	issuer, p, _ := w.consortium(2)
	trust := w.grants(p.B, p.A, aps.Delegate, true)
	Contains(t, trust.Signals, "ceiling, tier 2")
	Contains(t, trust.Lacks[aps.Transact], "tier 3")
	Must(p.B.RemoveIssuer(t.Context(), issuer.DID))
	w.grants(p.A, p.B, aps.Invoke, false)
}

func TestAStaleListFailsClosed(t *testing.T) {
	w := newWorld(t)
	issuer, p, _ := w.consortium(3)
	issuer.Stop()
	w.Advance(25 * time.Hour)
	Contains(t, w.grants(p.B, p.A, aps.Delegate, false).Signals, "older than 1d")
	w.grants(p.B, p.A, aps.Invoke, true)
	issuer.Start()
	w.Advance(time.Second)
	w.grants(p.A, p.B, aps.Transact, true)
	Equal(t, p.Transfer("1").State, tap.Authorized)
}

func TestPassportsRenewThemselves(t *testing.T) {
	w := newWorld(t)
	p := w.pair(limited)
	first := Must(p.A.Passport(t.Context()))
	w.quiet(p.A, p.B)
	w.Advance(40 * day)
	Equal(t, p.Transfer("1").State, tap.Authorized)
	Equal(t, first.Claims.Expires.Before(w.Now()) && Must(p.A.Passport(t.Context())).Claims.Expires.After(w.Now()), true)
}

func (w world) blocked(n *node, id string) string {
	w.t.Helper()
	var block *api.Block
	Eventually(w.t, true, func() bool {
		block = Must(n.Peer(w.t.Context(), id)).Block
		return block != nil
	})
	return block.Reason
}

func TestAnIssuersRevocationsAndBlacklistBarAPeer(t *testing.T) {
	w := newWorld(t)
	issuer, p, _ := w.consortium(3)
	Must(issuer.BlockPeer(t.Context(), p.B.DID, api.PeerBlock{Publish: true, For: api.Duration{Duration: time.Hour}}))
	Contains(t, w.blocked(p.A, p.B.DID), "blacklist of the issuer")
	w.Advance(time.Hour)
	Equal(t, p.Transfer("1").State, tap.Authorized)

	Must(issuer.RevokePassport(t.Context(), p.A.DID))
	Contains(t, w.blocked(p.B, p.A.DID), "passport is revoked")
	Equal(t, Must(p.B.Peer(t.Context(), p.A.DID)).Session, nil)
	Contains(t, p.Transfer("1").Reason, "A2A-009")
}

func TestAbuseReportsAndALowReputation(t *testing.T) {
	w := newWorld(t)
	issuer, p, _ := w.consortium(3)
	for range 2 {
		Contains(t, Must(p.B.ReportAbuse(t.Context(), api.AbuseReport{Subject: p.A.DID, Type: "spam"})).SentTo, issuer.DID)
	}
	w.quiet(p.B)
	reports := Must(issuer.AbuseReports(t.Context(), api.Paging{})).Items
	Equal(t, len(reports), 1)
	Equal(t, Must(aps.Parse[aps.AbuseReport](reports[0].Document)).Claims.Reporter, p.B.DID)
	Equal(t, *Must(issuer.Peer(t.Context(), p.A.DID)).Trust.Standing.Reputation, 0.75)

	Must(issuer.IssueAttestation(t.Context(), api.AttestationRequest{Subject: p.A.DID, Standing: aps.Standing{Tier: 1, Reputation: new(0.1)}}))
	Contains(t, w.blocked(issuer, p.A.DID), "below 0.1")
}

func TestDiscovery(t *testing.T) {
	w := newWorld(t)
	issuer, p, _ := w.consortium(3)
	Must(p.A.Serve(t.Context(), api.Service{Capability: translate, URL: "http://127.0.0.1:1", Advertise: true}))
	Must(p.A.Serve(t.Context(), api.Service{Capability: "api:invoke:private", URL: "http://127.0.0.1:1"}))
	w.Advance(2 * time.Hour) // The next handshake shows the new passport.
	Must(issuer.Ping(t.Context(), p.A.DID))

	Contains(t, fetch(t, "GET", p.A.URL+"/.well-known/did.json", ""), "AgentPassportService", `"capabilities":["api:invoke:translate"]`, `"trust_tier":3`)
	Contains(t, fetch(t, "GET", p.A.URL+"/.well-known/agent-passport-standard", ""), p.A.DID, p.A.URL+"/aps/revocations")
	Contains(t, fetch(t, "POST", p.B.URL+"/aps/verify", fetch(t, "GET", p.A.URL+"/aps/passport", "").Body), `"valid":true`)
	listed := func(query string) int {
		return strings.Count(fetch(t, "GET", issuer.URL+"/federation/agents?"+query, "").Body, `"did":`)
	}
	Equal(t, listed(""), 1)
	Must(issuer.SetPeer(t.Context(), p.A.DID, api.PeerSettings{Published: new(true)}))
	for query, want := range map[string]int{
		"": 2, "capability=api:invoke:translate&min_trust_tier=3&min_reputation=0.8": 1,
		"capability=api:invoke:private": 0, "min_trust_tier=4": 0, "min_reputation=0.9": 0,
	} {
		Equal(t, listed(query), want)
	}
	Equal(t, fetch(t, "GET", issuer.URL+"/federation/agents?min_trust_tier=high", "").Status, 400)
	found := Must(p.B.Discover(t.Context(), api.Search{Capability: "api:invoke:*"})).Agents
	Equal(t, len(found), 2) // by its own word, and by the issuer's
	Equal(t, found[0].DID, p.A.DID)
}

func TestKeyCompromise(t *testing.T) {
	for _, method := range []string{"key", "web"} {
		t.Run(method, func(t *testing.T) {
			w := newWorld(t)
			owner, holder := w.node("Owner", agentdtest.WithDID(method)), w.node("Holder")
			w.Trust(owner, holder, aps.Transact)
			w.serve(owner, api.Service{})
			w.grant(owner, holder, api.GrantRequest{})
			passport, session := Must(owner.Passport(t.Context())), Must(holder.Peer(t.Context(), owner.DID)).Session.ID

			rotation := Must(owner.CompromiseKey(t.Context()))
			Equal(t, rotation.Revoked, 1)
			Equal(t, rotation.DID == owner.DID, method == "web")
			Eventually(t, true, func() bool {
				return strings.Contains(Must(holder.Tokens(t.Context(), api.Paging{})).Items[0].Problem, "A2A-008")
			})
			Equal(t, Must(owner.Passport(t.Context())).Hash() != passport.Hash(), true)
			if now := Must(holder.Peer(t.Context(), owner.DID)).Session; now != nil && now.ID == session {
				t.Fatal("the session outlived the key")
			}
			if method == "key" {
				Contains(t, w.blocked(holder, owner.DID), "revoked")
			} else {
				Must(holder.Ping(t.Context(), owner.DID))
			}
		})
	}
}

func TestAChangeOfAPeersGrantsIsAnEvent(t *testing.T) {
	w := newWorld(t)
	p := w.pair(limited)
	granted := func() (grants []string) {
		for _, event := range Must(p.A.Events(t.Context(), api.EventFilter{Type: "trust.granted", Subject: p.B.DID})).Items {
			grants = append(grants, event.Data["grants"])
		}
		return grants
	}
	Must(p.B.LimitPeer(t.Context(), p.A.DID, map[aps.Class]int{aps.Read: 999})) // A new offer, with the same grants.
	Must(p.B.TrustPeer(t.Context(), p.A.DID, aps.Admin))
	Eventually(t, "[[read invoke delegate transact] [read invoke delegate transact admin]]", func() string { return fmt.Sprint(granted()) })
}
