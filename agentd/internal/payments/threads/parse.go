package threads

import (
	"context"
	"errors"
	"fmt"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/inbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/tap"
)

func (r *Router) prepare(ctx context.Context, in *wire.Inbound) (inbox.Apply, error) {
	reply, err := Parse[*tap.Reply](in.Message)
	if err != nil {
		return nil, Malformed(err)
	}
	h := heard{Message: in.Message}
	if reply.Kind == tap.KindConfirmRelationship {
		h.Proved, err = tap.VerifyConfirmation(in.Message, reply.Agents[0], r.Inbox.DB.Now())
	}
	if err == nil {
		h.Proof, err = ProofOf(in.Unpacked, in.Envelope)
	}
	if err != nil {
		return nil, wire.Invalid(err)
	}
	h.Proof.Examined = r.Examine(ctx, in.Message, in.Outer.Encrypted)
	return func(tx *state.Tx, from peers.Peer) error { return r.route(tx, from, h, reply) }, nil
}

// Parse checks the form of a TAP message whose body must be a T.
func Parse[T tap.Body](m *didcomm.Message) (T, error) {
	body, err := tap.CheckForm(m)
	typed, ok := body.(T)
	if err == nil && !ok {
		err = fmt.Errorf("a message of type %.80q does not belong here", m.Type)
	}
	return typed, err
}

// Malformed returns the refusal of a message that [Parse] found fault with.
func Malformed(err error) error {
	if errors.Is(err, tap.ErrTooLarge) {
		return wire.Refuse(wire.CodeLimit, "%v", err)
	}
	return wire.Invalid(err)
}
