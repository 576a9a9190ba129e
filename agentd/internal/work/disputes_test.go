package work_test

import (
	"bytes"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/aps"
)

func disputeIs(w world.World, n *world.Node, want string) (d api.Dispute) {
	w.T.Helper()
	Eventually(w.T, want, func() string {
		for _, d = range Must(n.Disputes(w.T.Context(), api.Paging{})).Items {
			break
		}
		return d.State
	})
	return d
}

func TestADisputeBlocksItsWorkflowUntilTermsAreAgreed(t *testing.T) {
	w := world.New(t)
	owner, holder, _ := w.Three()
	w.Serve(owner, api.Service{})
	w.Grant(owner, holder, api.GrantRequest{})
	use := func(workflow string) string {
		return w.Invoke(holder, owner, api.InvocationRequest{Workflow: workflow}).Reason
	}
	Equal(t, use("w"), "")
	Contains(t, Err(holder.OpenDispute(t.Context(), api.DisputeRequest{Peer: owner.DID, Workflow: "other", Type: "non_delivery"})), "no workflow")
	opened := Must(holder.OpenDispute(t.Context(), api.DisputeRequest{Peer: owner.DID, Workflow: "w", Type: "output_quality", Description: "gibberish"}))
	theirs := disputeIs(w, owner, api.DisputeDirect)
	Contains(t, use("w"), "A2A-010")
	Equal(t, use("other"), "")

	Must(owner.ProposeTerms(t.Context(), theirs.ID, "a refund"))
	Contains(t, Err(owner.AcceptTerms(t.Context(), theirs.ID)), "the other proposed")
	w.Quiet(owner)
	Must(holder.AcceptTerms(t.Context(), opened.ID))
	Equal(t, disputeIs(w, owner, api.DisputeAgreed).Proposals[0].Accepted, true)
	Equal(t, use("w"), "")
}

func TestADisputeEscalatesAcrossRestartsToItsArbiter(t *testing.T) {
	w := world.New(t)
	arbiter := w.NewNode("Arbiter")
	p := w.NewPair(world.Limited, world.Config(func(c *agentd.Config) { c.Trust.Arbiter = arbiter.DID }))
	w.Trust(arbiter, p.A, aps.Read)
	w.Trust(arbiter, p.B, aps.Read)
	disputed, other := p.Transfer("1"), p.Transfer("2")
	opened := Must(p.B.OpenDispute(t.Context(), api.DisputeRequest{Peer: p.A.DID, Workflow: disputed.ID, Type: "non_delivery", Envelopes: true}))
	disputeIs(w, p.A, api.DisputeDirect)
	Contains(t, Err(p.B.ReleaseTransaction(t.Context(), disputed.ID)), "A2A-010")
	Must(p.B.ReleaseTransaction(t.Context(), other.ID))

	for _, stage := range []struct {
		after time.Duration
		want  string
	}{{23 * time.Hour, api.DisputeDirect}, {time.Hour, api.DisputeEscalated}, {47 * time.Hour, api.DisputeEscalated}, {time.Hour, api.DisputeAdjudication}} {
		w.Quiet(p.A, p.B)
		p.B.Stop()
		w.Advance(stage.after)
		p.B.Start()
		w.Advance(0)
		disputeIs(w, p.B, stage.want)
	}
	Contains(t, Err(p.B.DecideDispute(t.Context(), opened.ID, api.Ruling{Against: p.A.DID})), "third party")
	Must(arbiter.DecideDispute(t.Context(), disputeIs(w, arbiter, api.DisputeAdjudication).ID, api.Ruling{Against: p.A.DID, Reasons: "never paid"}))
	disputeIs(w, p.A, api.DisputeDecided)
	Equal(t, disputeIs(w, p.B, api.DisputeDecided).Ruling.Against, p.A.DID)
	Equal(t, *Must(p.B.Peer(t.Context(), p.A.DID)).Trust.Standing.Reputation, 0.6)
	Contains(t, w.Blocked(p.B, p.A.DID), "arbiter")

	exported := Must(p.B.DisputeCase(t.Context(), opened.ID))
	Equal(t, len(exported.Exhibits.Envelopes)*len(exported.Exhibits.Receipts), 1)
	OK(t, exported.Verify(w.Documents))
	exported.Exhibits.Envelopes[0].Payload += " "
	Contains(t, exported.Verify(w.Documents), "envelope 1", "does not match")
}

func TestOnlySignedEvidenceIsAdmitted(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	w.Serve(n, api.Service{})
	a, invocation := w.Granted(n)
	a.Post(a.Seal(a.Message(aps.TypeInvoke, invocation)))
	sound := aps.Exhibits{Tokens: invocation.Chain}
	tampered := aps.Exhibits{Tokens: aps.Chain{Must(aps.Parse[aps.Token](bytes.Replace(invocation.Chain[0].JSON(), []byte("translate"), []byte("anything"), 1)))}}
	for _, exhibits := range []any{tampered, world.Object{"tokens": sound.Tokens, "screenshots": []string{"x"}}, world.Object{"tokens": []aps.Token{invocation.Chain.Leaf()}}} {
		Contains(t, a.Do(a.Message(aps.TypeDispute, world.Object{"dispute": w.Complaint(a, sound), "exhibits": exhibits})), "not admissible")
	}
	Equal(t, len(Must(n.Disputes(t.Context(), api.Paging{})).Items), 0)

	dispute := w.Complaint(a, sound)
	a.Do(a.Message(aps.TypeDispute, aps.Case{Dispute: dispute, Exhibits: sound}))
	impostor := w.Agent(n, aps.Read)
	outcome := Must(aps.Sign(aps.Outcome{Type: "A2A-DisputeOutcome", Dispute: dispute.Hash(), Arbiter: impostor.DID, Against: n.DID}, impostor.Secrets[0]))
	Contains(t, impostor.Do(impostor.Message(aps.TypeOutcome, outcome)), "not that of this node's arbiter")
	disputeIs(w, n, api.DisputeDirect)
}

func TestARefusedEscalationIsShownAndEndsNothing(t *testing.T) {
	w := world.New(t)
	arbiter := w.NewNode("Arbiter") // Its operator has not added the parties.
	p := w.NewPair(world.Limited, world.Config(func(c *agentd.Config) { c.Trust.Arbiter = arbiter.DID }))
	Must(p.B.SetPeer(t.Context(), arbiter.DID, api.PeerSettings{URL: &arbiter.Endpoint}))
	opened := Must(p.B.OpenDispute(t.Context(), api.DisputeRequest{Peer: p.A.DID, Workflow: p.Transfer("1").ID, Type: "non_delivery"}))
	disputeIs(w, p.A, api.DisputeDirect)
	w.Advance(world.Day)
	Eventually(t, true, func() bool { return Must(p.B.Dispute(t.Context(), opened.ID)).Refusal != "" })
	Contains(t, disputeIs(w, p.B, api.DisputeEscalated).Refusal, arbiter.DID, "A2A-002", "peers that its operator added")
}
