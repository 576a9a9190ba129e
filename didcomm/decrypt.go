package didcomm

import (
	"bytes"
	"cmp"
	"context"
	"fmt"

	"github.com/peeragent/agentd/didcomm/did"
)

var errDecrypt = fmt.Errorf("%w: it does not decrypt", ErrIntegrity)

// A decryption is one JWE on its way to plaintext.
type decryption struct {
	jwe        *envelopeJSON
	header     header // every header that applies to the chosen recipient
	recipients []did.Key
	own        Secret
	sender     did.Key // set for authcrypt
	senderID   string  // the sender's key id as it was written
	wrappedKey string
	quirks     quirks
}

func (p *Packer) decrypt(ctx context.Context, jwe *envelopeJSON) (*decryption, []byte, error) {
	d := &decryption{jwe: jwe}
	if err := p.findRecipient(d); err != nil {
		return nil, nil, err
	}
	h := &d.header
	var errs [6]error
	var nonce, ciphertext, tag, wrapped []byte
	wrap := keyWrap{algorithm: h.Algorithm}
	nonce, errs[0] = p.decode(jwe.IV)
	ciphertext, errs[1] = p.decode(jwe.Ciphertext)
	tag, errs[2] = p.decode(jwe.Tag)
	wrapped, errs[3] = p.decode(d.wrappedKey)
	wrap.partyU, errs[4] = p.decode(h.PartyU)
	wrap.partyV, errs[5] = p.decode(h.PartyV)
	if err := cmp.Or(errs[:]...); err != nil {
		return nil, nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	if err := p.checkHeader(d, wrap); err != nil {
		return nil, nil, err
	}
	if err := p.agreeWithSender(ctx, d, &wrap); err != nil {
		return nil, nil, err
	}
	contentKey, err := p.unwrap(d, wrap, wrapped, tag)
	if err != nil {
		return nil, nil, errDecrypt
	}
	aead, err := h.Cipher.aead(contentKey)
	if err != nil {
		return nil, nil, err
	}
	if _, tagSize := h.Cipher.sizes(); len(nonce) != aead.NonceSize() || len(tag) != tagSize {
		return nil, nil, errDecrypt
	}
	aad := []byte(jwe.Protected)
	if jwe.AAD != "" {
		aad = joinDots(jwe.Protected, jwe.AAD)
	}
	whole := append(ciphertext, tag...) //nolint:gocritic // The ciphertext is not used again.
	plaintext, err := aead.Open(whole[:0], nonce, whole, aad)
	if err != nil {
		return nil, nil, errDecrypt
	}
	return d, plaintext, nil
}

// findRecipient picks the first recipient whose key is held here.
func (p *Packer) findRecipient(d *decryption) error {
	entries := d.jwe.Recipients
	if len(entries) == 0 {
		entries = []recipientJSON{{d.jwe.Header, d.jwe.EncryptedKey}}
	}
	if limit := p.config.Limits.Recipients; len(entries) > limit {
		return fmt.Errorf("%w: more than %d recipients", ErrLimit, limit)
	}
	shared, err := p.protectedHeader(d.jwe.Protected)
	if err == nil {
		err = shared.merge(d.jwe.Unprotected)
	}
	if err != nil {
		return err
	}
	secrets := p.config.Secrets()
	for _, entry := range entries {
		h := shared
		if err := h.merge(entry.Header); err != nil {
			return err
		}
		d.recipients = append(d.recipients, did.Key{ID: h.KeyID})
		if d.own.Agree == nil {
			d.own, d.header, d.wrappedKey = p.secretFor(secrets, h.KeyID), h, entry.EncryptedKey
		}
	}
	if d.own.Agree == nil {
		return fmt.Errorf("%w: the message is encrypted for someone else", ErrNoKey)
	}
	return nil
}

func (p *Packer) secretFor(secrets []Secret, kid string) Secret {
	for _, secret := range secrets {
		if secret.Agree != nil && secret.Key.ID == kid {
			return secret
		}
	}
	if p.config.Lenient {
		return secretByAlias(secrets, kid)
	}
	return Secret{}
}

// checkHeader applies the specification's rules for the header, less those
// that a dialect is known to break.
func (p *Packer) checkHeader(d *decryption, wrap keyWrap) error {
	h, lenient := &d.header, p.config.Lenient
	var problem string
	switch {
	case h.Algorithm != algAnoncrypt && h.Algorithm != algAuthcrypt && (!lenient || !wrapsWithChaCha(h.Algorithm)):
		problem = fmt.Sprintf("the key algorithm %.24q is not accepted", h.Algorithm)
	case !bytes.Equal(wrap.partyV, recipientsDigest(d.recipients)) && (!lenient || (h.PartyV != "" && !d.jwe.compact)):
		problem = `"apv" does not match the recipients`
	case !authenticates(h.Algorithm):
	case h.Cipher != A256CBCHS512 && !lenient:
		problem = "authcrypt takes only " + string(A256CBCHS512)
	case h.PartyU == "" && (h.SenderID == "" || !lenient):
		problem = `authcrypt names its sender in "apu"`
	case h.PartyU != "" && h.SenderID != "" && h.SenderID != string(wrap.partyU):
		problem = `"apu" and "skid" disagree`
	}
	if problem != "" {
		return fmt.Errorf("%w: %s", ErrMalformed, problem)
	}
	return nil
}

func (p *Packer) agreeWithSender(ctx context.Context, d *decryption, wrap *keyWrap) error {
	ephemeral, err := d.header.Ephemeral.PublicKey()
	if err != nil || ephemeral.Curve() != d.own.Key.Public.Curve() {
		return fmt.Errorf(`%w: "epk" is not a point of the recipient key's curve`, ErrMalformed)
	}
	var static Secret
	if authenticates(d.header.Algorithm) {
		d.senderID = cmp.Or(d.header.SenderID, string(wrap.partyU))
		if d.sender, err = p.findKey(ctx, d.senderID, keyAgreement); err != nil {
			return err
		}
		if d.sender.Public.Curve() != ephemeral.Curve() {
			return fmt.Errorf("%w: the sender's key is on another curve", ErrMalformed)
		}
		static = d.own
	}
	shared, err := d.own.Agree(ephemeral.Bytes())
	if err != nil {
		return fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	wrap.shared, err = p.withStatic(shared, static, d.sender.Public)
	return err
}

func (p *Packer) unwrap(d *decryption, wrap keyWrap, wrapped, tag []byte) ([]byte, error) {
	if !authenticates(wrap.algorithm) {
		return wrap.unwrap(wrapped)
	}
	wrap.tag = tag
	contentKey, err := wrap.unwrap(wrapped)
	if err != nil && p.config.Lenient {
		wrap.tag, d.quirks.draft3 = nil, true
		return wrap.unwrap(wrapped)
	}
	return contentKey, err
}

// provesSender reports whether only the sender can have made the content.
// Among several recipients that takes the tag in the key derivation and a
// cipher whose tag commits to the content; otherwise each could forge to the rest.
func (d *decryption) provesSender() bool {
	return d.sender.ID != "" && (len(d.recipients) == 1 || (!d.quirks.draft3 && d.header.Cipher == A256CBCHS512))
}
