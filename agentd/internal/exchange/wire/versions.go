package wire

import (
	"context"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/core"
)

// spoken has a message type of each protocol whose versions follow DIDComm's rules.
var spoken = append(core.Types(), didcomm.TypeForward,
	aps.TypeEnvelope, aps.TypeHello, aps.TypeHelloAck, aps.TypeAuth, aps.TypeAuthResp, aps.TypeEstablished,
	aps.TypeNegotiation, aps.TypeTrustAccept, aps.TypeTrustReject, aps.TypeCredentials)

// unpack opens a message, and gives its type the spelling that this node's handlers compare with.
func (c *Codec) unpack(ctx context.Context, data []byte) (*didcomm.Unpacked, error) {
	u, err := c.Packer.Unpack(ctx, data)
	if err == nil {
		u.Message.Type = core.Understand(u.Message.Type, spoken...)
	}
	return u, err
}

// Unsupported returns the refusal of a message whose type has no handler.
func Unsupported(messageType string) *Refusal {
	const detail = "messages of type %.200q are not handled here"
	if protocol := core.OtherVersion(messageType, spoken...); protocol != "" {
		return Refuse(CodeUnsupported, detail+"; this node speaks the version %s", messageType, protocol)
	}
	return Refuse(CodeUnsupported, detail, messageType)
}
