package didcomm

import (
	"fmt"
	"slices"

	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/internal/b64"
	"github.com/peeragent/agentd/internal/strictjson"
)

// VerifyJWT checks that one of the keys signed a JWT. It fails with [ErrNoKey] if the
// algorithm is not one that DIDComm signs with, so that nothing can be said of the signature.
func VerifyJWT(token string, keys []did.Key) error {
	jws, err := parseCompact(token)
	if err != nil {
		return err
	}
	var protected struct {
		Algorithm string `json:"alg"`
	}
	encoded, errHeader := b64.Decode(jws.Protected)
	signature, errSignature := b64.Decode(jws.Signature)
	if errHeader != nil || errSignature != nil || strictjson.Unmarshal(encoded, &protected) != nil {
		return fmt.Errorf("%w: the JWT cannot be read", ErrMalformed)
	}
	if !slices.Contains([]string{"EdDSA", "ES256", "ES256K"}, protected.Algorithm) {
		return fmt.Errorf("%w: the JWT's algorithm is not known here", ErrNoKey)
	}
	signed := joinDots(jws.Protected, jws.Payload)
	for _, key := range keys {
		if signatureAlgorithms[key.Public.Curve()] == protected.Algorithm && verifySignature(key.Public, signed, signature) {
			return nil
		}
	}
	return fmt.Errorf("%w: the signature does not verify", ErrIntegrity)
}
