package wire

import (
	"context"

	"github.com/peeragent/agentd/didcomm"
)

// mostForwards bounds the forwards around one message, since each costs a decryption.
const mostForwards = 3

// Unwrap unpacks data, and any forwards to this node itself that it is wrapped in.
// A forward proves nothing: the message in it is judged as if it had come alone.
func (c *Codec) Unwrap(ctx context.Context, data []byte) (*didcomm.Unpacked, error) {
	for range mostForwards + 1 {
		unpacked, err := c.unpack(ctx, data)
		if err != nil || unpacked.Message.Type != didcomm.TypeForward {
			return unpacked, err
		}
		if data, err = c.forwarded(unpacked.Message); err != nil {
			return nil, err
		}
	}
	return nil, Refuse(CodeLimit, "the message is wrapped in more than %d forwards", mostForwards)
}

// forwarded returns the envelope that a forward holds for this node.
func (c *Codec) forwarded(forward *didcomm.Message) ([]byte, error) {
	var body didcomm.ForwardBody
	if err := forward.DecodeBody(&body); err != nil {
		return nil, Invalid(err)
	}
	if !c.Packer.Holds(body.Next) {
		return nil, Refuse(CodeUnsupported, `this node is no mediator: a forward's "next" must name the node itself`)
	}
	if len(forward.Attachments) != 1 {
		return nil, Refuse(CodeInvalid, "a forward must have one attachment; send each message in its own")
	}
	data, err := forward.Attachments[0].Content()
	if err != nil {
		return nil, Invalid(err)
	}
	return data, nil
}
