package transactions

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/protocols/tap"
)

// A demand is another agent's policy.
type demand struct {
	tap.Policy

	agent string
	// firsthand is set if the agent stated it itself, and nobody else did for it.
	firsthand bool
}

// demands lists the other agents' policies.
func (s *Service) demands(tx *state.Tx, r *record) (all []demand) {
	for _, member := range r.Common().Members() {
		if s.Trust.Self.Get().Is(member.ID) {
			continue // This node knows its own, whatever a peer lists for it.
		}
		for _, policy := range member.Policies {
			all = append(all, demand{policy, member.ID, r.statedBy(tx, member.ID, policy)})
		}
	}
	return all
}

// statedBy reports whether a policy was in a message of the agent whose policy it is.
func (r *record) statedBy(tx *state.Tx, id string, policy tap.Policy) bool {
	has := func(listed []tap.Policy) bool {
		return slices.ContainsFunc(listed, func(p tap.Policy) bool { return samePolicy(p, policy) })
	}
	lists := func(a tap.Agent) bool { return tap.SameID(a.ID, id) && has(a.Policies) }
	peer, _ := peers.Peek(tx, r.Inner.PeerID)
	if r.Role != api.Requester && peer.Is(id) && slices.ContainsFunc(r.Inner.First, lists) {
		return true
	}
	return slices.ContainsFunc(r.Inner.Changes, func(c tap.AgentChange) bool {
		return tap.SameID(c.Sender, id) && (has(c.Policies) || slices.ContainsFunc(c.Agents, lists))
	})
}

// asks reports whether a demand is for this node to meet.
func (s *Service) asks(r *record, d demand) bool {
	self := s.Trust.Self.Get()
	member, _ := r.Common().Member(self.Is)
	return d.Asks(r.terms(), tap.Addressee{
		IDs: append([]string{self.DID}, self.Priors...), Roles: member.Roles, Sides: []tap.Side{r.seats().Own, r.actsFor()},
	})
}

// assessDemand says how another agent's policy stands.
func (s *Service) assessDemand(tx *state.Tx, r *record, d demand) api.Requirement {
	result := api.Requirement{Agent: d.agent, Policy: d.Policy}
	switch d.Kind() {
	case tap.RequireAuthorization: // Every agent hears an Authorize, so this node can tell for all.
		result.Wants, result.Lacks = "authorization", s.lackingAuthorization(tx, r, d)
		return result
	case tap.RequirePurpose: // It is about the request, whoever is asked.
		result.Wants, result.Lacks = "a purpose code", r.lackingPurpose(d.Policy)
		return result
	case tap.RequirePresentation:
		result.Wants, result.Lacks = s.assessPresentation(tx, r, d)
	case tap.RequireRelationship, tap.RequireProofOfControl:
		result.Wants, result.Lacks = s.assessConfirmation(tx, r, d)
	case tap.RequireBeneficiaryCheck:
		result.Wants, result.Lacks = "a check of the beneficiary", s.lackingBeneficiary(tx, r)
	default:
		result.Wants, result.Lacks = fmt.Sprintf("%.60q", d.Type), "this node does not know that kind of policy"
	}
	if !s.asks(r, d) {
		result.State, result.Lacks = api.RequirementOfOthers, ""
	}
	return result
}

