package didcomm

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/internal/b64"
)

// A Dialect is the form of authenticated message that one family of
// implementations can read. No one form serves them all.
type Dialect string

// The dialects.
const (
	// Standard is a JWS inside authcrypt, as the specification has them.
	Standard Dialect = "standard"
	// Veramo is authcrypt by draft 3 of ECDH-1PU, with no JWS inside.
	Veramo Dialect = "veramo"
	// Aries is compact authcrypt that wraps X25519 keys with XChaCha20-Poly1305
	// and names keys by bare did:key, with no JWS inside.
	Aries Dialect = "aries"
	// Compact is a compact JWS inside flattened anoncrypt.
	Compact Dialect = "compact"
	// Signed is a JWS alone, with its kid in both headers. It is not encrypted.
	Signed Dialect = "signed"
)

// ParseDialect returns the dialect with the given name.
func ParseDialect(name string) (Dialect, error) {
	if _, ok := dialects[Dialect(name)]; !ok {
		return "", fmt.Errorf("unknown dialect %.40q; use standard, veramo, aries, compact or signed", name)
	}
	return Dialect(name), nil
}

var dialects = map[Dialect]layers{
	Standard: {jwsStandard, []jweForm{{authenticated: true, cipher: A256CBCHS512}}},
	Veramo:   {unsigned, []jweForm{{true, A256GCM, quirks{draft3: true}}}},
	Aries:    {unsigned, []jweForm{{true, A256CBCHS512, quirks{aries: true}}}},
	Compact:  {jwsCompact, []jweForm{{false, A256CBCHS512, quirks{flattened: true}}}},
	Signed:   {jwsUniversal, nil},
}

// quirks are the ways in which a dialect's JWE leaves the specification.
type quirks struct {
	draft3    bool   // no tag, "apu" or "apv" in the key derivation
	aries     bool   // see [Aries]
	flattened bool   // flattened, with no "apv"
	signerID  string // named as "skid", though the layer does not authenticate
}

const (
	algAriesAnoncrypt = "ECDH-ES+XC20PKW"
	algAriesAuthcrypt = "ECDH-1PU+XC20PKW"
)

func wrapsWithChaCha(algorithm string) bool {
	return algorithm == algAriesAnoncrypt || algorithm == algAriesAuthcrypt
}

func authenticates(algorithm string) bool {
	return algorithm == algAuthcrypt || algorithm == algAriesAuthcrypt
}

func (q quirks) singleRecipient() bool { return q.draft3 || q.aries || q.flattened }

// adjust turns the specification's header into the dialect's.
func (q quirks) adjust(h *header, wrap *keyWrap, sender, recipient did.Key) {
	switch {
	case q.draft3:
		wrap.partyU, wrap.partyV = nil, nil
	case q.flattened:
		wrap.partyV = nil
		h.KeyID, h.SenderID = recipient.ID, q.signerID
	case q.aries:
		h.KeyID, h.SenderID = ariesKeyID(recipient), ariesKeyID(sender)
		digest := sha256.Sum256([]byte(h.KeyID))
		wrap.partyU, wrap.partyV = []byte(h.SenderID), digest[:]
		if recipient.Public.Curve() == did.X25519 {
			h.Algorithm = algAriesAuthcrypt
		}
	}
}

func ariesKeyID(key did.Key) string {
	if strings.HasPrefix(key.ID, "did:key:") {
		return did.NewKey(key.Public)
	}
	return key.ID
}

func (q quirks) serialize(jwe *envelopeJSON, ciphertext []byte) ([]byte, error) {
	switch first := jwe.Recipients[0]; {
	case q.aries:
		return joinDots(jwe.Protected, first.EncryptedKey, jwe.IV, b64.Encode(ciphertext), jwe.Tag), nil
	case q.flattened:
		jwe.EncryptedKey, jwe.Recipients = first.EncryptedKey, nil
	}
	return jwe.withBase64("ciphertext", ciphertext)
}

// secretByAlias finds a secret that kid names by another spelling of its
// fragment, or as the bare did:key of the key itself.
func secretByAlias(secrets []Secret, kid string) Secret {
	for _, secret := range secrets {
		if secret.Agree == nil {
			continue
		}
		if _, ok := did.FindAlias([]did.Key{secret.Key}, kid); ok || did.Of(kid) == did.NewKey(secret.Key.Public) {
			return secret
		}
	}
	return Secret{}
}

// listsBareKey reports whether sender is the did:key of an agreement key
// that doc lists, which is how Aries names the sender.
func listsBareKey(doc *did.Document, sender did.Key) (did.Key, bool) {
	i := slices.IndexFunc(doc.KeyAgreement, func(k did.Key) bool { return k.Public == sender.Public })
	if i < 0 || did.Of(sender.ID) != did.NewKey(sender.Public) || !did.Same(did.Of(doc.KeyAgreement[i].ID), doc.ID) {
		return did.Key{}, false
	}
	return doc.KeyAgreement[i], true
}

// dialectOf names the dialect that a message's layers show.
func dialectOf(innermost *decryption, jws *envelopeJSON) Dialect {
	switch {
	case jws != nil && jws.compact && (innermost == nil || innermost.sender.ID == ""):
		return Compact
	case innermost == nil && jws != nil:
		return Signed
	case innermost == nil || (innermost.sender.ID == "" && jws == nil):
		return ""
	case wrapsWithChaCha(innermost.header.Algorithm) || (innermost.jwe.compact && innermost.sender.ID != ""):
		return Aries
	case innermost.quirks.draft3:
		return Veramo
	}
	return Standard
}

func chachaWrap(key, contentKey []byte) ([]byte, error) {
	aead, err := chacha20poly1305.NewX(key)
	if err != nil {
		return nil, err
	}
	nonce := random(aead.NonceSize())
	return aead.Seal(nonce, nonce, contentKey, nil), nil
}

func chachaUnwrap(key, wrapped []byte) ([]byte, error) {
	aead, err := chacha20poly1305.NewX(key)
	if err != nil {
		return nil, err
	}
	return aead.Open(nil, wrapped[:aead.NonceSize()], wrapped[aead.NonceSize():], nil)
}
