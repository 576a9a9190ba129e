package transactions

import (
	"cmp"
	"slices"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// negotiate states this node's policies, and meets those of other agents that it can.
func (s *Service) negotiate(tx *state.Tx, r *record) {
	if r.Common().Held(tx) || r.Erased {
		return // What it has said already may be forgotten.
	}
	r.flagNames(tx)
	if r.Role == api.Authorizer && !r.Inner.Facts.Authorized && r.live() {
		s.require(tx, r)
	}
	if !r.hasPolicies() || !r.live() || r.Role == api.ThirdAgent || s.barred(tx, r) != nil {
		return
	}
	demands := slices.DeleteFunc(s.demands(tx, r), func(d demand) bool { return !s.asks(r, d) })
	// An Authorize comes last, since it waits for the rest.
	for _, kind := range []string{tap.RequirePresentation, tap.RequireRelationship, tap.RequireProofOfControl, tap.RequireAuthorization} {
		for _, d := range demands {
			if d.Kind() == kind {
				s.comply(tx, r, d)
			}
		}
	}
}

// live reports whether money may yet move in the transaction, or has.
func (r *record) live() bool {
	now := r.Common().Now()
	return now == tap.Pending || now == tap.Authorized || now == tap.Settled
}

// barred fails if the node may not act for the thread's peer at present.
func (s *Service) barred(tx *state.Tx, r *record) error {
	peer, _ := peers.Peek(tx, r.Inner.PeerID)
	if peer.ID == "" {
		return fault.Conflict("nobody has answered the invitation yet")
	}
	return cmp.Or(s.Trust.Allows(tx, peer, aps.Transact), s.Router.Undisputed(tx, r.Common()))
}

func (s *Service) comply(tx *state.Tx, r *record, d demand) {
	switch d.Kind() {
	case tap.RequirePresentation:
		s.share(tx, r, d)
	case tap.RequireAuthorization:
		s.assentAsAsked(tx, r)
	default:
		s.confirmAsAsked(tx, r, d)
	}
}

// assentAsAsked has the node authorize a request that it made itself.
func (s *Service) assentAsAsked(tx *state.Tx, r *record) {
	due := r.Role == api.Requester && !r.Inner.Facts.Settled && !s.hasAuthorized(tx, r, s.Trust.Self.DID())
	if !due || len(s.unmet(tx, r, assenting)) > 0 {
		return
	}
	c, _ := connections.Peek(tx, r.Connection)
	if address := s.ownAddress(tx, r, c.Constraints); r.Kind == tap.KindPayment && address != "" {
		s.give(tx, r, address)
		return
	}
	s.say(tx, r, &tap.Reply{Kind: tap.KindAuthorize}, threads.Memo{})
}

// confirmAsAsked confirms what the node knows to be true: that it acts for a party whom
// it named or has as a customer, and that one of its own addresses is theirs.
func (s *Service) confirmAsAsked(tx *state.Tx, r *record, d demand) {
	party, _ := r.party()
	if r.Role != api.Requester && r.Connection == "" {
		customer, doubt := s.customerOf(tx, r, r.actsFor())
		if customer.ID == "" || doubt != "" {
			return
		}
		party.ID = customer.ID
	}
	subjects, ofAddress := s.toConfirm(tx, r, d)
	if ofAddress && (d.NeedsProof() || r.actsFor() != tap.Payee || s.withholdsAddress(tx, r)) {
		return // The node holds no key of any chain, and knows no address that it pays from.
	}
	for _, id := range subjects {
		agent := tap.Agent{ID: id, For: tap.Strings{cmp.Or(party.ID, s.Trust.Self.DID())}}
		isOwn := slices.ContainsFunc(s.ownAddresses(tx, r), func(a tap.Address) bool { return tap.SameID(a.Agent("").ID, id) })
		if s.hasConfirmed(r, id, false) || (ofAddress && !isOwn) || len(r.Common().Members()) >= tap.MaxAgents {
			continue
		}
		if ofAddress {
			agent.Roles = tap.Strings{tap.RoleSettlementAddress}
		}
		reply := &tap.Reply{Kind: tap.KindConfirmRelationship, Agents: []tap.Agent{agent}}
		m := r.Common().Send(tx, reply)
		r.Common().Change(m, s.Trust.Self.DID(), reply, false)
		r.take(tx, r.self(), m, reply, tx.Now)
	}
}

// withholdsAddress reports whether the payer may not learn yet where to pay: this node's
// own policies are unmet, or a person has yet to accept the transaction.
func (s *Service) withholdsAddress(tx *state.Tx, r *record) bool {
	if r.Role == api.Authorizer && !r.Inner.Facts.Authorized && s.undepositable(tx, r) != "" {
		return true
	}
	return slices.ContainsFunc(s.unmet(tx, r, assenting), func(requirement api.Requirement) bool { return requirement.Own })
}
