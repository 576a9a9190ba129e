package transactions

import (
	"cmp"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/protocols/tap"
)

// A seating says which side each of a transaction's main agents is on.
type seating struct {
	Own  tap.Side `json:"own"`
	Peer tap.Side `json:"peer"`
	// Deciding is the side that was asked.
	Deciding tap.Side `json:"deciding"`
	// Counterpart, for a third agent, is the DID that its peer deals with.
	Counterpart string `json:"counterpart,omitempty"`
}

func (r *record) seats() seating {
	asked := r.AskedSide(r.Connection != "" || r.Parent != "")
	switch {
	case r.Seating != seating{}:
		return r.Seating
	case r.Role == api.Requester:
		return seating{Own: asked.Other(), Peer: asked, Deciding: asked}
	}
	return seating{Own: asked, Peer: asked.Other(), Deciding: asked}
}

// seat heeds a request with no connection that lists this node for the side that
// is not usually asked, or for the payee. If the sender is on that side too, the node is its helper.
func (s *Service) seat(r *record, from peers.Peer) {
	t, usual := r.terms(), r.seats().Own
	sideOf := func(is func(string) bool) tap.Side {
		member, _ := r.Common().Member(is)
		return t.SideOf(member.Agent, func(string) tap.Side { return "" })
	}
	own := sideOf(s.Trust.Self.Get().Is)
	switch {
	case own == tap.Payee && sideOf(from.Is) == own:
		r.Role, r.Seating = api.ThirdAgent, seating{Own: own, Peer: own, Deciding: usual}
	case own == "" || own == usual:
	case sideOf(from.Is) == usual:
		r.Seating = seating{Own: own, Peer: usual, Deciding: own}
	default:
		r.Role, r.Seating = api.ThirdAgent, seating{Own: own, Peer: own, Deciding: usual}
	}
}

// awaitOwnApproval keeps a payer's third agent pending until its own operator agrees.
// Whatever pays on "authorized" there must not do so on a peer's word alone.
func (r *record) awaitOwnApproval() {
	if r.Role != api.ThirdAgent || r.seats().Own != tap.Payer {
		return
	}
	facts := &r.Inner.Facts
	r.Cleared = r.Cleared || facts.Authorized
	facts.Authorized = r.Cleared && r.Agreed
	if r.Cleared && r.Common().Now() == tap.Pending {
		r.Reason = "waits for a person: the two sides have agreed, and this node is asked to pay"
	}
}

// party returns whom this node acts for, and what a Cancel calls them. A
// connection's requester sends its Transfers for the principal.
func (r *record) party() (tap.Party, string) { return r.Party(r.actsFor()) }

// actsFor returns the side of that party.
func (r *record) actsFor() tap.Side {
	if r.Role == api.Requester && r.Kind == tap.KindTransfer {
		return tap.Payer
	}
	return r.seats().Own
}

// peerActsFor is [record.actsFor] as the peer has it.
func (r *record) peerActsFor() tap.Side {
	if r.Role == api.Authorizer && r.Kind == tap.KindTransfer && r.Seating == (seating{}) {
		return tap.Payer
	}
	return r.seats().Peer
}

// A speaker is who makes a statement.
type speaker struct {
	// side is "" for a third agent that cannot be believed to speak for either.
	side       tap.Side
	own, third bool
	// did is set for a third agent.
	did string
}

func (r *record) self() speaker { return speaker{side: r.seats().Own, own: true} }

func (s *Service) speakerOf(tx *state.Tx, r *record, h threads.Hearing) speaker {
	if !h.Third {
		return speaker{side: r.seats().Peer}
	}
	member, _ := r.Common().Member(h.From.Is)
	return speaker{side: s.sideOfThird(tx, r, member, 0), third: true, did: member.ID}
}

// sideOfThird returns the side that an agent speaks for. It is that of whoever
// listed it, or the payer's side could list an agent to name the payee's address.
func (s *Service) sideOfThird(tx *state.Tx, r *record, agent tap.Member, depth int) tap.Side {
	seats, self := r.seats(), s.Trust.Self.Get()
	peer, _ := peers.Peek(tx, r.Inner.PeerID)
	known := func(id string) tap.Side {
		switch {
		case self.Is(id):
			return seats.Own
		case peer.Is(id):
			return seats.Peer
		case id != "" && id == seats.Counterpart:
			return seats.Peer.Other()
		}
		return ""
	}
	claimed := r.terms().SideOf(agent.Agent, known)
	var sponsor tap.Side
	switch {
	case self.Is(agent.AddedBy), agent.AddedBy == "" && r.Role == api.Requester:
		return cmp.Or(claimed, seats.Own)
	case agent.AddedBy == "" && r.Role == api.ThirdAgent:
		return claimed
	case agent.AddedBy == "" || peer.Is(agent.AddedBy):
		sponsor = seats.Peer
	case depth < 4:
		if by, listed := r.Common().Member(func(id string) bool { return tap.SameID(id, agent.AddedBy) }); listed {
			sponsor = s.sideOfThird(tx, r, by, depth+1)
		}
	}
	if claimed != "" && claimed != sponsor {
		return ""
	}
	return sponsor
}

// decides reports whether a speaker's Authorize is the transaction's authorization.
// No other agent decides in the place of this node, or of the peer that it asked.
func (r *record) decides(by speaker) bool {
	if r.Role == api.ThirdAgent {
		return !by.own && (!by.third || by.side == r.seats().Deciding)
	}
	return r.Role == api.Requester && !by.own && !by.third
}

// waives reports whether a speaker's Settle needs no Authorize before it. On a
// connection, only the node that keeps the limits can do without one.
func (r *record) waives(by speaker) bool {
	if r.Role == api.Requester && by.third {
		return by.side == r.seats().Deciding && r.Connection == ""
	}
	return r.decides(by) || (by.own && r.Role != api.Requester)
}
