package messaging

import (
	"cmp"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/inbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/protocols/core"
)

// A Sender queues messages, and must learn of those that a peer refuses for
// good. Packages threads, capabilities and disputes implement it.
type Sender interface {
	// Refused runs in the commit that takes the refusal. The thread may be another sender's.
	Refused(tx *state.Tx, from peers.Peer, thread, messageID string, refusal *wire.Refusal)
}

// Senders are all the parts of a node that queue messages.
type Senders []Sender

// Route sets the route of problem reports.
func (s Senders) Route(i *inbox.Inbox) {
	i.Handle(core.TypeProblem, inbox.Route{Prepare: inbox.Parsed(s.problem)})
}

func (s Senders) problem(tx *state.Tx, from peers.Peer, in *wire.Inbound, body core.Problem) error {
	refusal := wire.RefusalIn(body)
	if body.IsError() && !refusal.Passing() {
		s.Refused(tx, from, cmp.Or(in.Message.ParentThread, in.Message.Thread), cmp.Or(in.Message.Ack...), refusal)
	}
	return nil
}

// Refused passes on a peer's lasting refusal of a message, by whichever way it came.
func (s Senders) Refused(tx *state.Tx, from peers.Peer, thread, messageID string, refusal *wire.Refusal) {
	if refusal.Code == wire.CodeReusedID {
		return // This node uses no id twice, so the peer has the message under an earlier date.
	}
	settle(tx, from, thread, question{Refusal: refusal.Error()})
	for _, sender := range s {
		sender.Refused(tx, from, thread, messageID, refusal)
	}
}
