package transactions

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/protocols/tap"
)

// policyRecord is the part of a transaction's record that policies need.
type policyRecord struct {
	// Required are this node's own policies, as it stated them.
	Required []tap.Policy `json:"required,omitempty"`
	// Waivers are the keys of the requirements that a person has let the transaction go past.
	Waivers []string `json:"waivers,omitempty"`
	// Assents are the agents that sent an Authorize which decided nothing, by [speaker.name].
	Assents []string `json:"assents,omitempty"`
	// Retry is set while it waits for something that can come with nobody's decision.
	Retry bool `json:"retry,omitzero"`
}

// name tells an agent from the others, whichever DID it has by now.
func (by speaker) name() string {
	switch {
	case by.own:
		return state.ActorNode
	case by.third:
		return by.did
	}
	return state.ActorPeer
}

// assent notes an Authorize that is not the transaction's authorization.
func (r *record) assent(by speaker) {
	if !r.decides(by) && !slices.Contains(r.Assents, by.name()) {
		r.Assents = append(r.Assents, by.name())
	}
}

// hasAuthorized reports whether the agent with a DID has sent an Authorize, or a Settle in its place.
func (s *Service) hasAuthorized(tx *state.Tx, r *record, id string) bool {
	decided := r.Inner.Facts.Authorized || r.Inner.Facts.Waived || r.Cleared
	peer, _ := peers.Peek(tx, r.Inner.PeerID)
	switch {
	case s.Trust.Self.Get().Is(id):
		return (decided && r.Role == api.Authorizer) || slices.Contains(r.Assents, state.ActorNode)
	case peer.Is(id):
		return (decided && r.Role != api.Authorizer) || slices.Contains(r.Assents, state.ActorPeer)
	}
	third, _ := peers.Find(tx, id)
	return slices.ContainsFunc(r.Assents, func(name string) bool { return tap.SameID(name, id) || third.Is(name) })
}

// hasPolicies is the quick way past all this for a transaction in which nobody states any.
func (r *record) hasPolicies() bool {
	states := func(a tap.Agent) bool { return len(a.Policies) > 0 }
	changes := func(c tap.AgentChange) bool { return len(c.Policies) > 0 || slices.ContainsFunc(c.Agents, states) }
	return len(r.Required) > 0 || slices.ContainsFunc(r.Inner.First, states) || slices.ContainsFunc(r.Inner.Changes, changes)
}

// requirements says how every agent's policies stand.
func (s *Service) requirements(tx *state.Tx, r *record) (all []api.Requirement) {
	if !r.hasPolicies() {
		return nil
	}
	for _, policy := range r.Required {
		own := api.Requirement{Agent: s.Trust.Self.DID(), Own: true, Policy: policy}
		own.Wants, own.Lacks = s.assessOwn(tx, r, policy)
		all = append(all, own)
	}
	for _, d := range s.demands(tx, r) {
		all = append(all, s.assessDemand(tx, r, d))
	}
	for i, requirement := range all {
		switch {
		case requirement.State != "":
		case requirement.Lacks == "":
			all[i].State = api.RequirementMet
		case r.waived(requirement):
			all[i].State = api.RequirementWaived
		default:
			all[i].State = api.RequirementUnmet
		}
	}
	return all
}

func requirementKey(r api.Requirement) string {
	if r.Own {
		return policyKey(r.Policy)
	}
	return state.Hash(r.Agent + policyKey(r.Policy))
}

func (r *record) waived(requirement api.Requirement) bool {
	return slices.Contains(r.Waivers, requirementKey(requirement))
}

// notePolicies keeps the requirements that the API shows, and logs other agents' new ones.
func (s *Service) notePolicies(tx *state.Tx, r *record) {
	known := map[string]bool{}
	for _, old := range r.Policies {
		known[requirementKey(old)] = true
	}
	r.Policies = s.requirements(tx, r)
	var news []tap.Policy
	for _, requirement := range r.Policies {
		if !requirement.Own && !known[requirementKey(requirement)] {
			news = append(news, requirement.Policy)
		}
	}
	if len(news) > 0 {
		events.Append(tx, "transaction.policies_received", r.ID, events.Data{"policies": policyKinds(news)})
	}
}

// A step is something that this node does, and an unmet policy can hold up.
type step int

const (
	// deciding is the Authorize of the side that was asked.
	deciding step = iota
	// assenting is the other side's Authorize, or giving an address.
	assenting
	settling
)

// unmet returns the requirements that hold up a step. Agents that each wanted the
// others to authorize first would wait for ever, so only the decider waits for that,
// and only by its own policy.
func (s *Service) unmet(tx *state.Tx, r *record, next step) []api.Requirement {
	return slices.DeleteFunc(s.requirements(tx, r), func(requirement api.Requirement) bool {
		isThisStep := requirement.Lacks == lacksOwnAuthorize && r.Role != api.Requester
		comesLater := isThisStep || next == assenting || (next == deciding && !requirement.Own)
		return requirement.State != api.RequirementUnmet || (requirement.Policy.Kind() == tap.RequireAuthorization && comesLater)
	})
}

// explain says in words what holds a transaction up.
func explain(unmet []api.Requirement) string {
	var parts []string
	for _, requirement := range unmet {
		who := "the other side"
		if requirement.Own {
			who = "this node"
		}
		parts = append(parts, fmt.Sprintf("%s requires %s (%s)", who, requirement.Wants, requirement.Lacks))
	}
	return wire.Clip(strings.Join(parts, "; "))
}

// waive lets a person take a step past unmet policies. Being that person is enough for
// another agent's. This node's own bind its staff too, unless they say that they waive them.
func (s *Service) waive(ctx context.Context, tx *state.Tx, r *record, next step, ownToo bool) error {
	if r.Role == api.Authorizer && r.State == tap.Pending {
		s.require(tx, r)
	}
	unmet := s.unmet(tx, r, next)
	own := slices.DeleteFunc(slices.Clone(unmet), func(requirement api.Requirement) bool { return !requirement.Own })
	switch {
	case len(unmet) == 0:
		return nil
	case !access.CallerOf(ctx).Has(access.Decide):
		return policyUnmet("%s; someone with the scope \"decide\" can let it go on with `agentd tx approve %s --waive-policies`",
			explain(unmet), r.ID)
	case len(own) > 0 && !ownToo:
		return policyUnmet("%s; wait until that is met, or go on with --waive-policies", explain(own))
	}
	var waived []tap.Policy
	for _, requirement := range unmet {
		r.Waivers = append(r.Waivers, requirementKey(requirement))
		waived = append(waived, requirement.Policy)
	}
	r.Common().Note(tx, "PoliciesWaived", "")
	events.Append(tx, "transaction.policies_waived", r.ID, events.Data{"policies": policyKinds(waived)})
	if len(own) > 0 {
		s.announcePolicies(tx, r) // Else the peer would go on waiting for them.
	}
	return nil
}

func policyUnmet(format string, args ...any) error {
	return fault.New(http.StatusConflict, "policy_unmet", "a policy is unmet: "+format, args...)
}

// forgetPolicies is part of erasing a transaction: a policy can name a party.
func (r *record) forgetPolicies() { r.Policies, r.policyRecord = nil, policyRecord{} }

func (r *record) lackingPurpose(policy tap.Policy) string {
	if lacks := policy.LackingPurpose(r.terms()); lacks != "" {
		return lacks + ", and only a new request can add that"
	}
	return ""
}
