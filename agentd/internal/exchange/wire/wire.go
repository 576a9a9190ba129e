// Package wire turns messages into the bytes that one peer reads, and back.
//
//	APS peer:   authcrypt( A2A-Envelope( JWS( message ) ) ), or under load a bundle of several JWS
//	plain peer: the message in the peer's dialect
//
// Headers that concern one delivery, such as "ack", go on the outer message.
package wire

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/identity"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
	"github.com/peeragent/agentd/wallet"
)

// A Codec packs and unpacks as this node.
type Codec struct {
	DB       *state.DB
	Self     *identity.Self
	Wallet   *wallet.Wallet
	Resolver did.Resolver
	Packer   *didcomm.Packer
	// Skew is how far ahead a peer's clock may be.
	Skew time.Duration
	// MaxSize bounds an envelope.
	MaxSize int

	ahead atomic.Pointer[headStart]
}

// CodeUnencrypted is the code under which a message is dropped for [ErrExposed].
const CodeUnencrypted = "e.p.me.unencrypted"

// ErrExposed is the error of packing identity data for a peer whose messages are only signed.
var ErrExposed = errors.New("identity data is never sent unencrypted")

// Hop holds the headers that concern one delivery.
type Hop struct {
	PleaseAck   bool
	Ack         []string
	ReturnRoute bool
}

func (h Hop) apply(m *didcomm.Message) {
	if h.PleaseAck {
		m.PleaseAck = []string{m.ID}
	}
	if h.ReturnRoute {
		m.ReturnRoute = "all"
	}
	m.Ack = slices.Compact(slices.Concat(m.Ack, h.Ack))
}

// A Frame is a packed message.
type Frame struct {
	// ID is that of the outer message, which an acknowledgement names.
	ID string
	// Type and Thread are the outer message's too.
	Type, Thread string
	MediaType    string
	Data         []byte
}

// Wrap packs m for a peer: in its live session, or in its dialect if it is plain.
func (c *Codec) Wrap(ctx context.Context, peer peers.Peer, m didcomm.Message, hop Hop) (Frame, error) {
	if peer.Plain && !peer.Doubted() {
		return c.Direct(ctx, peer, m, hop, didcomm.PackOptions{Dialect: cmp.Or(peer.Dialect, didcomm.Standard)})
	}
	return c.Envelop(ctx, peer, []didcomm.Message{m}, hop)
}

// Direct packs m outside any session, as handshakes and acknowledgements are.
// It announces this node's rotation to a peer that has not taken it up yet.
func (c *Codec) Direct(ctx context.Context, peer peers.Peer, m didcomm.Message, hop Hop, options didcomm.PackOptions) (Frame, error) {
	self := c.Self.Get()
	m.From, m.To = self.DID, []string{peer.DID}
	hop.apply(&m)
	var err error
	// A peer that never wrote knows the node by the DID of its last message or invitation.
	if prior := cmp.Or(append([]string{peer.KnowsUsAs}, self.Priors...)...); slices.Contains(self.Priors, prior) {
		if m.FromPrior, err = c.Packer.SignRotation(ctx, prior, self.DID, self.Rotated); err != nil {
			return Frame{}, err
		}
	}
	if err := c.offerPriors(ctx, peer, &m); err != nil {
		return Frame{}, err
	}
	frame := Frame{ID: m.ID, Type: m.Type, Thread: m.ThreadID(), MediaType: didcomm.MediaEncrypted}
	if options.Dialect == didcomm.Signed {
		if encoded, err := m.MarshalJSON(); err != nil || tap.CarriesIdentity(encoded) {
			return Frame{}, cmp.Or(err, ErrExposed)
		}
		frame.MediaType = didcomm.MediaSigned
	}
	options.Naming = peer.Naming
	frame.Data, err = c.Packer.Pack(ctx, &m, options)
	return frame, err
}

// Seal returns a session as it is stored. bundleBytes is what the peer said of that.
func (c *Codec) Seal(s aps.Session, bundleBytes int) peers.Session {
	keys := c.Wallet.Seal("session "+s.ID, slices.Concat(s.Send[:], s.Receive[:]))
	return peers.Session{ID: s.ID, Self: c.Self.DID(), Created: s.Created, Expires: s.Expires, Keys: keys, BundleBytes: bundleBytes}
}

// unseal opens a stored session at each use, so that erasing the record erases its keys.
func (c *Codec) unseal(s peers.Session) (aps.Session, error) {
	keys, err := c.Wallet.Unseal("session "+s.ID, s.Keys)
	if err != nil {
		return aps.Session{}, err
	}
	return aps.Session{ID: s.ID, Created: s.Created, Expires: s.Expires, Send: aps.Bytes32(keys), Receive: aps.Bytes32(keys[32:])}, nil
}
