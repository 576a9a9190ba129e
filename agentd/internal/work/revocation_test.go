package work_test

import (
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/aps"
)

// A longChain leads from owner through holder and middle to leaf. The owner has never met middle.
type longChain struct {
	world.World
	owner, holder, middle, leaf *world.Node
	last                        api.Token
}

func newLongChain(t *testing.T, ownerOptions ...agentdtest.Option) longChain {
	w := world.New(t)
	c := longChain{World: w, owner: w.NewNode("O", ownerOptions...), holder: w.NewNode("H"), middle: w.NewNode("M"), leaf: w.NewNode("L")}
	w.Trust(c.owner, c.holder, aps.Delegate)
	w.Trust(c.holder, c.middle, aps.Delegate)
	w.Trust(c.middle, c.leaf, aps.Delegate)
	w.Trust(c.owner, c.leaf, aps.Delegate)
	w.Serve(c.owner, api.Service{})
	root := w.Grant(c.owner, c.holder, api.GrantRequest{Redelegation: true, ExpiresIn: api.Duration{Duration: 90 * world.Day}})
	second := w.Grant(c.holder, c.middle, api.GrantRequest{Parent: root.ID, Redelegation: true})
	c.last = w.Grant(c.middle, c.leaf, api.GrantRequest{Parent: second.ID})
	return c
}

func (c longChain) use() api.Invocation { return c.Invoke(c.leaf, c.owner, api.InvocationRequest{}) }

func (c longChain) ownerHears() {
	Eventually(c.T, 1, func() int { return len(c.Logged(c.owner, "token.revoked")) })
}

func TestEveryAssessedSubjectIsCheckedAtUse(t *testing.T) {
	c := newLongChain(t)
	Equal(t, c.use().Reason, "")
	for _, subject := range []*world.Node{c.holder, c.middle, c.leaf} {
		Must(c.owner.TrustPeer(t.Context(), subject.DID, aps.Invoke))
		Contains(t, c.use().Reason, "A2A-003", "no longer trusted")
		Must(c.owner.TrustPeer(t.Context(), subject.DID, aps.Delegate))
		Equal(t, c.use().Reason, "")
	}
}

func TestAMiddleIssuerTellsAnOwnerThatItHasNeverMet(t *testing.T) {
	c := newLongChain(t)
	ctx := t.Context()
	before := c.use()
	c.Quiet(c.owner, c.holder, c.middle, c.leaf)
	// Nobody can pass the word on, and the leaf does not hear it.
	for _, n := range []*world.Node{c.owner, c.holder, c.leaf} {
		n.Stop()
	}
	Must(c.middle.RevokeToken(ctx, c.last.ID))
	c.middle.Stop()
	c.Advance(time.Minute)
	c.owner.Start()
	c.leaf.Start()
	after := c.use()
	Equal(t, after.Reason, "")
	c.Quiet(c.owner, c.leaf)
	c.leaf.Stop()

	c.Advance(40 * world.Day)
	c.middle.Start()
	c.ownerHears()
	c.middle.Stop()
	c.leaf.Start()
	Contains(t, c.use().Reason, "A2A-008")
	OK(t, new(Must(c.owner.Workflow(ctx, before.Workflow))).Verify(c.Documents))
	Contains(t, new(Must(c.owner.Workflow(ctx, after.Workflow))).Verify(c.Documents), "step 4", "was revoked at")
}

func TestARevocationGoesUpTheChainToAnOwnerThatDoesNotListen(t *testing.T) {
	c := newLongChain(t, world.Config(func(c *agentd.Config) { c.Listen = agentd.NoListener }))
	Must(c.middle.RevokeToken(t.Context(), c.last.ID))
	c.ownerHears()
}

func TestACompromisedIssuerTellsTheOwner(t *testing.T) {
	c := newLongChain(t)
	c.holder.Stop()
	Must(c.middle.CompromiseKey(t.Context()))
	c.ownerHears()
}

func TestASubjectDoesNotUseARevokedToken(t *testing.T) {
	w := world.New(t)
	owner, holder := w.NewNode("O"), w.NewNode("H")
	w.Trust(owner, holder, aps.Delegate)
	w.Serve(owner, api.Service{})
	Must(owner.RevokeToken(t.Context(), w.Grant(owner, holder, api.GrantRequest{}).ID))
	w.Quiet(owner)
	Contains(t, Err(holder.Invoke(t.Context(), api.InvocationRequest{Peer: owner.DID, Capability: world.Translate})), "A2A-008")
}

// tokenBy returns a token in issuer's name that a has signed.
func tokenBy(w world.World, a *testpeer.Agent, issuer, subject string) aps.Signed[aps.Token] {
	limits := aps.Constraints{TimeLimit: w.Now().Add(time.Hour)}
	return Must(aps.Sign(aps.NewToken("1", issuer, subject, []aps.Capability{world.Translate}, limits, nil, w.Now()), a.Secrets[0]))
}

func TestGrantsAndCallsNeedTheirClass(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	w.Serve(n, api.Service{})
	a, invocation := w.Granted(n)
	grant := aps.Grant{Chain: aps.Chain{tokenBy(w, a, a.DID, n.DID)}}
	Must(n.TrustPeer(t.Context(), a.DID, aps.Invoke))
	Contains(t, a.Do(a.Message(aps.TypeGrant, grant)), "A2A-002", "to delegate")
	Equal(t, len(w.Logged(n, "token.received")), 0)
	Must(n.TrustPeer(t.Context(), a.DID, aps.Read))
	Contains(t, a.Do(a.Message(aps.TypeInvoke, invocation)), "A2A-002", "to invoke")
	Must(n.TrustPeer(t.Context(), a.DID, aps.Delegate))
	a.Do(a.Message(aps.TypeGrant, grant))
	Equal(t, len(w.Logged(n, "token.received")), 1)
}

func TestTokensAndRevocationsNeedTheirIssuersSignature(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	service := w.Serve(n, api.Service{})
	a, invocation := w.Granted(n)
	genuine, forged := invocation.Chain[0], tokenBy(w, a, n.DID, a.DID)
	invocation.Chain = aps.Chain{forged}
	Contains(t, a.Do(a.Message(aps.TypeInvoke, invocation)), "A2A-003", "signature")
	Equal(t, len(service.Calls()), 0)
	other := w.Agent(n, aps.Delegate)
	Contains(t, other.Do(other.Message(aps.TypeGrant, aps.Grant{Chain: aps.Chain{tokenBy(w, a, other.DID, n.DID)}})), "A2A-003", "signature")

	revoke := func(token aps.Signed[aps.Token], issuer string) string {
		claims := aps.NewTokenRevocation(token, w.Now())
		claims.Issuer = issuer
		notice := aps.TokenRevokedNotice{Chain: aps.Chain{token}, Revocation: Must(aps.Sign(claims, a.Secrets[0]))}
		return a.Do(a.Message(aps.TypeTokenRevoked, notice))
	}
	Contains(t, revoke(genuine, n.DID), "signature")
	Contains(t, revoke(genuine, a.DID), "not by the issuer")
	Contains(t, revoke(tokenBy(w, a, a.DID, other.DID), a.DID), "no part in the chain")
	revoke(tokenBy(w, a, a.DID, n.DID), a.DID) // It was never granted.
	Equal(t, len(w.Logged(n, "token.revoked")), 0)
}
