package wire

import (
	"cmp"
	"context"
	"crypto/rand"
	"slices"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/protocols/aps"
)

// Inbound is a message whose sender is proved.
type Inbound struct {
	// Unpacked is the message and its proof. In an envelope it is the inner one.
	*didcomm.Unpacked
	// Outer is what the carrier delivered. It is the same as Unpacked unless
	// that came in an envelope.
	Outer *didcomm.Unpacked
	// Envelope is set if the message came in an APS session.
	Envelope *aps.Envelope
	// AddressedAs is the one of this node's DIDs that the sender used.
	AddressedAs string
	// Parts are set for a bundle, which is no message itself. [Codec.OpenPart] opens each.
	Parts []Part
	// PeerID is set for a bundle. It names the record whose session opened it.
	PeerID string
	// Arrival is set for a bundle and its messages. A replay of the bundle has another.
	Arrival string
}

// A Part is a message of a bundle, whose signature is yet to be checked.
type Part struct {
	jws      []byte
	evidence *aps.Envelope
}

// NotAddressed is the detail of the refusal of a message for another DID.
const NotAddressed = `"to" does not name this node`

// Open unpacks what a carrier delivered. If it fails after the sender was
// proved, it also returns the Inbound, so that the sender can be told.
func (c *Codec) Open(ctx context.Context, data []byte) (*Inbound, error) {
	outer, err := c.Unwrap(ctx, data)
	if err != nil {
		return nil, err
	}
	return c.OpenUnwrapped(ctx, outer)
}

// OpenUnwrapped is [Codec.Open] for what [Codec.Unwrap] returned.
func (c *Codec) OpenUnwrapped(ctx context.Context, outer *didcomm.Unpacked) (*Inbound, error) {
	if !outer.Authenticated() {
		return nil, Refuse(aps.AuthFailed, "plaintext and bare anoncrypt prove no sender: sign the message, or use authcrypt")
	}
	in := &Inbound{Unpacked: outer, Outer: outer, AddressedAs: c.recipient(outer)}
	if in.AddressedAs == "" && len(outer.Message.To) == 0 {
		return nil, Refuse(CodeInvalid, `the message has no "to", which only one under its sender's authcrypt may leave out`)
	}
	if in.AddressedAs == "" {
		return nil, Refuse(CodeInvalid, NotAddressed)
	}
	if c.Self.Get().Is(outer.Message.From) {
		return nil, Refuse(CodeInvalid, "the message is from this node itself")
	}
	if err := c.choosePrior(ctx, outer); err != nil {
		return in, err
	}
	if err := c.rotate(ctx, outer); err != nil || outer.Message.Type != aps.TypeEnvelope {
		return in, err
	}
	return in, c.openEnvelope(ctx, in)
}

// recipient returns the DID of this node that the sender meant, or "". With no "to",
// only the sender's own authcrypt shows that: anyone who was given a signed
// message can put it in anoncrypt for someone else.
func (c *Codec) recipient(u *didcomm.Unpacked) string {
	if len(u.Message.To) == 0 && u.Sender.ID != "" {
		return did.Of(u.Recipient)
	}
	return c.addressee(u.Message)
}

func (c *Codec) addressee(m *didcomm.Message) string {
	self := c.Self.Get()
	for _, to := range m.To {
		if self.Is(did.Of(to)) {
			return did.Of(to)
		}
	}
	return ""
}

func (c *Codec) openEnvelope(ctx context.Context, in *Inbound) error {
	from, self := in.Message.From, c.Self.DID()
	envelope := new(aps.Envelope)
	if err := in.Message.DecodeBody(envelope); err != nil {
		return aps.EnvelopeInvalid.Errorf("%v", err)
	}
	peer, err := state.Read(ctx, c.DB, func(tx *state.Tx) (peers.Peer, error) { return peers.Lookup(tx, from), nil })
	if err != nil {
		return err
	}
	stored, err := SessionOf(peer, envelope.SessionID, self)
	if err != nil {
		return err
	}
	session, err := c.unseal(stored)
	if err != nil {
		return err
	}
	sender, err := c.Resolver.Resolve(ctx, from)
	if err != nil {
		return err
	}
	parts, err := c.partsOf(session, envelope, sender)
	if err != nil {
		if sent := in.Outer.Message.Created.Time(); sent.After(c.DB.Now()) && c.DB.Now().Before(session.Expires) {
			return cmp.Or(c.ClockRefusal(aps.EnvelopeInvalid, sent), err)
		}
		return err
	}
	envelope.Encrypted = nil
	if envelope.IsBundle() {
		in.Envelope, in.Parts = envelope, parts
		in.PeerID, in.Arrival = peer.ID, rand.Text()
		return nil
	}
	opened, err := c.OpenPart(ctx, in, parts[0])
	if err == nil {
		*in = *opened
	}
	return err
}

func (c *Codec) partsOf(session aps.Session, envelope *aps.Envelope, sender *did.Document) ([]Part, error) {
	if !envelope.IsBundle() {
		jws, err := session.Open(envelope, sender, c.DB.Now(), c.Skew)
		return []Part{{jws, envelope}}, err
	}
	messages, evidence, err := session.OpenBundle(envelope, sender, c.DB.Now(), c.Skew)
	parts := make([]Part, len(messages))
	for i := range messages {
		parts[i] = Part{messages[i], &evidence[i]}
	}
	return parts, err
}

// OpenPart returns one message of the envelope that in is.
func (c *Codec) OpenPart(ctx context.Context, in *Inbound, part Part) (*Inbound, error) {
	inner, err := c.unpack(ctx, part.jws)
	if err != nil {
		return nil, err
	}
	signedBySender := inner.JWS != nil && did.Same(inner.Message.From, in.Outer.Message.From)
	if !signedBySender || part.evidence.To != c.Self.DID() || c.addressee(inner.Message) == "" {
		return nil, aps.EnvelopeInvalid.Errorf("it must hold a message that its sender signed for this node")
	}
	return &Inbound{Unpacked: inner, Outer: in.Outer, Envelope: part.evidence, AddressedAs: in.AddressedAs, Arrival: in.Arrival}, nil
}

// SessionOf returns the peer's session with the given id, or A2A-004.
func SessionOf(peer peers.Peer, id, self string) (peers.Session, error) {
	i := slices.IndexFunc(peer.Sessions, func(s peers.Session) bool { return s.ID == id && s.Self == self })
	if i < 0 {
		return peers.Session{}, aps.SessionExpired.Errorf("the session has ended; shake hands again")
	}
	return peer.Sessions[i], nil
}
