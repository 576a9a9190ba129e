package threads

import (
	"context"
	"fmt"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/inbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/tap"
)

func (r *Router) prepare(_ context.Context, in *wire.Inbound) (inbox.Apply, error) {
	if len(in.Message.Body) > LongestReply {
		return nil, wire.Refuse(wire.CodeLimit, "the body of a reply is limited to %d bytes", LongestReply)
	}
	reply, err := Parse[*tap.Reply](in.Message)
	h := heard{Message: in.Message}
	if err == nil && reply.Kind == tap.KindConfirmRelationship && len(in.Message.Attachments) > 0 {
		var proof []byte
		if proof, err = in.Message.Attachments[0].Content(); err == nil {
			err = tap.VerifyRelationship(proof, reply.Agents[0], r.Inbox.DB.Now())
		}
		h.Proved = true
	}
	if err == nil {
		h.Proof, err = ProofOf(in.Unpacked, in.Envelope)
	}
	if err != nil {
		return nil, wire.Invalid(err)
	}
	return func(tx *state.Tx, from peers.Peer) error { return r.route(tx, from, h, reply) }, nil
}

// Parse checks the form of a TAP message whose body must be a T.
func Parse[T tap.Body](m *didcomm.Message) (T, error) {
	body, err := tap.Parse(m)
	typed, ok := body.(T)
	if err == nil && !ok {
		err = fmt.Errorf("a message of type %.80q does not belong here", m.Type)
	}
	return typed, err
}
