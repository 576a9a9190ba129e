package transactions

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"math/big"
	"slices"
	"strconv"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/payments/policies"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/protocols/tap"
)

// travelRule is the presentation definition that TAIP-10 names for IVMS101 data.
const travelRule = "https://tap.rsvp/presentation-definitions/ivms-101/eu/tfr"

// required returns this node's policies for a transaction, as the peer is told them.
func (r *record) required(tx *state.Tx) (stated []tap.Policy) {
	if r.Role == api.ThirdAgent {
		return nil // The two sides agree on the terms.
	}
	for _, own := range policies.Applying(tx, &r.Transaction.Transaction) {
		if own.Kind == api.PolicyPurpose && r.Role == api.Requester {
			continue // Only a request's sender can give its purpose.
		}
		policy := r.phrase(own)
		if !slices.ContainsFunc(stated, func(p tap.Policy) bool { return samePolicy(p, policy) }) {
			stated = append(stated, policy)
		}
	}
	return stated
}

// phrase puts one of the operator's policies in TAP's words.
func (r *record) phrase(own api.Policy) tap.Policy {
	_, peers := r.Party(r.peerActsFor())
	policy := tap.Policy{FromAgent: tap.Strings{peers}, Purpose: own.Reason}
	switch own.Kind {
	case api.PolicyPresentation:
		_, about := r.Party(cmp.Or(tap.SideNamed(own.About), r.peerActsFor()))
		policy.Type, policy.AboutParty = tap.RequirePresentation, tap.Strings{about}
		policy.PresentationDefinition = cmp.Or(own.Definition, travelRule)
	case api.PolicyPurpose:
		policy.Type, policy.Fields = tap.RequirePurpose, tap.Strings{"purpose"}
	case api.PolicyAuthorization:
		policy.Type = tap.RequireAuthorization
		if own.From != "" {
			policy.From, policy.FromAgent = tap.Strings{own.From}, nil
		}
	case api.PolicyRelationship:
		policy.Type, policy.Nonce, policy.ProofRequired = tap.RequireRelationship, r.nonce(), true
		policy.FromRole, policy.FromAgent = tap.Strings{addressRole(r.actsFor().Other())}, nil
	}
	return policy
}

// nonce returns what a proof for this transaction must sign. It has 15 digits,
// which every reader of JSON takes as an exact number.
func (r *record) nonce() tap.Nonce {
	for _, policy := range r.Required {
		if policy.Nonce != "" {
			return policy.Nonce
		}
	}
	const least = 100_000_000_000_000
	n, _ := rand.Int(rand.Reader, big.NewInt(9*least)) // The system's source does not fail.
	return tap.Nonce(strconv.FormatInt(least+n.Int64(), 10))
}

func samePolicy(a, b tap.Policy) bool { return policyKey(a) == policyKey(b) }

// policyKey identifies a policy by all that it says.
func policyKey(p tap.Policy) string {
	encoded, _ := strictjson.Marshal(p) // It holds only text, and JSON that has been read.
	return state.Hash(string(encoded))
}

// require brings this node's policies up to date for a transaction that it is
// to decide, and tells the other agents of any change.
func (s *Service) require(tx *state.Tx, r *record) {
	if required := r.required(tx); !slices.EqualFunc(required, r.Required, samePolicy) {
		r.Required = required
		s.announcePolicies(tx, r)
	}
}

// announcePolicies sends an UpdatePolicies with those that no person has waived.
func (s *Service) announcePolicies(tx *state.Tx, r *record) {
	standing := []tap.Policy{}
	for _, policy := range r.Required {
		if !r.waived(api.Requirement{Own: true, Policy: policy}) {
			standing = append(standing, policy)
		}
	}
	reply := &tap.Reply{Kind: tap.KindUpdatePolicies, Policies: standing}
	r.Common().Change(r.Common().Send(tx, reply), s.Trust.Self.DID(), reply, false)
	events.Append(tx, "transaction.policies_stated", r.ID, events.Data{"policies": policyKinds(standing)})
}

