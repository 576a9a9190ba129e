package wire

import (
	"context"
	"reflect"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/identity"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/aps"
)

// A sealing is who seals an envelope for whom, in which session.
type sealing struct {
	self    *identity.Identity
	to      string
	session peers.Session
	at      time.Time
}

func (c *Codec) sealingFor(peer peers.Peer) (sealing, error) {
	if peer.Doubted() { // What is queued waits for the owner.
		return sealing{}, Refuse(aps.Blacklisted, "the peer is revoked or contested; see `agentd peer line`").For(time.Minute)
	}
	self, now := c.Self.Get(), c.DB.Now()
	session, ok := peer.LiveSession(self.DID, now)
	if !ok {
		return sealing{}, aps.SessionExpired.Errorf("there is no session")
	}
	return sealing{self: self, to: peer.DID, session: session, at: now}, nil
}

// Envelop signs messages, and packs them in one envelope of a peer's live session. Several make a bundle.
func (c *Codec) Envelop(ctx context.Context, peer peers.Peer, messages []didcomm.Message, hop Hop) (Frame, error) {
	s, err := c.sealingFor(peer)
	if err != nil {
		return Frame{}, err
	}
	outer := c.sealedAhead(ctx, s, messages)
	if outer == nil {
		if outer, err = c.seal(ctx, s, messages); err != nil {
			return Frame{}, err
		}
	}
	return c.Direct(ctx, peer, *outer, hop, didcomm.PackOptions{Encryption: didcomm.Authcrypt})
}

// seal returns the message whose body is the envelope.
func (c *Codec) seal(ctx context.Context, s sealing, messages []didcomm.Message) (*didcomm.Message, error) {
	session, err := c.unseal(s.session)
	if err != nil {
		return nil, err
	}
	signed := make([][]byte, len(messages))
	for i, m := range messages {
		m.From, m.To = s.self.DID, []string{s.to}
		if signed[i], err = c.Packer.Pack(ctx, &m, didcomm.PackOptions{Sign: true}); err != nil {
			return nil, err
		}
	}
	id := state.NewID()
	var envelope *aps.Envelope
	if len(signed) == 1 {
		envelope, err = session.Seal(id, signed[0], s.self.Signing, s.to, s.at)
	} else {
		envelope, err = session.SealBundle(id, signed, s.self.Signing, s.to, s.at)
	}
	if err != nil {
		return nil, err
	}
	return didcomm.NewMessage(id, aps.TypeEnvelope, s.at, envelope)
}

// A headStart is an envelope that was sealed before its message was due.
type headStart struct {
	sealing
	messages []didcomm.Message
	done     chan struct{}
	outer    *didcomm.Message // nil if the sealing failed
}

// SealAhead does most of the work of [Codec.Envelop] for a message that is expected in a moment. Its
// result leaves only if Envelop is then asked for that very message, in the same session.
func (c *Codec) SealAhead(ctx context.Context, peer peers.Peer, m didcomm.Message) {
	s, err := c.sealingFor(peer)
	if err != nil {
		return
	}
	h := &headStart{sealing: s, messages: []didcomm.Message{m}, done: make(chan struct{})}
	defer close(h.done)
	c.ahead.Store(h)
	if outer, err := c.seal(ctx, s, h.messages); err == nil && c.Packer.Prepare(ctx, s.self.DID, s.to) == nil {
		h.outer = outer
	}
}

// sealedAhead returns what [Codec.seal] would, if [Codec.SealAhead] has made it. It does so once.
func (c *Codec) sealedAhead(ctx context.Context, s sealing, messages []didcomm.Message) *didcomm.Message {
	h := c.ahead.Swap(nil)
	if h == nil || !h.standsFor(s) || !reflect.DeepEqual(h.messages, messages) {
		return nil
	}
	select {
	case <-h.done:
		return h.outer
	case <-ctx.Done():
		return nil
	}
}

func (s sealing) standsFor(later sealing) bool {
	sameParties := s.self == later.self && s.to == later.to
	return sameParties && s.session.ID == later.session.ID && later.at.Sub(s.at).Abs() < time.Second
}
