package didcomm

import (
	"bytes"
	"fmt"
	"strings"

	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/internal/b64"
	"github.com/peeragent/agentd/internal/strictjson"
)

// envelopeJSON is a JWS or a JWE in any serialization.
type envelopeJSON struct {
	Protected string  `json:"protected,omitempty"`
	Header    *header `json:"header,omitempty"`

	Payload    string          `json:"payload,omitempty"`
	Signature  string          `json:"signature,omitempty"`
	Signatures []signatureJSON `json:"signatures,omitempty"`

	Unprotected  *header         `json:"unprotected,omitempty"`
	EncryptedKey string          `json:"encrypted_key,omitempty"`
	Recipients   []recipientJSON `json:"recipients,omitempty"`
	AAD          string          `json:"aad,omitempty"`
	IV           string          `json:"iv,omitempty"`
	Ciphertext   string          `json:"ciphertext,omitempty"`
	Tag          string          `json:"tag,omitempty"`

	compact bool
}

type signatureJSON struct {
	Protected string  `json:"protected"`
	Header    *header `json:"header,omitempty"`
	Signature string  `json:"signature"`
}

type recipientJSON struct {
	Header       *header `json:"header,omitempty"`
	EncryptedKey string  `json:"encrypted_key"`
}

// header holds the JOSE header parameters that DIDComm uses.
type header struct {
	MediaType  string   `json:"typ,omitempty"`
	Algorithm  string   `json:"alg,omitempty"`
	Cipher     Cipher   `json:"enc,omitempty"`
	KeyID      string   `json:"kid,omitempty"`
	SenderID   string   `json:"skid,omitempty"`
	PartyU     string   `json:"apu,omitempty"`
	PartyV     string   `json:"apv,omitempty"`
	Ephemeral  did.JWK  `json:"epk,omitzero"`
	Compressed string   `json:"zip,omitempty"`
	Critical   []string `json:"crit,omitempty"`
}

// merge adds the parameters of an unprotected header. JOSE wants the two to
// be disjoint; in practice they repeat each other, and then must agree.
func (h *header) merge(other *header) error {
	if other == nil {
		return nil
	}
	if other.Compressed != "" || other.Critical != nil ||
		!fill(&h.Algorithm, other.Algorithm) || !fill(&h.Cipher, other.Cipher) ||
		!fill(&h.KeyID, other.KeyID) || !fill(&h.SenderID, other.SenderID) ||
		!fill(&h.PartyU, other.PartyU) || !fill(&h.PartyV, other.PartyV) || !fill(&h.Ephemeral, other.Ephemeral) {
		return fmt.Errorf("%w: the protected and unprotected headers disagree", ErrMalformed)
	}
	return nil
}

func fill[T comparable](field *T, value T) bool {
	var zero T
	if *field == zero {
		*field = value
	}
	return value == zero || *field == value
}

func (p *Packer) protectedHeader(encoded string) (header, error) {
	var h header
	data, err := p.decode(encoded)
	if err == nil {
		err = strictjson.UnmarshalDepth(data, &h, p.config.Limits.Depth)
	}
	if err != nil {
		return h, fmt.Errorf("%w: the protected header: %w", ErrMalformed, err)
	}
	if h.Compressed != "" || h.Critical != nil {
		return h, fmt.Errorf(`%w: "zip" and "crit" are not supported`, ErrMalformed)
	}
	return h, nil
}

func (p *Packer) decode(text string) ([]byte, error) {
	if p.config.Lenient {
		return b64.DecodeAny(text)
	}
	return b64.Decode(text)
}

// parseLayer reads one layer, which is an envelope or the message itself.
func (p *Packer) parseLayer(data []byte) (*envelopeJSON, *Message, error) {
	data = bytes.TrimSpace(data)
	if !bytes.HasPrefix(data, []byte("{")) {
		envelope, err := parseCompact(strings.Trim(string(data), `"`))
		return envelope, nil, err
	}
	isMessage, err := strictjson.CheckFor(data, p.config.Limits.Depth, "type")
	if err != nil {
		return nil, nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	if !isMessage {
		envelope := new(envelopeJSON)
		if err := strictjson.Decode(data, envelope); err != nil {
			return nil, nil, fmt.Errorf("%w: %w", ErrMalformed, err)
		}
		if (envelope.Payload == "") != (envelope.Ciphertext == "") {
			return envelope, nil, nil
		}
	}
	message, err := decodeMessage(data)
	return nil, message, err
}

func parseCompact(text string) (*envelopeJSON, error) {
	switch parts := strings.SplitN(text, ".", 6); {
	case len(parts) == 3 && parts[1] != "":
		return &envelopeJSON{Protected: parts[0], Payload: parts[1], Signature: parts[2], compact: true}, nil
	case len(parts) == 5 && parts[3] != "":
		return &envelopeJSON{Protected: parts[0], EncryptedKey: parts[1], IV: parts[2], Ciphertext: parts[3], Tag: parts[4], compact: true}, nil
	}
	return nil, fmt.Errorf("%w: it is neither a JSON object nor a compact JWS or JWE", ErrMalformed)
}

func joinDots(parts ...string) []byte {
	size := len(parts)
	for _, part := range parts {
		size += len(part)
	}
	joined := append(make([]byte, 0, size), parts[0]...)
	for _, part := range parts[1:] {
		joined = append(append(joined, '.'), part...)
	}
	return joined
}

// withBase64 returns the JSON of an envelope with one more member, the base64url
// of content. That is most of the envelope and needs no escaping, so it is
// written in place.
func (e *envelopeJSON) withBase64(name string, content []byte) (encoded []byte, err error) {
	err = strictjson.Lend(e, func(rest []byte) error {
		encoded = make([]byte, 0, len(`"":"",`)+len(name)+b64.Size(len(content))+len(rest))
		encoded = append(append(append(encoded, `{"`...), name...), `":"`...)
		encoded = append(append(b64.Append(encoded, content), `",`...), rest[1:]...)
		return nil
	})
	return encoded, err
}
