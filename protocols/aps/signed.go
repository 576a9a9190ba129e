package aps

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/gowebpki/jcs"
	"github.com/multiformats/go-multibase"
	"golang.org/x/crypto/sha3"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/internal/strictjson"
)

const proofType = "Ed25519Signature2020"

// Claims are the content of a signed document.
type Claims interface {
	// Signer is the DID that must have signed.
	Signer() string
	// signing says where the signature goes. If created is set, the member
	// holds a proof object made at that time, and otherwise the bare signature.
	signing() (member string, created time.Time)
	validate() error
}

// Signed is a document with an Ed25519 signature over its canonical form
// (RFC 8785) less the signature itself. It keeps members that T does not know,
// so it can be passed on. Decoding one checks its form; only Verify checks
// its signature.
type Signed[T Claims] struct {
	Claims T

	encoded   []byte
	canonical []byte // what was signed
	signature []byte
}

type proof struct {
	Type               string    `json:"type"`
	Created            time.Time `json:"created"`
	VerificationMethod string    `json:"verificationMethod"`
	Purpose            string    `json:"proofPurpose"`
	Value              string    `json:"proofValue"`
}

// Sign signs claims with an Ed25519 secret.
func Sign[T Claims](claims T, secret didcomm.Secret) (Signed[T], error) {
	if err := claims.validate(); err != nil {
		return Signed[T]{}, err
	}
	canonical, err := Canonical(claims)
	if err != nil {
		return Signed[T]{}, err
	}
	signature, err := secret.Sign(canonical)
	if err != nil {
		return Signed[T]{}, err
	}
	member, created := claims.signing()
	var value any = hex.EncodeToString(signature)
	if !created.IsZero() {
		value = proof{proofType, created, secret.Key.ID, "assertionMethod", hex.EncodeToString(signature)}
	}
	last, err := strictjson.Marshal(map[string]any{member: value})
	if err != nil {
		return Signed[T]{}, err
	}
	signed := Signed[T]{canonical: canonical, signature: signature}
	signed.encoded = slices.Concat(canonical[:len(canonical)-1], []byte(","), last[1:])
	return signed, strictjson.Decode(canonical, &signed.Claims)
}

// Parse reads a signed document without verifying it.
func Parse[T Claims](data []byte) (Signed[T], error) {
	var s Signed[T]
	var members map[string]jsontext.Value
	if err := strictjson.Unmarshal(data, &members); err != nil {
		return s, err
	}
	member, _ := s.Claims.signing()
	var p proof
	var target any = &p
	if members[member].Kind() == '"' {
		target, p.Type = &p.Value, proofType
	}
	if strictjson.Decode(members[member], target) != nil || p.Type != proofType {
		return s, fmt.Errorf("the document is not signed: it needs an Ed25519 %q", member)
	}
	delete(members, member)
	var err error
	if s.signature, err = decodeSignature(p.Value); err != nil {
		return s, err
	}
	if s.canonical, err = Canonical(members); err != nil {
		return s, err
	}
	// The claims come from the bytes that were signed, where numbers are rounded.
	if err := strictjson.Decode(s.canonical, &s.Claims); err != nil {
		return s, err
	}
	s.encoded = slices.Clone(data)
	return s, s.Claims.validate()
}

func decodeSignature(text string) ([]byte, error) {
	signature, err := hex.DecodeString(text)
	if err != nil && len(text) < 2*ed25519.SignatureSize {
		_, signature, err = multibase.Decode(text)
	}
	if err != nil || len(signature) != ed25519.SignatureSize {
		return nil, errors.New("the signature is not 64 bytes in hex or multibase")
	}
	return signature, nil
}

// Verify checks the signature against the signer's document, and returns the
// key that made it.
func (s Signed[T]) Verify(signer *did.Document) (did.Key, error) {
	if !did.Same(signer.ID, s.Claims.Signer()) {
		return did.Key{}, errors.New("the document is signed by another DID")
	}
	keys := slices.Clone(signer.AssertionMethod)
	for _, key := range signer.Authentication {
		if !slices.Contains(keys, key) {
			keys = append(keys, key)
		}
	}
	return verifyAny(keys, s.canonical, s.signature)
}

func verifyAny(keys []did.Key, message, signature []byte) (did.Key, error) {
	for _, key := range keys {
		if key.Public.Curve() == did.Ed25519 && ed25519.Verify(key.Public.Bytes(), message, signature) {
			return key, nil
		}
	}
	return did.Key{}, errors.New("the signature does not verify with any key of its signer")
}

// Hash names the document, as revocation lists do: the Keccak-256 of what was signed.
func (s Signed[T]) Hash() string { return Keccak(s.canonical) }

// IsZero reports whether there is no document.
func (s Signed[T]) IsZero() bool { return s.encoded == nil }

// JSON returns the document as it was signed or received.
func (s Signed[T]) JSON() []byte { return s.encoded }

// MarshalJSON returns the document.
func (s Signed[T]) MarshalJSON() ([]byte, error) {
	if s.IsZero() {
		return []byte("null"), nil
	}
	return s.encoded, nil
}

// UnmarshalJSON is [Parse].
func (s *Signed[T]) UnmarshalJSON(data []byte) (err error) {
	if string(data) != "null" {
		*s, err = Parse[T](data)
	}
	return err
}

// Canonical returns the JSON of v in the form of RFC 8785.
func Canonical(v any) ([]byte, error) {
	encoded, err := strictjson.Marshal(v)
	if err != nil {
		return nil, err
	}
	return jcs.Transform(encoded)
}

// Keccak returns the Keccak-256 of data as "0x" and hex.
func Keccak(data []byte) string {
	hash := sha3.NewLegacyKeccak256()
	hash.Write(data)
	return "0x" + hex.EncodeToString(hash.Sum(nil))
}

// Digest returns the SHA-256 of data as "sha256:" and hex.
func Digest(data []byte) string {
	sum := sha256.Sum256(data)
	return "sha256:" + hex.EncodeToString(sum[:])
}

// expect checks a document's type and the DIDs in it.
func expect(gotType, wantType string, dids ...string) error {
	if gotType != wantType {
		return fmt.Errorf("the document's type is %.40q, not %s", gotType, wantType)
	}
	for _, id := range dids {
		if err := did.Validate(id); err != nil {
			return err
		}
	}
	return nil
}
