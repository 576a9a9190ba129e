package courier

import (
	"context"
	"slices"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/inbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/protocols/core"
)

const (
	mostDelivered = 100    // messages in one delivery
	mostCounted   = 10_000 // messages that a status counts
)

var pickupTypes = []string{core.TypeStatusRequest, core.TypeDeliveryRequest, core.TypeMessagesReceived, core.TypeLiveDelivery}

func isPickup(messageType string) bool { return slices.Contains(pickupTypes, messageType) }

// routePickup serves Message Pickup 3.0 for this node's own outbox.
func (c *Courier) routePickup() {
	for _, messageType := range pickupTypes {
		c.Inbox.Handle(messageType, inbox.Route{Prepare: inbox.Parsed(
			func(tx *state.Tx, from peers.Peer, in *wire.Inbound, request core.PickupRequest) error {
				if in.Message.Type != core.TypeMessagesReceived {
					return nil
				}
				for _, key := range outbox.Keys(tx, from.ID, mostCounted) {
					if slices.Contains(request.Received[:min(len(request.Received), 10*mostDelivered)], outbox.MessageID(key)) {
						entry, _ := outbox.Get(tx, key)
						c.remove(tx, entry)
					}
				}
				return nil
			})})
	}
}

// answerPickup answers on the request's own carrier, since a status must never be queued.
func (c *Courier) answerPickup(ctx context.Context, a *arrival) error {
	var request core.PickupRequest
	if err := a.in.Message.DecodeBody(&request); err != nil {
		return err
	}
	peer, messageType := a.receipt.Peer, a.in.Message.Type
	if messageType == core.TypeLiveDelivery {
		switch {
		case a.link == nil && request.LiveDelivery:
			return wire.Refuse(wire.CodeNotLive, "live delivery needs a websocket")
		case request.LiveDelivery:
			defer c.bind(a.link, peer, "")
		case a.link != nil:
			c.unbind(a.link, peer.ID)
		}
	}
	status := core.PickupStatus{RecipientDID: request.RecipientDID, LiveDelivery: request.LiveDelivery || (a.link != nil && c.linkTo(peer.ID, "") == a.link)}
	entries, err := state.Read(ctx, c.DB, func(tx *state.Tx) (entries []outbox.Entry, _ error) {
		if request.RecipientDID != "" && !peer.Is(did.Of(request.RecipientDID)) {
			return nil, nil // A peer sees only its own queue.
		}
		keys := outbox.Keys(tx, peer.ID, mostCounted)
		if status.MessageCount = len(keys); messageType == core.TypeDeliveryRequest {
			for _, key := range keys[:min(len(keys), max(1, request.Limit), mostDelivered)] {
				entry, _ := outbox.Get(tx, key)
				entries = append(entries, entry)
			}
		}
		return entries, nil
	})
	if err != nil {
		return err
	}
	answer, err := didcomm.NewMessage(state.NewID(), core.TypeStatus, c.DB.Now(), status)
	if err == nil && len(entries) > 0 {
		answer, err = c.delivery(ctx, peer, request, entries)
	}
	if err == nil {
		answer.Thread = a.in.Message.ThreadID()
		a.answer, err = c.Wrap(ctx, peer, *answer, wire.Hop{Ack: []string{a.in.Outer.Message.ID}})
	}
	return err
}

func (c *Courier) delivery(ctx context.Context, peer peers.Peer, request core.PickupRequest, entries []outbox.Entry) (*didcomm.Message, error) {
	m, err := didcomm.NewMessage(state.NewID(), core.TypeDelivery, c.DB.Now(), core.PickupDelivery{RecipientDID: request.RecipientDID})
	if err != nil {
		return nil, err
	}
	room := c.MaxSize / 4 // The delivery itself is encoded up to four times over.
	for _, entry := range entries {
		frame, err := c.wrap(ctx, peer, entry, wire.Hop{}, unheardAge)
		if refusedAs(err, wire.CodeUnencrypted) {
			continue
		}
		if err != nil {
			return nil, err
		}
		if room -= len(frame.Data); room < 0 && len(m.Attachments) > 0 {
			break
		}
		attachment := didcomm.AttachEnvelope(outbox.MessageID(entry.Key), frame.Data)
		attachment.MediaType = frame.MediaType
		m.Attachments = append(m.Attachments, attachment)
	}
	return m, nil
}

// collect is the other side of pickup: a node with no listener fetches what a
// peer holds for it. It reports whether there was anything, and whether the peer answered at all.
func (c *Courier) collect(ctx context.Context, r route, peer peers.Peer) (more, answers bool, err error) {
	delivery, err := c.ask(ctx, r, peer, core.TypeDeliveryRequest, core.PickupRequest{Limit: mostDelivered})
	if err != nil || delivery == nil || delivery.Message.Type != core.TypeDelivery {
		return false, delivery != nil && isPickupAnswer(delivery), err
	}
	var received []string
	for _, attachment := range delivery.Message.Attachments {
		data, err := attachment.Content()
		if err != nil {
			return false, true, err
		}
		a := new(arrival)
		if c.open(ctx, a, data) {
			c.take(ctx, a)
			c.queueAck(ctx, a)
		}
		if a.refusal != nil && a.refusal.Passing() {
			break // What follows may belong to the same thread.
		}
		// What is refused stays with its sender, who would otherwise take it for delivered.
		if a.refusal == nil || (a.refusal.Code == wire.CodeTime && !outbox.IsFact(a.in.Message)) {
			received = append(received, attachment.ID)
		}
	}
	if len(received) == 0 {
		return false, true, nil
	}
	_, err = c.ask(ctx, r, peer, core.TypeMessagesReceived, core.PickupRequest{Received: received})
	return true, true, err
}

// ask sends a message that is not worth queueing, and returns its answer.
func (c *Courier) ask(ctx context.Context, r route, peer peers.Peer, messageType string, body any) (*wire.Inbound, error) {
	now := c.DB.Now()
	m, err := didcomm.NewMessage(state.NewID(), messageType, now, body)
	if err != nil {
		return nil, err
	}
	m.Expires = didcomm.TimeOf(now.Add(c.Skew + time.Minute)) // so that the peer need not remember it long
	frame, err := c.Wrap(ctx, peer, *m, wire.Hop{PleaseAck: r.link != nil, ReturnRoute: true})
	if err != nil {
		return nil, err
	}
	return c.exchange(ctx, r, peer, frame)
}
