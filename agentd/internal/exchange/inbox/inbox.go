// Package inbox takes in proved messages, each in one commit.
//
//	admit (sender, time, session, trust, rate) ─► seen-marker + the handler's changes + replies + event
//
// A carrier acknowledges a message only after that commit, and the marker makes
// a redelivery change nothing, so a message takes effect exactly once.
package inbox

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/trust"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/core"
)

// Apply is a message's effect. If it fails with a lasting refusal, its writes
// are undone and the sender gets a problem report.
type Apply func(tx *state.Tx, from peers.Peer) error

// A Route handles one type of message.
type Route struct {
	// Class is the trust that the message needs and the rate it is charged to.
	// With none it needs only a session, and is charged to the control rate.
	Class aps.Class
	// Continues is set for a reply in a thread. It is not charged, and its
	// handler requires the trust of the thread's class.
	Continues bool
	// APSOnly refuses the message from plain peers.
	APSOnly bool
	// Prepare does what needs no lock, such as parsing and verifying.
	Prepare func(ctx context.Context, in *wire.Inbound) (Apply, error)
}

// Parsed returns a Prepare that only decodes the body.
func Parsed[T any](apply func(tx *state.Tx, from peers.Peer, in *wire.Inbound, body T) error) func(context.Context, *wire.Inbound) (Apply, error) {
	return func(_ context.Context, in *wire.Inbound) (Apply, error) {
		var body T
		if err := in.Message.DecodeBody(&body); err != nil {
			return nil, wire.Invalid(err)
		}
		return func(tx *state.Tx, from peers.Peer) error { return apply(tx, from, in, body) }, nil
	}
}

// ErrNotTheSenders refuses a document that its sender did not sign.
var ErrNotTheSenders = wire.Refuse(wire.CodeInvalid, "the document is not the sender's own")

// Document returns the signed document that is a message's body, verified.
func Document[T aps.Claims](ctx context.Context, resolver did.Resolver, in *wire.Inbound) (aps.Signed[T], error) {
	const longest = 32 << 10
	if len(in.Message.Body) > longest {
		return aps.Signed[T]{}, wire.Refuse(wire.CodeLimit, "the document is larger than the limit of %d bytes", longest)
	}
	signed, err := aps.Parse[T](in.Message.Body)
	if err == nil {
		err = trust.Verify(ctx, resolver, signed)
	}
	if err != nil {
		return signed, wire.Invalid(err)
	}
	return signed, nil
}

// Invitations are this node's own. Package invitations implements it.
type Invitations interface {
	// Admits reports whether a message answers an invitation that lets its
	// sender in as a plain peer.
	Admits(tx *state.Tx, in *wire.Inbound) bool
}

// An Inbox admits messages and routes them by type.
type Inbox struct {
	DB    *state.DB
	Trust *trust.Registry
	// MaxAge is how old a message may be, and Skew how far ahead.
	MaxAge, Skew time.Duration
	// Strangers is how many peers' records are kept that nothing refers to.
	Strangers int
	// ForbidUnencrypted refuses messages that are only signed.
	ForbidUnencrypted bool
	Invitations       Invitations

	routes map[string]Route
}

// Handle sets the route of a message type. Call it before the node runs.
func (i *Inbox) Handle(messageType string, route Route) {
	if i.routes == nil {
		i.routes = map[string]Route{}
	}
	i.routes[messageType] = route
}

// Types lists the message types that have a route.
func (i *Inbox) Types() []string { return slices.Sorted(maps.Keys(i.routes)) }

// A Receipt says that a message is on disk and may be acknowledged.
type Receipt struct {
	Peer peers.Peer
	// Fresh is false for a replay, which must not claim a return route.
	Fresh bool
	// Declined is set if the message was answered with a problem report.
	Declined *wire.Refusal
}

// declined marks a handler's lasting refusal, as against one at the door.
type declined struct{ *wire.Refusal }

func decline(err error) error {
	if err == nil {
		return nil
	}
	if refusal := wire.RefusalOf(err); !refusal.Passing() {
		return declined{refusal}
	}
	return err
}

// Accept commits a message. If it fails, nothing has changed.
func (i *Inbox) Accept(ctx context.Context, in *wire.Inbound) (Receipt, error) {
	ctx = state.WithActor(ctx, state.ActorPeer)
	route, routed := i.routes[in.Message.Type]
	if err := i.checkForm(in, route); err != nil {
		return Receipt{}, err
	}
	content, err := digest(in.Message)
	if err != nil {
		return Receipt{}, err
	}
	var apply Apply
	if routed {
		apply, err = route.Prepare(ctx, in)
	} else {
		err = wire.Unsupported(in.Message.Type)
	}
	var receipt Receipt
	if err = decline(err); err == nil {
		receipt, err = i.commit(ctx, in, content, func(tx *state.Tx, from peers.Peer) error {
			if err := i.gate(tx, from, route); err != nil {
				return decline(err)
			}
			return decline(apply(tx, from))
		})
	}
	// A lasting refusal is remembered like any outcome. Otherwise a late copy of
	// the message could be taken after its sender was told that it never would be.
	if d, ok := errors.AsType[declined](err); ok {
		receipt, err = i.commit(ctx, in, content, func(tx *state.Tx, from peers.Peer) error { return report(tx, from, in, route, d.Refusal) })
		receipt.Declined = d.Refusal
	}
	return receipt, err
}

func (i *Inbox) commit(ctx context.Context, in *wire.Inbound, content string, apply Apply) (Receipt, error) {
	return state.Write(ctx, i.DB, func(tx *state.Tx) (Receipt, error) {
		from, err := i.admit(tx, in)
		if err != nil {
			return Receipt{}, err
		}
		repeated, err := i.remember(tx, from, in, content)
		if err != nil || repeated {
			// Its sender made a new envelope for it just now, so that is no replay.
			return Receipt{Peer: from, Fresh: in.Envelope != nil}, err
		}
		from = learn(tx, from, in)
		return Receipt{Peer: from, Fresh: true}, apply(tx, from)
	})
}

func (i *Inbox) gate(tx *state.Tx, from peers.Peer, route Route) error {
	if route.Continues {
		return nil
	}
	if route.Class != "" {
		if err := i.Require(tx, from, route.Class); err != nil {
			return err
		}
	}
	return Charge(tx, from, route.Class)
}

// Require fails unless both sides' trust allows a class.
func (i *Inbox) Require(tx *state.Tx, from peers.Peer, class aps.Class) error {
	if !from.Plain && from.Theirs.Sequence == 0 {
		return wire.Refuse(aps.TrustInsufficient, "trust has not been negotiated yet").For(100 * time.Millisecond)
	}
	return i.Trust.Require(tx, from, class)
}

func report(tx *state.Tx, from peers.Peer, in *wire.Inbound, route Route, refusal *wire.Refusal) error {
	if err := Charge(tx, from, route.Class); err != nil || core.IsProblem(in.Message.Type) {
		return err
	}
	m := outbox.New(tx, core.TypeProblem, refusal.Problem())
	m.ParentThread, m.Ack = in.Message.ThreadID(), []string{in.Message.ID}
	outbox.Reply(tx, from.ID, m)
	if from.Stranger == "" {
		events.Append(tx, "message.refused", from.DID, events.Data{"code": refusal.Code})
	}
	return nil
}
