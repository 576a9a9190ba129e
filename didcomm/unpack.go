package didcomm

import (
	"context"
	"fmt"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/internal/strictjson"
)

// Unpacked is a message and what its envelopes proved.
type Unpacked struct {
	Message *Message `json:"message"`
	// Encrypted is whether the message was encrypted, and Recipient the id of
	// the key that opened it.
	Encrypted bool   `json:"encrypted"`
	Recipient string `json:"recipient,omitempty"`
	// Sender is the key that authcrypt proved, and Signer the key that signed.
	// Each belongs to the message's "from", or is zero.
	Sender did.Key `json:"sender,omitzero"`
	Signer did.Key `json:"signer,omitzero"`
	// JWS is the signed layer, which anyone can check again.
	JWS []byte `json:"-"`
	// Dialect is the one that an authenticated message was sent in.
	Dialect Dialect `json:"dialect,omitempty"`
	// Prior is the DID that the sender proved, by "from_prior", to have had before.
	Prior string `json:"prior,omitempty"`

	mentions mentions
}

// Authenticated reports whether the message's "from" was proved.
func (u *Unpacked) Authenticated() bool { return u.Sender.ID != "" || u.Signer.ID != "" }

// Unpack opens every envelope around a message and checks that they agree
// with it. It accepts plaintext and anoncrypt, which prove nothing: see
// [Unpacked.Authenticated]. It has no clock, so dates are the caller's to check.
func (p *Packer) Unpack(ctx context.Context, data []byte) (*Unpacked, error) {
	limits := p.config.Limits
	if len(data) > limits.Size {
		return nil, fmt.Errorf("%w: the envelope is larger than %d bytes", ErrLimit, limits.Size)
	}
	if p.config.Lenient {
		data = unquoted(data)
	}
	result := new(Unpacked)
	var jwes []*decryption
	var jws *envelopeJSON
	for depth := 0; ; depth++ {
		envelope, message, err := p.parseLayer(data)
		switch {
		case err != nil:
			return nil, err
		case message != nil:
			result.Message = message
			return p.conclude(ctx, result, jwes, jws)
		case depth == limits.Layers:
			return nil, fmt.Errorf("%w: more than %d envelope layers", ErrLimit, limits.Layers)
		case jws != nil:
			return nil, fmt.Errorf("%w: a signature goes directly around the message", ErrMalformed)
		case envelope.compact && !p.config.Lenient:
			return nil, fmt.Errorf("%w: DIDComm uses the JSON serializations", ErrMalformed)
		case envelope.Payload != "":
			jws, result.JWS = envelope, data
			data, result.mentions.signer, err = p.verify(ctx, envelope)
			result.Signer = result.mentions.signer.Key
		default:
			var layer *decryption
			layer, data, err = p.decrypt(ctx, envelope)
			jwes = append(jwes, layer)
		}
		if err != nil {
			return nil, err
		}
	}
}

// conclude makes the specification's checks across layers.
func (p *Packer) conclude(ctx context.Context, u *Unpacked, jwes []*decryption, jws *envelopeJSON) (*Unpacked, error) {
	m := u.Message
	if jws != nil && !did.Same(did.Of(u.Signer.ID), m.From) {
		return nil, fmt.Errorf(`%w: "from" is not the owner of the signing key`, ErrSender)
	}
	var innermost *decryption
	for _, innermost = range jwes {
		u.Encrypted, u.Recipient = true, innermost.own.Key.ID
		u.mentions.recipient = did.Mention{Key: innermost.own.Key, As: innermost.header.KeyID}
		if innermost.sender.ID == "" {
			continue
		}
		sender, err := p.senderKeyOf(ctx, m.From, innermost.sender)
		if err != nil {
			return nil, err
		}
		if innermost.provesSender() {
			u.Sender = sender
			u.mentions.sender = did.Mention{Key: sender, As: innermost.senderID}
		}
	}
	if innermost != nil && len(m.To) > 0 && !p.addressed(m.To, innermost.own) {
		return nil, fmt.Errorf(`%w: "to" does not name the owner of the key it was encrypted for`, ErrSender)
	}
	if u.Authenticated() {
		u.Dialect = dialectOf(innermost, jws)
	}
	if m.FromPrior != "" && u.Authenticated() {
		var err error
		if u.Prior, err = p.VerifyRotation(ctx, m.FromPrior, m.From); err != nil {
			return nil, err
		}
	}
	return u, nil
}

func (p *Packer) senderKeyOf(ctx context.Context, from string, sender did.Key) (did.Key, error) {
	if did.Same(did.Of(sender.ID), from) {
		return sender, nil
	}
	if p.config.Lenient && from != "" {
		doc, err := p.config.Resolver.Resolve(ctx, from)
		if err != nil {
			return did.Key{}, err
		}
		if key, ok := listsBareKey(doc, sender); ok {
			return key, nil
		}
	}
	return did.Key{}, fmt.Errorf(`%w: "from" is not the owner of the sending key`, ErrSender)
}

// addressed reports whether to names a DID under which the key own is held.
func (p *Packer) addressed(to []string, own Secret) bool {
	return slices.ContainsFunc(p.config.Secrets(), func(s Secret) bool {
		return s.Key.Public == own.Key.Public &&
			slices.ContainsFunc(to, func(id string) bool { return did.Same(did.Of(id), did.Of(s.Key.ID)) })
	})
}

// unquoted returns the envelope in a JSON string, which is how Veramo's server
// answers on a return route. It returns any other data as it is.
func unquoted(data []byte) []byte {
	var text string
	if jsontext.Value(data).Kind() != '"' || strictjson.Decode(data, &text) != nil {
		return data
	}
	return []byte(text)
}
