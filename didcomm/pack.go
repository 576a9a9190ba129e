package didcomm

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/peeragent/agentd/internal/strictjson"
)

// An Encryption is a way to encrypt a message.
type Encryption int

// The encryptions.
const (
	// Unencrypted leaves the message readable by all.
	Unencrypted Encryption = iota
	// Anoncrypt hides the message and says nothing of its sender.
	Anoncrypt
	// Authcrypt also proves the sender, to the recipient alone.
	Authcrypt
	// AuthcryptHidden is Authcrypt inside Anoncrypt, which hides who sends.
	AuthcryptHidden
)

// PackOptions say which envelopes go around a message.
type PackOptions struct {
	// To is the recipient's DID, or the id of one of its keys. The default is
	// the message's only "to".
	To string
	// Sign signs the message, so that the recipient can prove its sender to others.
	Sign       bool
	Encryption Encryption
	// Cipher is that of Anoncrypt. The default is A256CBC-HS512.
	Cipher Cipher
	// Dialect, if set, decides in place of Sign, Encryption and Cipher.
	Dialect Dialect
	// Naming is how the recipient writes key ids; see [Unpacked.Naming].
	Naming Naming
}

// layers lists the envelopes of a message from the inside out.
type layers struct {
	jws  jwsForm
	jwes []jweForm
}

func (o PackOptions) layers() (layers, error) {
	if o.Dialect != "" {
		_, err := ParseDialect(string(o.Dialect))
		return dialects[o.Dialect], err
	}
	var l layers
	if o.Sign {
		l.jws = jwsStandard
	}
	if o.Encryption == Authcrypt || o.Encryption == AuthcryptHidden {
		l.jwes = append(l.jwes, jweForm{authenticated: true, cipher: A256CBCHS512})
	}
	if o.Encryption == Anoncrypt || o.Encryption == AuthcryptHidden {
		l.jwes = append(l.jwes, jweForm{cipher: cmp.Or(o.Cipher, A256CBCHS512)})
	}
	return l, nil
}

// Pack signs and encrypts m as its "from". Where sender and recipient have no
// curve in common, the [Standard] dialect puts its JWS in anoncrypt instead.
func (p *Packer) Pack(ctx context.Context, m *Message, options PackOptions) ([]byte, error) {
	plan, err := options.layers()
	if err != nil {
		return nil, err
	}
	if err := m.validate(); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	if options.To == "" && len(m.To) == 1 {
		options.To = m.To[0]
	}
	if options.To == "" && len(plan.jwes) > 0 {
		return nil, fmt.Errorf("%w: an encrypted message needs one recipient", ErrMalformed)
	}
	if plan.jws == unsigned && len(plan.jwes) == 0 {
		return m.MarshalJSON()
	}
	var packed []byte
	err = strictjson.Lend(m.forJSON(), func(plain []byte) (err error) {
		packed, err = p.wrap(ctx, plain, m.From, plan, options)
		return err
	})
	return packed, err
}

// wrap puts the layers of a plan around a message's JSON.
func (p *Packer) wrap(ctx context.Context, plain []byte, from string, plan layers, options PackOptions) (packed []byte, err error) {
	packed = plain
	var signer Secret
	if plan.jws != unsigned {
		if signer, err = p.signer(ctx, from); err != nil {
			return nil, err
		}
		signer.Key = options.Naming.Ours.Rename(signer.Key)
		if packed, err = sign(signer, packed, MediaSigned, plan.jws); err != nil {
			return nil, err
		}
	}
	for _, form := range plan.jwes {
		form.signerID = signer.Key.ID
		encrypted, err := p.encrypt(ctx, packed, from, options.To, form, options.Naming)
		if errors.Is(err, ErrNoKey) && options.Dialect == Standard {
			encrypted, err = p.encrypt(ctx, packed, "", options.To, jweForm{cipher: A256CBCHS512}, options.Naming)
		}
		if err != nil {
			return nil, err
		}
		packed = encrypted
	}
	return packed, nil
}
