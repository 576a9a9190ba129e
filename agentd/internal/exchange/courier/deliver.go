package courier

import (
	"context"
	"errors"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/storage"
)

// deliver sends one queued message and, once the peer has it or has refused it
// for good, takes it out of the outbox.
func (c *Courier) deliver(ctx context.Context, r route, peer peers.Peer, entry outbox.Entry) error {
	// A message keeps its date while it can, for receivers that know no other.
	maxAge := c.Inbox.MaxAge
	if r.mediated() || peer.Plain {
		maxAge = unheardAge
	}
	answer, err := c.send(ctx, r, peer, entry, maxAge)
	return c.conclude(ctx, r, peer, entry, answer, err)
}

// conclude acts on what came of sending a message.
func (c *Courier) conclude(ctx context.Context, r route, peer peers.Peer, entry outbox.Entry, answer *wire.Inbound, err error) error {
	if refusedAs(err, wire.CodeTime) && entry.Renewable() {
		answer, err = c.send(ctx, r, peer, entry, 0)
	}
	refusal, refused := errors.AsType[refusedError](err)
	outlasted := concernsDoor(err) && entry.Fact()
	switch {
	case refusedAs(err, wire.CodeReusedID):
		// This node uses no id twice, so the peer has the message under another date.
	case refused && !refusal.Passing() && !outlasted:
		return c.DB.Update(state.WithActor(ctx, state.ActorPeer), func(tx *state.Tx) error {
			c.drop(tx, peer, entry, refusal.Refusal)
			return nil
		})
	case err != nil:
		return err
	case answer != nil && !onlyAnswers(answer):
		ctx = storage.Unhurried(ctx) // The acknowledgement rode on a message, whose commit is a moment away.
	}
	return c.delivered(ctx, entry)
}

// send makes one attempt at a delivery.
func (c *Courier) send(ctx context.Context, r route, peer peers.Peer, entry outbox.Entry, maxAge time.Duration) (*wire.Inbound, error) {
	return c.attempt(ctx, r, peer, func(hop wire.Hop) (wire.Frame, error) { return c.wrap(ctx, peer, entry, hop, maxAge) })
}

// attempt sends the frame that pack makes, with the acknowledgements that wait for a ride.
func (c *Courier) attempt(ctx context.Context, r route, peer peers.Peer, pack func(wire.Hop) (wire.Frame, error)) (*wire.Inbound, error) {
	hop := c.hop(r, peer)
	frame, err := pack(hop)
	if err == nil && len(frame.Data) > c.MaxSize { // A websocket would only close, and hold up the rest.
		err = refusedError{wire.Refuse(wire.CodeLimit, "the envelope is larger than the limit of %d bytes", c.MaxSize)}
	}
	var answer *wire.Inbound
	if err == nil {
		answer, err = c.exchange(ctx, r, peer, frame)
	}
	if err != nil && answer == nil { // The acknowledgements that it carried may not have left.
		for _, id := range hop.Ack {
			c.acknowledge(r.link, peer, id)
		}
	}
	return answer, err
}

// refusedAs reports whether err is the peer's lasting refusal with a code.
func refusedAs[C ~string](err error, code C) bool {
	refusal, ok := errors.AsType[refusedError](err)
	return ok && !refusal.Passing() && refusal.Code == string(code)
}

// concernsDoor reports whether a refusal is about the sender or the date, and not
// about what the message says. A fact outlasts those.
func concernsDoor(err error) bool {
	return refusedAs(err, aps.Blacklisted) || refusedAs(err, aps.AuthFailed) || refusedAs(err, wire.CodeTime)
}

func (c *Courier) drop(tx *state.Tx, peer peers.Peer, entry outbox.Entry, refusal *wire.Refusal) {
	if m, err := entry.Decode(); tx.Check(err) && entry.Remove(tx) {
		events.Append(tx, "message.undeliverable", m.ID, events.Data{"peer": peer.DID, "type": m.Type})
		c.Senders.Refused(tx, peer, m.ThreadID(), m.ID, refusal)
	}
}

// refuseRequests ends the requests queued for a peer that will not even shake hands.
func (c *Courier) refuseRequests(peer peers.Peer, refusal *wire.Refusal) {
	_ = c.DB.Update(state.WithActor(c.ctx, state.ActorPeer), func(tx *state.Tx) error { // The next attempt comes here again.
		for _, key := range outbox.Keys(tx, peer.ID, 1000) {
			if entry, _ := outbox.Get(tx, key); entry.Paced {
				c.drop(tx, peer, entry, refusal)
			}
		}
		return nil
	})
}

// withhold drops a message that could only leave unencrypted, so that it holds up no
// other in its thread. It returns the refusal, as if the peer had made it.
func (c *Courier) withhold(ctx context.Context, peer peers.Peer, entry outbox.Entry) error {
	refusal := wire.Refuse(wire.CodeUnencrypted, "%v", wire.ErrExposed)
	err := c.DB.Update(ctx, func(tx *state.Tx) error {
		c.drop(tx, peer, entry, refusal)
		return nil
	})
	if err != nil {
		return err
	}
	return refusedError{refusal}
}