// policyKinds lists policies for the event log, which takes no text of a peer's.
func policyKinds(listed []tap.Policy) string {
	known := []string{
		tap.RequireAuthorization, tap.RequirePresentation, tap.RequirePurpose,
		tap.RequireRelationship, tap.RequireProofOfControl, tap.RequireBeneficiaryCheck,
	}
	var kinds []string
	for _, policy := range listed {
		kind := policy.Kind()
		if !slices.Contains(known, kind) {
			kind = "other"
		}
		if !slices.Contains(kinds, kind) {
			kinds = append(kinds, kind)
		}
	}
	return strings.Join(kinds, ",")
}

// assessOwn says how one of this node's policies stands.
func (s *Service) assessOwn(tx *state.Tx, r *record, policy tap.Policy) (wants, lacks string) {
	switch policy.Type {
	case tap.RequirePresentation:
		wants = "identity data about the " + policy.AboutParty[0]
		about := tap.SideNamed(policy.AboutParty[0])
		lacks = r.misnamed(tx, about)
		if !r.presentedBy(s.onPeersSide(tx, r), about) {
			lacks = "the peer has presented none that is verified and names them"
		}
	case tap.RequirePurpose:
		wants, lacks = "a purpose code", r.lackingPurpose(policy)
	case tap.RequireAuthorization:
		agent := peers.DIDOf(tx, r.Inner.PeerID)
		wants = "the peer's authorization"
		if len(policy.From) > 0 {
			agent, wants = policy.From[0], "the authorization of "+policy.From[0]
		}
		if !s.hasAuthorized(tx, r, agent) {
			lacks = "it has sent no Authorize"
		}
	default:
		side := tap.SideNamed(policy.FromRole[0])
		_, party := r.Party(side)
		wants = fmt.Sprintf("proof that the address is the %s's, signed with the nonce %s", party, policy.Nonce)
		lacks = s.lackingProof(tx, r, side, policy.Nonce)
	}
	return wants, lacks
}

// onPeersSide selects the peer, and the agents that speak for its side.
func (s *Service) onPeersSide(tx *state.Tx, r *record) func(id string) bool {
	peer, _ := peers.Peek(tx, r.Inner.PeerID)
	return func(id string) bool {
		member, listed := r.Common().Member(func(listed string) bool { return tap.SameID(listed, id) })
		return peer.Is(id) || (listed && s.sideOfThird(tx, r, member, 0) == r.seats().Peer)
	}
}

// lackingProof says why a side's addresses are not shown to be its party's or its agent's, or is "".
func (s *Service) lackingProof(tx *state.Tx, r *record, side tap.Side, nonce tap.Nonce) string {
	party, _ := r.Party(side)
	peer, _ := peers.Peek(tx, r.Inner.PeerID)
	isOwner := func(id string) bool { return peer.Is(id) || (party.ID != "" && tap.SameID(party.ID, id)) }
	addresses := r.addressAgents(side)
	for _, address := range addresses {
		proves := func(c tap.AgentChange) bool {
			return c.Proved && c.Nonce == nonce && tap.SameID(c.Agents[0].ID, address) && slices.ContainsFunc(c.Agents[0].For, isOwner)
		}
		if !slices.ContainsFunc(r.Inner.Changes, proves) {
			return "no such proof has come from " + address
		}
	}
	if len(addresses) == 0 {
		return "no address is named yet"
	}
	return ""
}

// addressAgents returns the ids of the agents that stand for where a side pays from, or is paid.
func (r *record) addressAgents(side tap.Side) (ids []string) {
	if side == tap.Payee {
		for _, address := range r.stated() {
			ids = append(ids, address.Agent("").ID)
		}
		return ids
	}
	for _, member := range r.Common().Members() {
		if tap.HasRole(member.Roles, tap.RoleSourceAddress) {
			ids = append(ids, member.ID)
		}
	}
	return ids
}

// addressRole returns the role of the agents that stand for a side's addresses.
func addressRole(side tap.Side) string {
	if side == tap.Payer {
		return tap.RoleSourceAddress
	}
	return tap.RoleSettlementAddress
}
