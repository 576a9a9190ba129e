package aps

import (
	"crypto/rand"
	"encoding/hex"
	"time"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/internal/strictjson"
)

// An Envelope binds one delivery of a payload to a session (section 23.7.2).
//
// Its proof covers the header, and the header holds the hash of the payload in
// the clear. So the header, the proof and the payload are evidence that a
// third party can check without the session's keys.
type Envelope struct {
	envelopeHeader
	// Encrypted is a 24-byte nonce and the sealed payload.
	Encrypted []byte `json:"encrypted_payload,omitempty"`
	Proof     struct {
		Type               string `json:"type"`
		VerificationMethod string `json:"verification_method"`
		Signature          string `json:"signature"`
	} `json:"proof"`
	// Inclusion is set in the evidence of one message of a bundle. It never travels with the bundle.
	Inclusion *Inclusion `json:"inclusion,omitzero"`
}

// envelopeHeader has only strings, in sorted order, so its JSON is canonical as it is.
type envelopeHeader struct {
	Encryption  encryption `json:"encryption"`
	From        string     `json:"from_did"`
	ID          string     `json:"id"`
	Count       int        `json:"message_count,omitzero,string"` // of a bundle
	PayloadHash string     `json:"payload_hash"`
	SessionID   string     `json:"session_id"`
	Timestamp   string     `json:"timestamp"`
	To          string     `json:"to_did"`
	Type        string     `json:"type"`
}

type encryption struct {
	Algorithm    string `json:"algorithm"`
	KeyAgreement string `json:"key_agreement"`
}

const envelopeType = "A2A-Envelope"

var envelopeEncryption = encryption{"XChaCha20-Poly1305", "X25519"}

// Seal returns the envelope with the given unique id that carries payload to a peer.
func (s Session) Seal(id string, payload []byte, secret didcomm.Secret, to string, now time.Time) (*Envelope, error) {
	return s.seal(envelopeHeader{ID: id, PayloadHash: Digest(payload), To: to}, [][]byte{payload}, secret, now)
}

// seal completes a header that has its id, its recipient and what it says of the payload, which is the lines.
func (s Session) seal(h envelopeHeader, lines [][]byte, secret didcomm.Secret, now time.Time) (*Envelope, error) {
	// The session is dated by B's clock, and no envelope may be older than it.
	if now.Before(s.Created) {
		now = s.Created
	}
	h.Type, h.ID, h.Encryption = envelopeType, "urn:aps:msg:"+h.ID, envelopeEncryption
	h.From, h.SessionID, h.Timestamp = did.Of(secret.Key.ID), s.ID, now.UTC().Format(time.RFC3339)
	e := &Envelope{envelopeHeader: h}
	header, err := strictjson.Marshal(&e.envelopeHeader)
	if err != nil {
		return nil, err
	}
	signature, err := secret.Sign(header)
	if err != nil {
		return nil, err
	}
	e.Proof.Type, e.Proof.VerificationMethod, e.Proof.Signature = proofType, secret.Key.ID, hex.EncodeToString(signature)
	aead, err := chacha20poly1305.NewX(s.Send[:])
	if err != nil {
		return nil, err
	}
	size := aead.NonceSize() + len(lines) + aead.Overhead()
	for _, line := range lines {
		size += len(line)
	}
	nonce := make([]byte, aead.NonceSize(), size)
	rand.Read(nonce)
	payload := nonce[len(nonce):] // It is sealed in place.
	for i, line := range lines {
		if i > 0 {
			payload = append(payload, '\n')
		}
		payload = append(payload, line...)
	}
	e.Encrypted = aead.Seal(nonce, nonce, payload, header)
	return e, nil
}

// Open checks an envelope from sender and returns its payload. Whether its id
// was seen before is the caller's to check.
func (s Session) Open(e *Envelope, sender *did.Document, now time.Time, skew time.Duration) ([]byte, error) {
	payload, err := s.open(e, sender, now, skew)
	if err != nil {
		return nil, err
	}
	if e.Count != 0 || e.Inclusion != nil || e.PayloadHash != Digest(payload) {
		return nil, errPayloadHash
	}
	return payload, nil
}

var errPayloadHash = EnvelopeInvalid.Errorf("the payload does not match its hash")

// open checks all but the payload's hash.
func (s Session) open(e *Envelope, sender *did.Document, now time.Time, skew time.Duration) ([]byte, error) {
	sent, err := time.Parse(time.RFC3339, e.Timestamp)
	switch {
	case e.SessionID != s.ID || !now.Before(s.Expires):
		return nil, SessionExpired.Errorf("the session has ended")
	case err != nil || sent.Before(s.Created) || sent.After(now.Add(skew)):
		return nil, EnvelopeInvalid.Errorf("the timestamp is outside the session")
	case e.Encryption != envelopeEncryption || len(e.Encrypted) < chacha20poly1305.NonceSizeX:
		return nil, EnvelopeInvalid.Errorf("the payload is not encrypted with XChaCha20-Poly1305")
	}
	header, err := strictjson.Marshal(&e.envelopeHeader)
	if err != nil {
		return nil, err
	}
	aead, err := chacha20poly1305.NewX(s.Receive[:])
	if err != nil {
		return nil, err
	}
	payload, err := aead.Open(nil, e.Encrypted[:aead.NonceSize()], e.Encrypted[aead.NonceSize():], header)
	if err != nil {
		return nil, EnvelopeInvalid.Errorf("the payload does not decrypt")
	}
	return payload, e.verify(header, sender)
}

// Verify checks, as a third party can, that sender sealed payload in e: alone, or in a bundle.
func (e *Envelope) Verify(payload []byte, sender *did.Document) error {
	header, err := strictjson.Marshal(&e.envelopeHeader)
	if err != nil {
		return err
	}
	if err := e.verify(header, sender); err != nil {
		return err
	}
	if (e.Count == 0 && e.PayloadHash == Digest(payload)) || e.includes(payload) {
		return nil
	}
	return errPayloadHash
}

func (e *Envelope) verify(header []byte, sender *did.Document) error {
	if e.Type != envelopeType || e.Proof.Type != proofType || e.ID == "" || len(e.ID) > didcomm.MaxID {
		return EnvelopeInvalid.Errorf("it is not a signed A2A-Envelope")
	}
	key, listed := did.FindAlias(sender.Authentication, e.Proof.VerificationMethod)
	if !listed || !did.Same(e.From, sender.ID) {
		return EnvelopeInvalid.Errorf("it is not signed with a key of its sender")
	}
	signature, err := decodeSignature(e.Proof.Signature)
	if err == nil {
		_, err = verifyAny([]did.Key{key}, header, signature)
	}
	if err != nil {
		return EnvelopeInvalid.Errorf("%v", err)
	}
	return nil
}