// lackingAuthorization names an agent that a demand asks to authorize, and that has not.
func (s *Service) lackingAuthorization(tx *state.Tx, r *record, d demand) string {
	self := s.Trust.Self.Get()
	for _, member := range r.Common().Members() {
		isAddress := !strings.HasPrefix(member.ID, "did:") || strings.HasPrefix(member.ID, "did:pkh:")
		if isAddress || self.Is(member.ID) || tap.SameID(member.ID, d.agent) {
			continue
		}
		agent := tap.Addressee{IDs: []string{member.ID}, Roles: member.Roles, Sides: []tap.Side{s.sideOfThird(tx, r, member, 0)}}
		if d.Asks(r.terms(), agent) && !s.hasAuthorized(tx, r, member.ID) {
			return member.ID + " has sent no Authorize"
		}
	}
	for _, id := range d.From {
		_, listed := r.Common().Member(func(member string) bool { return tap.SameID(member, id) })
		isParty := tap.SameID(id, r.Originator.ID) || tap.SameID(id, r.Beneficiary.ID)
		if !listed && !isParty && !self.Is(id) && !s.hasAuthorized(tx, r, id) {
			return wire.Clip(id) + " is not among the agents"
		}
	}
	if s.asks(r, d) && !s.hasAuthorized(tx, r, self.DID) && !r.Inner.Facts.Settled {
		return lacksOwnAuthorize
	}
	return ""
}

const lacksOwnAuthorize = "this node has sent no Authorize"

func (s *Service) assessPresentation(tx *state.Tx, r *record, d demand) (wants, lacks string) {
	sides, ok := d.Subjects(r.terms(), r.actsFor())
	if !ok {
		return "identity data about an agent, or someone who is no party", "this node presents only the parties"
	}
	asker, _ := peers.Find(tx, d.agent)
	var names []string
	for _, side := range sides {
		_, name := r.Party(side)
		names = append(names, name)
		if !r.presentedTo(asker.ID, side) {
			lacks = cmp.Or(lacks, s.undisclosable(tx, r, d, side), s.unshared(tx, r, asker))
		}
	}
	return "identity data about the " + strings.Join(names, " and the "), lacks
}

func (s *Service) assessConfirmation(tx *state.Tx, r *record, d demand) (wants, lacks string) {
	subjects, ofAddress := s.toConfirm(tx, r, d)
	needsProof := ofAddress && d.NeedsProof()
	wants = "confirmation of whom this node acts for"
	if needsProof {
		wants = fmt.Sprintf("proof of control of the address, signed with the nonce %.40s", d.Nonce)
	} else if ofAddress {
		wants = "confirmation of whose the address is"
	}
	advice := "run `agentd tx agent confirm " + r.ID + " %s --for PARTY"
	if ofAddress {
		advice += " --role " + addressRole(r.actsFor())
	}
	if needsProof {
		advice += " --proof FILE"
	}
	if len(subjects) == 0 {
		return wants, "no address is named yet; " + fmt.Sprintf(advice+"`", "did:pkh:ADDRESS")
	}
	for _, id := range subjects {
		if !s.hasConfirmed(r, id, needsProof) {
			return wants, fmt.Sprintf(advice+"`", id)
		}
	}
	return wants, ""
}

// toConfirm returns the agents that a demand wants confirmed: this side's addresses, or else this node.
func (s *Service) toConfirm(tx *state.Tx, r *record, d demand) (ids []string, ofAddress bool) {
	switch {
	case tap.HasRole(d.FromRole, tap.RoleSourceAddress) && r.actsFor() == tap.Payer:
		return r.addressAgents(tap.Payer), true
	case !tap.HasRole(d.FromRole, tap.RoleSettlementAddress):
		return []string{s.Trust.Self.DID()}, false
	}
	ids = r.addressAgents(tap.Payee)
	if own := s.configuredAddress(tx, r, tap.Constraints{}); len(ids) == 0 && own != "" && r.actsFor() == tap.Payee {
		ids = []string{own.Agent("").ID}
	}
	return ids, true
}

func (s *Service) hasConfirmed(r *record, id string, withProof bool) bool {
	self := s.Trust.Self.Get()
	return slices.ContainsFunc(r.Inner.Changes, func(c tap.AgentChange) bool {
		if c.Kind != tap.KindConfirmRelationship || !self.Is(c.Sender) {
			return false
		}
		same := tap.SameID(c.Agents[0].ID, id) || (self.Is(id) && self.Is(c.Agents[0].ID))
		return same && (c.Proved || !withProof)
	})
}
