package did

import (
	"fmt"
	"strings"

	// Aries is archived, so this is the only file that may import it.
	"github.com/hyperledger/aries-framework-go/pkg/vdr/fingerprint"

	"github.com/peeragent/agentd/internal/b64"
	"github.com/peeragent/agentd/internal/strictjson"
)

const (
	keyPrefix = "did:key:"
	jwkPrefix = "did:jwk:"
)

// NewKey returns the did:key of key.
func NewKey(key PublicKey) string { return keyPrefix + key.Multibase() }

func encodeFingerprint(codec uint64, raw []byte) string {
	return fingerprint.KeyFingerprint(codec, raw)
}

// resolveKey resolves a DID that is a prefix and one key: a did:key or a did:peer:0.
func resolveKey(id, prefix string) (*Document, error) {
	encoded := strings.TrimPrefix(id, prefix)
	// Aries slices without checking, so the codec and the length are checked first.
	checked, err := ParseMultibase(encoded)
	if err != nil {
		return nil, err
	}
	raw, _, err := fingerprint.PubKeyFromFingerprint(encoded)
	if err != nil {
		return nil, fmt.Errorf("%w: a did:key is base58btc", ErrInvalid)
	}
	key, err := NewPublicKey(checked.curve, raw)
	if err != nil {
		return nil, err
	}
	doc := &Document{ID: id}
	if key.curve != X25519 {
		doc.Authentication = []Key{{id + "#" + encoded, key}}
		doc.AssertionMethod = doc.Authentication
	}
	if agreement := key.AgreementKey(); agreement != key {
		doc.KeyAgreement = []Key{{id + "#" + agreement.Multibase(), agreement}}
	} else if key.curve.ECDH() != nil {
		doc.KeyAgreement = []Key{{id + "#" + encoded, key}}
	}
	return doc, nil
}

func resolveJWK(id string) (*Document, error) {
	var jwk struct {
		JWK
		Use     string `json:"use"`
		Private string `json:"d"`
	}
	encoded, err := b64.DecodeAny(strings.TrimPrefix(id, jwkPrefix))
	if err == nil {
		err = strictjson.Unmarshal(encoded, &jwk)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	if jwk.Private != "" {
		return nil, fmt.Errorf("%w: the did:jwk holds a private key", ErrInvalid)
	}
	key, err := jwk.PublicKey()
	if err != nil {
		return nil, err
	}
	doc, keys := &Document{ID: id}, []Key{{id + "#0", key}}
	if jwk.Use != "enc" && key.curve != X25519 {
		doc.Authentication, doc.AssertionMethod = keys, keys
	}
	if jwk.Use != "sig" && key.curve.ECDH() != nil {
		doc.KeyAgreement = keys
	}
	return doc, nil
}
