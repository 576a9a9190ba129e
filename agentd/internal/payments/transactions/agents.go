package transactions

import (
	"cmp"
	"context"
	"slices"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/tap"
)

// ChangeAgent adds, replaces, removes or confirms an agent, and tells the others.
func (s *Service) ChangeAgent(ctx context.Context, id string, in api.AgentChange) (api.Transaction, error) {
	return s.change(ctx, id, func(tx *state.Tx, r *record) error {
		t := r.Common()
		reply, err := s.agentReply(tx, r, in)
		if err != nil {
			return err
		}
		m := t.Compose(tx, reply)
		if err := s.prove(tx, m, reply, in.Proof); err != nil {
			return err
		}
		before := t.Thirds(tx)
		t.Change(m, s.Trust.Self.DID(), reply, in.Proof != nil)
		if len(t.Members()) > tap.MaxAgents {
			return fault.Conflict("a transaction may have %d agents", tap.MaxAgents)
		}
		r.take(tx, r.self(), m, reply, tx.Now)
		for _, third := range t.Thirds(tx) {
			if !slices.ContainsFunc(before, func(old threads.Third) bool { return old.Peer.ID == third.Peer.ID }) {
				s.introduce(tx, r, third)
			}
		}
		t.Post(tx, m, threads.Memo{}, before) // One that is taken out hears of it too.
		events.Append(tx, "transaction.agents_changed", r.ID, events.Data{"action": in.Action})
		return nil
	})
}

// agentReply checks a change, and returns the reply that makes it.
func (s *Service) agentReply(tx *state.Tx, r *record, in api.AgentChange) (*tap.Reply, error) {
	self := s.Trust.Self.Get()
	agent := tap.Agent{ID: in.Agent, Name: in.Name, For: tap.Strings{cmp.Or(in.For, self.DID)}}
	if in.Role != "" {
		agent.Roles = tap.Strings{in.Role}
	}
	reply := map[string]*tap.Reply{
		"add":     {Kind: tap.KindAddAgents, Agents: []tap.Agent{agent}},
		"replace": {Kind: tap.KindReplaceAgent, Agents: []tap.Agent{agent}, Removed: in.Replaces},
		"remove":  {Kind: tap.KindRemoveAgent, Removed: in.Agent},
		"confirm": {Kind: tap.KindConfirmRelationship, Agents: []tap.Agent{agent}},
	}[in.Action]
	if reply == nil {
		return nil, fault.Invalid("the action is add, replace, remove or confirm")
	}
	peer, _ := peers.Peek(tx, r.Inner.PeerID)
	removed, listed := r.Common().Member(func(id string) bool { return tap.SameID(id, reply.Removed) })
	removes := reply.Kind == tap.KindReplaceAgent || reply.Kind == tap.KindRemoveAgent
	switch {
	case r.Erased || (!r.open() && !r.refund().State.Open() && reply.Kind != tap.KindConfirmRelationship):
		return nil, r.Common().Wrong("change its agents")
	case peer.ID == "":
		return nil, fault.Conflict("nobody has answered the invitation yet")
	case removes && !listed:
		return nil, fault.Invalid("%.200q is not an agent of the transaction; see `agentd tx show %s`", reply.Removed, r.ID)
	case self.Is(reply.Removed) || peer.Is(reply.Removed) || peer.Is(in.Agent):
		return nil, fault.Conflict("this node and its peer stay in the transaction as they are; to end it, cancel it")
	case reply.Kind != tap.KindRemoveAgent && r.wasTakenOut(in.Agent):
		return nil, fault.Conflict("%.200q was taken out of the transaction and has ended its part, so it cannot be added again", in.Agent)
	case removes && removed.AddedBy != "" && !self.Is(removed.AddedBy):
		return nil, fault.Conflict("only that agent, or the one that added it, can take it out of the transaction")
	}
	c, _ := connections.Peek(tx, r.Connection)
	for _, address := range tap.SettlementAddresses(reply.Agents) {
		if r.seats().Own == tap.Payer && r.Role != api.Requester {
			return nil, errPayeeNames
		}
		if r.contradicts(address) {
			return nil, r.standsAlready()
		}
		if err := r.checkAddress(c.Constraints, address); err != nil {
			return nil, err
		}
	}
	return reply, nil
}

func (r *record) wasTakenOut(id string) bool {
	_, listed := r.Common().Member(func(member string) bool { return tap.SameID(member, id) })
	return !listed && slices.ContainsFunc(r.Inner.Changes, func(c tap.AgentChange) bool { return tap.SameID(c.Removed, id) })
}

// prove checks a change as its receiver will, and attaches its proof if it has one.
func (s *Service) prove(tx *state.Tx, m *didcomm.Message, reply *tap.Reply, proof []byte) error {
	signed := *m
	signed.From = s.Trust.Self.DID()
	if _, err := tap.Parse(&signed); err != nil {
		return fault.Invalid("%v", err)
	}
	if proof == nil {
		return nil
	}
	if reply.Kind != tap.KindConfirmRelationship {
		return fault.Invalid("only a confirmation has a proof")
	}
	if err := tap.VerifyRelationship(proof, reply.Agents[0], tx.Now); err != nil {
		return fault.InvalidAt("proof", "%v", err)
	}
	m.Attachments = []didcomm.Attachment{{ID: "proof", MediaType: "application/json", Data: didcomm.AttachmentData{JSON: proof}}}
	return nil
}
