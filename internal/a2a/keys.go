package a2a

import (
	"crypto/sha256"
	"crypto/x509"
	"fmt"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/go-jose/go-jose/v4"

	"github.com/peeragent/agentd/internal/strictjson"
)

// ParseKeys reads a JWKS. As RFC 7517 asks, it leaves out the keys that it
// cannot read, and here also those that are not for verifying signatures.
func ParseKeys(data []byte) (set jose.JSONWebKeySet, err error) {
	var listed struct {
		Keys []jsontext.Value `json:"keys"`
	}
	if err := strictjson.Unmarshal(data, &listed); err != nil {
		return set, fmt.Errorf("it is not a JWKS: %w", err)
	}
	for _, encoded := range listed.Keys {
		var key jose.JSONWebKey
		if key.UnmarshalJSON(encoded) == nil && key.IsPublic() && key.Use != "enc" {
			set.Keys = append(set.Keys, key)
		}
	}
	return set, nil
}

// Pin names a certificate's key, so that it survives a renewal with the same one.
func Pin(certificate *x509.Certificate) string {
	return fmt.Sprintf("%x", sha256.Sum256(certificate.RawSubjectPublicKeyInfo))
}
