package didcomm

import (
	"crypto"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/sha512"
	"errors"
	"fmt"
	"slices"

	"github.com/cloudflare/circl/dh/x25519"
	"github.com/decred/dcrd/dcrec/secp256k1/v4"
	secpecdsa "github.com/decred/dcrd/dcrec/secp256k1/v4/ecdsa"

	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/internal/b64"
	"github.com/peeragent/agentd/internal/strictjson"
)

// A Secret is the use of one private key. The key may live anywhere, so long
// as the functions reach it.
type Secret struct {
	// Key is the verification method that the private key belongs to.
	Key did.Key
	// Sign returns the JWS signature of message. It is nil if the key does not sign.
	Sign func(message []byte) ([]byte, error)
	// Agree returns the secret shared with the holder of a public key, given as
	// [did.PublicKey.Bytes] does. It is nil if the key does not agree keys.
	Agree func(public []byte) ([]byte, error)
}

// NewSecret returns the secret for a private scalar, or for an Ed25519 seed.
func NewSecret(kid string, curve did.Curve, private []byte) (Secret, error) {
	var secret Secret
	var public []byte
	switch {
	case curve == did.P256 || curve == did.P384 || curve == did.P521:
		key, err := curve.ECDH().NewPrivateKey(private)
		if err != nil {
			return Secret{}, err
		}
		public, secret.Agree = key.PublicKey().Bytes(), agreeNIST(key)
		if curve == did.P256 {
			secret.Sign = signP256(key.Bytes())
		}
	case len(private) != 32:
		return Secret{}, fmt.Errorf("a private key on %.20q is not %d bytes long", curve, len(private))
	case curve == did.Ed25519:
		key := ed25519.NewKeyFromSeed(private)
		public = key[ed25519.SeedSize:]
		secret.Sign = func(message []byte) ([]byte, error) { return key.Sign(nil, message, crypto.Hash(0)) }
	case curve == did.X25519:
		public, secret.Agree = agreeX25519(x25519.Key(private))
	case curve == did.Secp256k1:
		key := secp256k1.PrivKeyFromBytes(private)
		public = key.PubKey().SerializeUncompressed()
		secret.Sign = func(message []byte) ([]byte, error) {
			digest := sha256.Sum256(message)
			return secpecdsa.SignCompact(key, digest[:], false)[1:], nil
		}
	}
	key, err := did.NewPublicKey(curve, public)
	secret.Key = did.Key{ID: kid, Public: key}
	return secret, err
}

// GenerateSecret makes a new key on curve, with no id yet.
func GenerateSecret(curve did.Curve) (Secret, error) {
	if curve == did.P256 || curve == did.P384 || curve == did.P521 {
		key, err := curve.ECDH().GenerateKey(rand.Reader)
		if err != nil {
			return Secret{}, err
		}
		return NewSecret("", curve, key.Bytes())
	}
	return NewSecret("", curve, random(32))
}

// KeySecrets returns the did:key of an Ed25519 seed, with its signing secret
// and its X25519 secret.
func KeySecrets(seed []byte) (id string, secrets []Secret, err error) {
	signing, err := NewSecret("", did.Ed25519, seed)
	if err != nil {
		return "", nil, err
	}
	id = did.NewKey(signing.Key.Public)
	signing.Key.ID = id + "#" + signing.Key.Public.Multibase()
	// RFC 8032 takes the scalar from the first half of the seed's hash.
	scalar := sha512.Sum512(seed)
	agreement, err := NewSecret(id+"#"+signing.Key.Public.AgreementKey().Multibase(), did.X25519, scalar[:32])
	return id, []Secret{signing, agreement}, err
}

// ParseSecrets reads private keys from a JWK Set, an array of JWKs, or one JWK.
// An Ed25519 key also serves its own did:key, for signing and for decryption.
func ParseSecrets(data []byte) ([]Secret, error) {
	type privateJWK struct {
		ID      string       `json:"kid"`
		Curve   did.Curve    `json:"crv"`
		Private string       `json:"d"`
		Keys    []privateJWK `json:"keys"`
	}
	var keys strictjson.List[privateJWK]
	if err := strictjson.Unmarshal(data, &keys); err != nil {
		return nil, err
	}
	if len(keys) == 1 && keys[0].Keys != nil {
		keys = keys[0].Keys
	}
	var secrets []Secret
	for i, key := range keys {
		private, err := b64.DecodeAny(key.Private)
		if err != nil || len(private) == 0 {
			return nil, fmt.Errorf(`key %d has no private part ("d")`, i+1)
		}
		secret, err := NewSecret(key.ID, key.Curve, private)
		if err != nil {
			return nil, fmt.Errorf("key %d: %w", i+1, err)
		}
		secrets = append(secrets, secret)
		if _, own, err := KeySecrets(private); key.Curve == did.Ed25519 && err == nil {
			secrets = append(secrets, own...)
		}
	}
	return secrets, nil
}

func random(size int) []byte {
	b := make([]byte, size)
	rand.Read(b)
	return b
}

func agreeX25519(private x25519.Key) (public []byte, agree func([]byte) ([]byte, error)) {
	var own x25519.Key
	x25519.KeyGen(&own, &private)
	return own[:], func(other []byte) ([]byte, error) {
		var shared x25519.Key
		if len(other) != x25519.Size || !x25519.Shared(&shared, &private, new(x25519.Key(other))) {
			return nil, errors.New("invalid X25519 public key")
		}
		return shared[:], nil
	}
}

func agreeNIST(key *ecdh.PrivateKey) func([]byte) ([]byte, error) {
	return func(other []byte) ([]byte, error) {
		public, err := key.Curve().NewPublicKey(other)
		if err != nil {
			return nil, err
		}
		return key.ECDH(public)
	}
}

func signP256(private []byte) func([]byte) ([]byte, error) {
	return func(message []byte) ([]byte, error) {
		key, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), private)
		if err != nil {
			return nil, err
		}
		digest := sha256.Sum256(message)
		r, s, err := ecdsa.Sign(rand.Reader, key, digest[:])
		if err != nil {
			return nil, err
		}
		return slices.Concat(r.FillBytes(make([]byte, 32)), s.FillBytes(make([]byte, 32))), nil
	}
}
