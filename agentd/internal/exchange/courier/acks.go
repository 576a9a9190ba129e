package courier

import (
	"context"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
)

// mostEarlier bounds the earlier messages that one "please_ack" is answered for.
const mostEarlier = 32

// acksAsked returns the ids to acknowledge if a message that was taken has "please_ack":
// those of the earlier messages that it names and that did arrive, and then its own.
func (c *Courier) acksAsked(ctx context.Context, a *arrival) (ids []string) {
	m := a.in.Outer.Message
	if a.refusal != nil || a.receipt.Peer.ID == "" || len(m.PleaseAck) == 0 {
		return nil
	}
	for _, id := range m.PleaseAck[:min(len(m.PleaseAck), mostEarlier)] {
		if id != "" && id != m.ID && c.Inbox.Has(ctx, a.receipt.Peer.ID, id) {
			ids = append(ids, id)
		}
	}
	return append(ids, m.ID)
}

// acknowledgePost answers "please_ack" in a post that has no other answer: in the
// response if the sender asked for a return route, and otherwise by the outbox.
func (c *Courier) acknowledgePost(ctx context.Context, a *arrival) {
	if a.in == nil || a.answer.Data != nil {
		return
	}
	if _, asked := returnRoute(a.in); !asked {
		c.queueAck(ctx, a)
	} else if ids := c.acksAsked(ctx, a); len(ids) > 0 {
		a.answer, _ = c.pureAck(ctx, a.receipt.Peer, ids) // Without it, the status alone must do.
	}
}

// queueAck answers "please_ack" by the outbox. A replay gets nothing, or whoever holds
// a copy could make this node post at will. A declined message has its problem report.
func (c *Courier) queueAck(ctx context.Context, a *arrival) {
	ids := c.acksAsked(ctx, a)
	if len(ids) == 0 || !a.receipt.Fresh || a.receipt.Declined != nil {
		return
	}
	if a.receipt.Peer.Stranger != "" && !c.tolerate(a.address) {
		return
	}
	_ = c.DB.Update(ctx, func(tx *state.Tx) error { // An acknowledgement is a courtesy.
		outbox.Acknowledge(tx, a.receipt.Peer.ID, ids)
		return nil
	})
}
