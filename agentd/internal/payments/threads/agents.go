package threads

import (
	"slices"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/identity"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/trust"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/tap"
)

// mostSharing bounds the threads, of different peers, that one id is looked up in.
const mostSharing = 16

// Members returns the thread's agents as they are now.
func (t Thread) Members() []tap.Member { return tap.Members(t.First, t.Changes) }

// Member returns the agent whose id is one that is selects.
func (t Thread) Member(is func(id string) bool) (tap.Member, bool) {
	for _, member := range t.Members() {
		if is(member.ID) {
			return member, true
		}
	}
	return tap.Member{}, false
}

// sponsor returns the DID that added an agent, or "".
func (t Thread) sponsor(agent peers.Peer) string {
	member, _ := t.Member(agent.Is)
	return member.AddedBy
}

// A Third is an agent of a transaction, besides its peer, that this node can write to.
type Third struct {
	tap.Member
	Peer peers.Peer
}

// Thirds lists the agents of a transaction that the operator knows as peers.
func (t Thread) Thirds(tx *state.Tx) (thirds []Third) {
	if t.Kind != Transaction {
		return nil
	}
	for _, member := range t.Members() {
		id := peers.IDOf(tx, member.ID)
		if id == t.PeerID {
			continue
		}
		peer, known := peers.Peek(tx, id)
		listed := slices.ContainsFunc(thirds, func(other Third) bool { return other.Peer.ID == peer.ID })
		if known && !listed && peer.Stranger == "" && trust.Blocked(tx, peer) == nil {
			thirds = append(thirds, Third{member, peer})
		}
	}
	return thirds
}

// Change records what a message of this node's, or of another agent's, does to the list of agents.
func (t Thread) Change(m *didcomm.Message, sender string, reply *tap.Reply, proved bool) {
	if t.Erased {
		return
	}
	t.Changes = append(t.Changes, tap.AgentChange{
		Kind: reply.Kind, MessageID: m.ID, Sent: didcomm.TimeOf(outbox.Stated(m)), Sender: sender,
		Agents: reply.Agents, Removed: reply.Removed, Policies: reply.Policies, Proved: proved,
		Unverifiable: reply.Unverifiable, Nonce: tap.ProofNonce(m),
	})
}

// changeAgents takes another agent's change to the list. The right to spend stays
// with the peer that the thread was opened with, whatever the list says.
func (r *Router) changeAgents(t Thread, from peers.Peer, h heard, reply *tap.Reply) error {
	self := r.Inbox.Trust.Self.Get()
	removed, listed := t.Member(func(id string) bool { return tap.SameID(id, reply.Removed) })
	dismissed := t.Role == api.ThirdAgent && from.ID == t.PeerID
	switch {
	case self.Is(reply.Removed) && !dismissed, reply.Kind == tap.KindConfirmRelationship && self.Is(reply.Agents[0].ID) && !dismissed:
		return wire.Refuse(wire.CodeInvalid, "a peer cannot remove this node from a thread, or speak for it")
	case !listed || from.Is(removed.ID) || from.Is(removed.AddedBy) || t.Role == api.ThirdAgent:
	case from.ID != t.PeerID || self.Is(removed.AddedBy):
		// Else one agent could silence another's Reject.
		return wire.Refuse(wire.CodeInvalid, "only that agent, or the one that added it, can take it out of the thread")
	}
	t.Change(h.Message, from.DID, reply, h.Proved)
	t.keepOwnAgents(self)
	if len(t.Members()) > tap.MaxAgents {
		return wire.Refuse(wire.CodeLimit, "a thread may have %d agents", tap.MaxAgents)
	}
	if self.Is(reply.Removed) {
		t.Cancel("this node was taken out of the transaction")
	}
	return nil
}

// keepOwnAgents puts the last change after any in which this node added one of the
// same agents. By an earlier date its sender could pass for their sponsor, and remove them.
func (t Thread) keepOwnAgents(self *identity.Identity) {
	if len(t.Changes) == 0 {
		return
	}
	last := &t.Changes[len(t.Changes)-1]
	named := func(own tap.Agent) bool {
		return slices.ContainsFunc(last.Agents, func(a tap.Agent) bool { return tap.SameID(a.ID, own.ID) })
	}
	for _, c := range t.Changes {
		if self.Is(c.Sender) && last.Sent <= c.Sent && slices.ContainsFunc(c.Agents, named) {
			last.Sent = c.Sent + 1
		}
	}
}

// reach returns the threads that a sender means by an id: its own with this node,
// or else the transactions that list it as an agent.
func (r *Router) reach(tx *state.Tx, from peers.Peer, threadID string) (records []Record) {
	if record, ok := r.Load(tx, from.ID, threadID); ok {
		return []Record{record}
	}
	var ids []string
	for _, key := range index.Keys(tx, state.Prefix(state.Part(threadID)), mostSharing) {
		ref, _ := index.Get(tx, key)
		if ref.Kind != Transaction || slices.Contains(ids, ref.ID) {
			continue
		}
		ids = append(ids, ref.ID)
		if record, ok := r.keepers[ref.Kind].Load(tx, ref.ID); ok && record.Common().PeerID != "" {
			if _, listed := record.Common().Member(from.Is); listed {
				records = append(records, record)
			}
		}
	}
	return records
}

// CatchUpThirds applies what a thread's third agents said before they were listed.
func (r *Router) CatchUpThirds(tx *state.Tx, t Thread) {
	for _, third := range t.Thirds(tx) {
		r.CatchUp(tx, third.Peer, t.ThreadID)
	}
}
