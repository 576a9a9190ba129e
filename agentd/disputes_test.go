package agentd_test

import (
	"bytes"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/protocols/aps"
)

func (w world) disputeIs(n *node, want string) (d api.Dispute) {
	w.t.Helper()
	Eventually(w.t, want, func() string {
		for _, d = range Must(n.Disputes(w.t.Context(), api.Paging{})).Items {
			break
		}
		return d.State
	})
	return d
}

func TestADisputeBlocksItsWorkflowUntilTermsAreAgreed(t *testing.T) {
	w := newWorld(t)
	owner, holder, _ := w.three()
	w.serve(owner, api.Service{})
	w.grant(owner, holder, api.GrantRequest{})
	use := func(workflow string) string {
		return w.invoke(holder, owner, api.InvocationRequest{Workflow: workflow}).Reason
	}
	Equal(t, use("w"), "")
	Contains(t, Err(holder.OpenDispute(t.Context(), api.DisputeRequest{Peer: owner.DID, Workflow: "other", Type: "non_delivery"})), "no workflow")
	opened := Must(holder.OpenDispute(t.Context(), api.DisputeRequest{Peer: owner.DID, Workflow: "w", Type: "output_quality", Description: "gibberish"}))
	Contains(t, use("w"), "A2A-010")
	Equal(t, use("other"), "")

	theirs := w.disputeIs(owner, api.DisputeDirect)
	Must(owner.ProposeTerms(t.Context(), theirs.ID, "a refund"))
	Contains(t, Err(owner.AcceptTerms(t.Context(), theirs.ID)), "the other proposed")
	w.quiet(owner)
	Must(holder.AcceptTerms(t.Context(), opened.ID))
	Equal(t, w.disputeIs(owner, api.DisputeAgreed).Proposals[0].Accepted, true)
	Equal(t, use("w"), "")
}

func TestADisputeEscalatesAcrossRestartsToItsArbiter(t *testing.T) {
	w := newWorld(t)
	arbiter := w.node("Arbiter")
	p := w.pair(limited, config(func(c *agentd.Config) { c.Trust.Arbiter = arbiter.DID }))
	w.Trust(arbiter, p.A, aps.Read)
	w.Trust(arbiter, p.B, aps.Read)
	disputed, other := p.Transfer("1"), p.Transfer("2")
	opened := Must(p.B.OpenDispute(t.Context(), api.DisputeRequest{Peer: p.A.DID, Workflow: disputed.ID, Type: "non_delivery", Envelopes: true}))
	w.disputeIs(p.A, api.DisputeDirect)
	Contains(t, Err(p.B.ReleaseTransaction(t.Context(), disputed.ID)), "A2A-010")
	Must(p.B.ReleaseTransaction(t.Context(), other.ID))

	for _, stage := range []struct {
		after time.Duration
		want  string
	}{{23 * time.Hour, api.DisputeDirect}, {time.Hour, api.DisputeEscalated}, {47 * time.Hour, api.DisputeEscalated}, {time.Hour, api.DisputeAdjudication}} {
		w.quiet(p.A, p.B)
		p.B.Stop()
		w.Advance(stage.after)
		p.B.Start()
		w.Advance(0)
		w.disputeIs(p.B, stage.want)
	}
	Contains(t, Err(p.B.DecideDispute(t.Context(), opened.ID, api.Ruling{Against: p.A.DID})), "third party")
	Must(arbiter.DecideDispute(t.Context(), w.disputeIs(arbiter, api.DisputeAdjudication).ID, api.Ruling{Against: p.A.DID, Reasons: "never paid"}))
	w.disputeIs(p.A, api.DisputeDecided)
	Equal(t, w.disputeIs(p.B, api.DisputeDecided).Ruling.Against, p.A.DID)
	Equal(t, *Must(p.B.Peer(t.Context(), p.A.DID)).Trust.Standing.Reputation, 0.6)
	Contains(t, w.blocked(p.B, p.A.DID), "arbiter")

	exported := Must(p.B.DisputeCase(t.Context(), opened.ID))
	Equal(t, len(exported.Exhibits.Envelopes)*len(exported.Exhibits.Receipts), 1)
	OK(t, exported.Verify(w.documents))
	exported.Exhibits.Envelopes[0].Payload += " "
	Contains(t, exported.Verify(w.documents), "envelope 1", "does not match")
}

func (w world) complaint(a *testpeer.Agent, exhibits aps.Exhibits) aps.Signed[aps.Dispute] {
	return Must(aps.Sign(aps.Dispute{
		Type: "A2A-Dispute", ID: "1", Workflow: "w", Claimant: a.DID, Respondent: a.Node, Kind: "non_delivery", Evidence: exhibits.Listed(""), Timestamp: w.Now(),
	}, a.Secrets[0]))
}

func TestOnlySignedEvidenceIsAdmitted(t *testing.T) {
	w := newWorld(t)
	n := w.node("B")
	w.serve(n, api.Service{})
	a, invocation := w.granted(n)
	a.Post(a.Seal(a.Message(aps.TypeInvoke, invocation)))
	sound := aps.Exhibits{Tokens: invocation.Chain}
	tampered := aps.Exhibits{Tokens: aps.Chain{Must(aps.Parse[aps.Token](bytes.Replace(invocation.Chain[0].JSON(), []byte("translate"), []byte("anything"), 1)))}}
	for _, exhibits := range []any{tampered, object{"tokens": sound.Tokens, "screenshots": []string{"x"}}, object{"tokens": []aps.Token{invocation.Chain.Leaf()}}} {
		Contains(t, a.Do(a.Message(aps.TypeDispute, object{"dispute": w.complaint(a, sound), "exhibits": exhibits})), "not admissible")
	}
	Equal(t, len(Must(n.Disputes(t.Context(), api.Paging{})).Items), 0)

	dispute := w.complaint(a, sound)
	a.Do(a.Message(aps.TypeDispute, aps.Case{Dispute: dispute, Exhibits: sound}))
	impostor := w.agent(n, aps.Read)
	outcome := Must(aps.Sign(aps.Outcome{Type: "A2A-DisputeOutcome", Dispute: dispute.Hash(), Arbiter: impostor.DID, Against: n.DID}, impostor.Secrets[0]))
	Contains(t, impostor.Do(impostor.Message(aps.TypeOutcome, outcome)), "not that of this node's arbiter")
	w.disputeIs(n, api.DisputeDirect)
}

func TestARefusedEscalationIsShownAndEndsNothing(t *testing.T) {
	w := newWorld(t)
	arbiter := w.node("Arbiter") // Its operator has not added the parties.
	p := w.pair(limited, config(func(c *agentd.Config) { c.Trust.Arbiter = arbiter.DID }))
	Must(p.B.SetPeer(t.Context(), arbiter.DID, api.PeerSettings{URL: &arbiter.Endpoint}))
	opened := Must(p.B.OpenDispute(t.Context(), api.DisputeRequest{Peer: p.A.DID, Workflow: p.Transfer("1").ID, Type: "non_delivery"}))
	w.disputeIs(p.A, api.DisputeDirect)
	w.Advance(day)
	Eventually(t, true, func() bool { return Must(p.B.Dispute(t.Context(), opened.ID)).Refusal != "" })
	Contains(t, w.disputeIs(p.B, api.DisputeEscalated).Refusal, arbiter.DID, "A2A-002", "peers that its operator added")
}
