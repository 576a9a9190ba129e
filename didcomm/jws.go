package didcomm

import (
	"context"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/sha256"
	"fmt"
	"math/big"
	"slices"

	"github.com/decred/dcrd/dcrec/secp256k1/v4"
	secpecdsa "github.com/decred/dcrd/dcrec/secp256k1/v4/ecdsa"

	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/internal/b64"
	"github.com/peeragent/agentd/internal/strictjson"
)

var signatureAlgorithms = map[did.Curve]string{did.Ed25519: "EdDSA", did.P256: "ES256", did.Secp256k1: "ES256K"}

// A jwsForm is a serialization of a JWS and a place for its kid.
type jwsForm int

const (
	unsigned     jwsForm = iota
	jwsStandard          // general, kid unprotected
	jwsUniversal         // general, kid in both headers
	jwsCompact           // compact, kid protected
)

func (p *Packer) signer(ctx context.Context, owner string) (Secret, error) {
	own, err := p.ownSecrets(ctx, owner, authentication)
	if err != nil {
		return Secret{}, err
	}
	if i := slices.IndexFunc(own, func(s Secret) bool { return s.Sign != nil }); i >= 0 {
		return own[i], nil
	}
	return Secret{}, fmt.Errorf("%w: no key of %.100q signs", ErrNoKey, owner)
}

func sign(secret Secret, payload []byte, mediaType string, form jwsForm) ([]byte, error) {
	protected := header{MediaType: mediaType, Algorithm: signatureAlgorithms[secret.Key.Public.Curve()]}
	if form != jwsStandard {
		protected.KeyID = secret.Key.ID
	}
	encoded, err := strictjson.Marshal(&protected)
	if err != nil {
		return nil, err
	}
	signature := signatureJSON{Protected: b64.Encode(encoded), Header: &header{KeyID: secret.Key.ID}}
	input := make([]byte, 0, len(signature.Protected)+1+b64.Size(len(payload)))
	input = b64.Append(append(append(input, signature.Protected...), '.'), payload)
	raw, err := secret.Sign(input)
	if err != nil {
		return nil, err
	}
	signature.Signature = b64.Encode(raw)
	if form == jwsCompact {
		return append(append(input, '.'), signature.Signature...), nil
	}
	return (&envelopeJSON{Signatures: []signatureJSON{signature}}).withBase64("payload", payload)
}

// verify checks a JWS and returns its payload and the key that signed it.
func (p *Packer) verify(ctx context.Context, jws *envelopeJSON) (payload []byte, signer did.Mention, err error) {
	signature := signatureJSON{Protected: jws.Protected, Header: jws.Header, Signature: jws.Signature}
	if len(jws.Signatures) > 0 {
		if len(jws.Signatures) > 1 || signature != (signatureJSON{}) {
			return nil, signer, fmt.Errorf("%w: a message has one signature, its sender's", ErrMalformed)
		}
		signature = jws.Signatures[0]
	}
	protected, err := p.protectedHeader(signature.Protected)
	if err != nil {
		return nil, signer, err
	}
	algorithm := protected.Algorithm // never taken from an unprotected header
	if err := protected.merge(signature.Header); err != nil {
		return nil, signer, err
	}
	raw, errSignature := p.decode(signature.Signature)
	payload, errPayload := p.decode(jws.Payload)
	switch {
	case algorithm != "EdDSA" && algorithm != "ES256" && algorithm != "ES256K":
		return nil, signer, fmt.Errorf("%w: the signature algorithm %.20q is not accepted", ErrMalformed, algorithm)
	case errSignature != nil || errPayload != nil:
		return nil, signer, fmt.Errorf("%w: the JWS is not base64url", ErrMalformed)
	case protected.KeyID == "":
		return nil, signer, fmt.Errorf("%w: the signature names no key", ErrMalformed)
	}
	signer.As = protected.KeyID
	if signer.Key, err = p.findKey(ctx, protected.KeyID, authentication); err != nil {
		return nil, signer, err
	}
	if signatureAlgorithms[signer.Key.Public.Curve()] != algorithm ||
		!verifySignature(signer.Key.Public, joinDots(signature.Protected, jws.Payload), raw) {
		return nil, signer, fmt.Errorf("%w: the signature does not verify", ErrIntegrity)
	}
	return payload, signer, nil
}

func verifySignature(key did.PublicKey, message, signature []byte) bool {
	if len(signature) != 64 {
		return false
	}
	if key.Curve() == did.Ed25519 {
		return ed25519.Verify(key.Bytes(), message, signature)
	}
	digest := sha256.Sum256(message)
	if key.Curve() == did.P256 {
		public, err := ecdsa.ParseUncompressedPublicKey(elliptic.P256(), key.Bytes())
		return err == nil &&
			ecdsa.Verify(public, digest[:], new(big.Int).SetBytes(signature[:32]), new(big.Int).SetBytes(signature[32:]))
	}
	public, err := secp256k1.ParsePubKey(key.Bytes())
	var r, s secp256k1.ModNScalar
	overflows := r.SetByteSlice(signature[:32]) || s.SetByteSlice(signature[32:])
	return err == nil && !overflows && secpecdsa.NewSignature(&r, &s).Verify(digest[:], public)
}
