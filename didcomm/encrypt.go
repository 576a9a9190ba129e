package didcomm

import (
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/internal/b64"
	"github.com/peeragent/agentd/internal/strictjson"
)

// A jweForm says how one layer is encrypted. Its zero value, given a cipher,
// is the specification's anoncrypt.
type jweForm struct {
	authenticated bool
	cipher        Cipher
	quirks
}

// chooseKeys picks the first curve of the recipient that the sender also has,
// and every recipient key on it. to is a DID, or the id of one key.
func (p *Packer) chooseKeys(ctx context.Context, from, to string, form jweForm) (sender Secret, recipients []did.Key, err error) {
	doc, err := p.config.Resolver.Resolve(ctx, did.Of(to))
	if err != nil {
		return sender, nil, err
	}
	keys := doc.KeyAgreement
	if to != did.Of(to) {
		keys = nil
		if key, ok := did.FindAlias(doc.KeyAgreement, to); ok {
			keys = []did.Key{key}
		}
	}
	var own []Secret
	if form.authenticated {
		if own, err = p.ownSecrets(ctx, from, keyAgreement); err != nil {
			return sender, nil, err
		}
	}
	for _, key := range keys {
		curve := key.Public.Curve()
		i := slices.IndexFunc(own, func(s Secret) bool { return s.Agree != nil && s.Key.Public.Curve() == curve })
		if curve.ECDH() == nil || (form.authenticated && i < 0) {
			continue
		}
		if form.authenticated {
			sender = own[i]
		}
		recipients = slices.DeleteFunc(slices.Clone(keys), func(k did.Key) bool { return k.Public.Curve() != curve })
		limit := p.config.Limits.Recipients
		if form.singleRecipient() {
			limit = 1
		}
		return sender, recipients[:min(len(recipients), limit)], nil
	}
	return sender, nil, fmt.Errorf("%w: %.100q has no key agreement key on a curve in common", ErrNoKey, to)
}

func (p *Packer) encrypt(ctx context.Context, payload []byte, from, to string, form jweForm, naming Naming) ([]byte, error) {
	sender, recipients, err := p.chooseKeys(ctx, from, to, form)
	if err != nil {
		return nil, err
	}
	if to != did.Of(to) { // The caller's key id, such as a routing key, stays as it was written.
		naming.Theirs = naming.Theirs.Revise(did.Mention{Key: recipients[0], As: to})
	}
	sender.Key = naming.Ours.Rename(sender.Key)
	for i, recipient := range recipients {
		recipients[i] = naming.Theirs.Rename(recipient)
	}
	ephemeral, err := p.ephemeralFor(recipients)
	if err != nil {
		return nil, err
	}
	protected := header{MediaType: MediaEncrypted, Algorithm: algAnoncrypt, Cipher: form.cipher, Ephemeral: ephemeral.public.JWK()}
	wrap := keyWrap{partyV: recipientsDigest(recipients)}
	if form.authenticated {
		protected.Algorithm, protected.SenderID, wrap.partyU = algAuthcrypt, sender.Key.ID, []byte(sender.Key.ID)
	}
	form.adjust(&protected, &wrap, sender.Key, recipients[0])
	protected.PartyU, protected.PartyV, wrap.algorithm = b64.Encode(wrap.partyU), b64.Encode(wrap.partyV), protected.Algorithm

	content, err := sealContent(&protected, payload)
	if err != nil {
		return nil, err
	}
	if form.authenticated && !form.draft3 {
		wrap.tag = content.tag
	}
	jwe := &envelopeJSON{Protected: string(content.protected), IV: b64.Encode(content.nonce), Tag: b64.Encode(content.tag)}
	for i, recipient := range recipients {
		if wrap.shared, err = p.withStatic(ephemeral.shared[i], sender, recipient.Public); err != nil {
			return nil, err
		}
		wrapped, err := wrap.wrap(content.key)
		if err != nil {
			return nil, err
		}
		jwe.Recipients = append(jwe.Recipients, recipientJSON{&header{KeyID: recipient.ID}, b64.Encode(wrapped)})
	}
	return form.serialize(jwe, content.ciphertext)
}

// withStatic appends the secret of the two long-term keys, if the message is authcrypt.
func (p *Packer) withStatic(shared []byte, static Secret, staticPublic did.PublicKey) ([]byte, error) {
	if static.Agree == nil {
		return shared, nil
	}
	more, err := p.static(static, staticPublic)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return append(shared, more...), nil
}

// sealed is a payload under a new key, bound to the base64url of its header.
type sealed struct{ protected, key, nonce, ciphertext, tag []byte }

func sealContent(protected *header, payload []byte) (s sealed, err error) {
	if err := strictjson.Lend(protected, func(encoded []byte) error {
		s.protected = b64.Append(nil, encoded)
		return nil
	}); err != nil {
		return s, err
	}
	keySize, tagSize := protected.Cipher.sizes()
	s.key = random(keySize)
	aead, err := protected.Cipher.aead(s.key)
	if err != nil {
		return s, err
	}
	s.nonce = random(aead.NonceSize())
	whole := aead.Seal(nil, s.nonce, payload, s.protected)
	s.ciphertext, s.tag = whole[:len(whole)-tagSize], whole[len(whole)-tagSize:]
	return s, nil
}

// recipientsDigest is the specification's "apv".
func recipientsDigest(recipients []did.Key) []byte {
	kids := make([]string, len(recipients))
	for i, recipient := range recipients {
		kids[i] = recipient.ID
	}
	slices.Sort(kids)
	digest := sha256.Sum256([]byte(strings.Join(kids, ".")))
	return digest[:]
}
