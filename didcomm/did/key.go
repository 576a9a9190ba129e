package did

import (
	"bytes"
	"crypto/ecdh"
	"crypto/elliptic"
	"encoding/binary"
	"fmt"

	"filippo.io/edwards25519"
	"github.com/decred/dcrd/dcrec/secp256k1/v4"
	"github.com/multiformats/go-multibase"
	"golang.org/x/crypto/curve25519"

	"github.com/peeragent/agentd/internal/b64"
)

// A Curve names the kind of a key, as a JWK's "crv" does.
type Curve string

// The curves.
const (
	Ed25519   Curve = "Ed25519"
	X25519    Curve = "X25519"
	Secp256k1 Curve = "secp256k1"
	P256      Curve = "P-256"
	P384      Curve = "P-384"
	P521      Curve = "P-521"
)

var curves = map[Curve]struct {
	codec uint64 // in the multicodec table
	size  int    // of a coordinate
	nist  elliptic.Curve
}{
	Ed25519:   {0xed, 32, nil},
	X25519:    {0xec, 32, nil},
	Secp256k1: {0xe7, 32, nil},
	P256:      {0x1200, 32, elliptic.P256()},
	P384:      {0x1201, 48, elliptic.P384()},
	P521:      {0x1202, 66, elliptic.P521()},
}

// ECDH returns the curve's key agreement, or nil if DIDComm has none on it.
func (c Curve) ECDH() ecdh.Curve {
	switch c {
	case X25519:
		return ecdh.X25519()
	case P256:
		return ecdh.P256()
	case P384:
		return ecdh.P384()
	case P521:
		return ecdh.P521()
	default:
		return nil
	}
}

func (c Curve) octetKey() bool { return c == Ed25519 || c == X25519 }

// A PublicKey is a point that was checked to lie on its curve. Keys compare with ==.
type PublicKey struct {
	curve Curve
	point string
}

// NewPublicKey checks raw, which is 32 bytes for Ed25519 and X25519, and a
// compressed or uncompressed SEC 1 point for the other curves.
func NewPublicKey(curve Curve, raw []byte) (PublicKey, error) {
	point := checkedPoint(curve, raw)
	if point == nil {
		return PublicKey{}, fmt.Errorf("%w: the key is not a point of curve %.20q", ErrInvalid, curve)
	}
	return PublicKey{curve, string(point)}, nil
}

func checkedPoint(curve Curve, raw []byte) []byte {
	switch curve {
	case X25519:
		if len(raw) == 32 {
			return raw // Key agreement refuses the few weak points.
		}
	case Ed25519:
		// Anyone can sign for a point of small order.
		if p, err := new(edwards25519.Point).SetBytes(raw); err == nil &&
			p.MultByCofactor(p).Equal(edwards25519.NewIdentityPoint()) == 0 {
			return raw
		}
	case Secp256k1:
		if key, err := secp256k1.ParsePubKey(raw); err == nil {
			return key.SerializeUncompressed()
		}
	case P256, P384, P521:
		info := curves[curve]
		if x, y := elliptic.UnmarshalCompressed(info.nist, raw); x != nil {
			raw = bytes.Join([][]byte{{4}, x.FillBytes(make([]byte, info.size)), y.FillBytes(make([]byte, info.size))}, nil)
		}
		if _, err := curve.ECDH().NewPublicKey(raw); err == nil {
			return raw
		}
	}
	return nil
}

// Curve returns the key's curve.
func (k PublicKey) Curve() Curve { return k.curve }

// Bytes returns the key's 32 bytes, or its uncompressed SEC 1 point.
func (k PublicKey) Bytes() []byte { return []byte(k.point) }

// checkStrength fails for an X25519 key of small order, with which no secret can be agreed.
func (k PublicKey) checkStrength() error {
	if k.curve != X25519 {
		return nil
	}
	if _, err := curve25519.X25519(curve25519.Basepoint, k.Bytes()); err != nil { // Any scalar shows it.
		return fmt.Errorf("%w: the key is of small order", ErrInvalid)
	}
	return nil
}

// AgreementKey returns the X25519 equivalent of an Ed25519 key, and any other
// key as it is.
func (k PublicKey) AgreementKey() PublicKey {
	if p, err := new(edwards25519.Point).SetBytes(k.Bytes()); k.curve == Ed25519 && err == nil {
		return PublicKey{X25519, string(p.BytesMontgomery())}
	}
	return k
}

// Multibase returns the key as a Multikey, the form that did:key uses.
func (k PublicKey) Multibase() string {
	raw := k.Bytes()
	if size := curves[k.curve].size; len(raw) > size {
		raw = append([]byte{2 | raw[len(raw)-1]&1}, raw[1:1+size]...)
	}
	return encodeFingerprint(curves[k.curve].codec, raw)
}

// ParseMultibase reads a Multikey.
func ParseMultibase(text string) (PublicKey, error) {
	raw, err := decodeMultibase(text)
	if err != nil {
		return PublicKey{}, err
	}
	codec, n := binary.Uvarint(raw)
	for curve, info := range curves {
		if n == 2 && codec == info.codec {
			return NewPublicKey(curve, raw[n:])
		}
	}
	return PublicKey{}, errUnknownKey
}

var errUnknownKey = fmt.Errorf("%w: the key is of an unknown type", ErrInvalid)

func decodeMultibase(text string) ([]byte, error) {
	// Base58 takes quadratic time, and no key known here is longer.
	if len(text) > 300 {
		return nil, errUnknownKey
	}
	_, raw, err := multibase.Decode(text)
	if err != nil {
		return nil, fmt.Errorf("%w: the key is not multibase", ErrInvalid)
	}
	return raw, nil
}

// MarshalText writes the key as a Multikey.
func (k PublicKey) MarshalText() ([]byte, error) { return []byte(k.Multibase()), nil }

// UnmarshalText reads a Multikey.
func (k *PublicKey) UnmarshalText(text []byte) (err error) {
	*k, err = ParseMultibase(string(text))
	return err
}

// A JWK is the public part of a JSON Web Key on one of the curves.
type JWK struct {
	KeyType string `json:"kty"`
	Curve   Curve  `json:"crv"`
	X       string `json:"x"`
	Y       string `json:"y,omitempty"`
}

// JWK returns the key as a JSON Web Key.
func (k PublicKey) JWK() JWK {
	raw := k.Bytes()
	if size := curves[k.curve].size; len(raw) > size {
		return JWK{"EC", k.curve, b64.Encode(raw[1 : 1+size]), b64.Encode(raw[1+size:])}
	}
	return JWK{KeyType: "OKP", Curve: k.curve, X: b64.Encode(raw)}
}

// PublicKey checks and returns the key.
func (j JWK) PublicKey() (PublicKey, error) {
	info, known := curves[j.Curve]
	if !known {
		return PublicKey{}, errUnknownKey
	}
	x, errX := b64.DecodeAny(j.X)
	y, errY := b64.DecodeAny(j.Y)
	switch {
	case errX != nil || errY != nil:
	case j.KeyType == "OKP" && j.Curve.octetKey():
		return NewPublicKey(j.Curve, x)
	case j.KeyType == "EC" && !j.Curve.octetKey() && len(x) <= info.size && len(y) <= info.size:
		// Some writers drop a coordinate's leading zeros.
		point := make([]byte, 1+2*info.size)
		point[0] = 4
		copy(point[1+info.size-len(x):], x)
		copy(point[len(point)-len(y):], y)
		return NewPublicKey(j.Curve, point)
	}
	return PublicKey{}, fmt.Errorf("%w: malformed JWK", ErrInvalid)
}
