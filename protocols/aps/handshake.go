package aps

import (
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"time"

	"github.com/cloudflare/circl/dh/x25519"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
)

// SessionLifetime is the longest that a session lasts (section 23.2.3).
const SessionLifetime = time.Hour

// Bytes32 is a nonce or a key, written in hex.
type Bytes32 [32]byte

// Random returns 32 random bytes.
func Random() (b Bytes32) {
	rand.Read(b[:])
	return b
}

// MarshalText writes hex.
func (b Bytes32) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, b[:]), nil }

// UnmarshalText reads hex.
func (b *Bytes32) UnmarshalText(text []byte) error {
	if len(text) != 2*len(b) {
		return hex.ErrLength
	}
	_, err := hex.Decode(b[:], text)
	return err
}

// A Greeting is what each side contributes to a handshake.
type Greeting struct {
	Nonce     Bytes32   `json:"nonce"`
	Ephemeral Bytes32   `json:"ephemeral_key"`
	Timestamp time.Time `json:"timestamp"`
	// Name and Endpoints are the side's own word on what it is called and
	// where it is reached.
	Name      string   `json:"name"`
	Endpoints []string `json:"endpoints"`
}

// NewGreeting returns a fresh greeting and the private half of its ephemeral key.
func NewGreeting(name string, endpoints []string, now time.Time) (g Greeting, private Bytes32) {
	g, private = Greeting{Nonce: Random(), Timestamp: stamp(now), Name: name, Endpoints: endpoints}, Random()
	x25519.KeyGen((*x25519.Key)(&g.Ephemeral), (*x25519.Key)(&private))
	return g, private
}

// Validate checks that a greeting is complete, bounded and dated within skew of now.
func (g Greeting) Validate(now time.Time, skew time.Duration) error {
	switch {
	case g.Nonce == Bytes32{} || g.Ephemeral == Bytes32{}:
		return AuthFailed.Errorf("the nonce or the ephemeral key is missing")
	case g.Timestamp.Sub(now).Abs() > skew:
		return AuthFailed.Errorf("the two clocks differ by more than %s", skew)
	case len(g.Name) > 256 || len(g.Endpoints) > 4 || slices.ContainsFunc(g.Endpoints, func(e string) bool { return len(e) > 512 }):
		return AuthFailed.Errorf("a name may have 256 bytes, and there may be 4 endpoints of 512")
	}
	return nil
}

// Hello opens a handshake. A is its sender.
type Hello struct {
	DID          string `json:"a_did"`
	PassportHash string `json:"a_passport_hash"`
	Greeting
}

// HelloAck answers [Hello]. B is its sender.
type HelloAck struct {
	DID          string `json:"b_did"`
	PassportHash string `json:"b_passport_hash"`
	Greeting
}

// Auth is A's proof.
type Auth struct {
	Passport    Signed[Passport] `json:"a_passport"`
	Challenge   Bytes32          `json:"challenge_b"`
	Proof       string           `json:"proof"`
	Transcript  Bytes32          `json:"transcript_hash"`
	Credentials Credentials      `json:"credentials"`
	// BundleBytes, if set, says that A reads bundles, and how large a packed one may be.
	BundleBytes int `json:"max_bundle_bytes,omitzero"`
}

// AuthResp is B's proof.
type AuthResp struct {
	Passport    Signed[Passport] `json:"b_passport"`
	Response    string           `json:"challenge_response"`
	Proof       string           `json:"proof"`
	Transcript  Bytes32          `json:"transcript_hash"`
	Credentials Credentials      `json:"credentials"`
	// BundleBytes is as in [Auth], for B.
	BundleBytes int `json:"max_bundle_bytes,omitzero"`
}

// Established ends a handshake.
type Established struct {
	SessionID string `json:"session_id"`
}

// A Handshake is the two greetings, from which both sides derive the rest.
//
//	A --Hello--> B --HelloAck--> A --Auth--> B --AuthResp--> A --Established--> B
type Handshake struct {
	Hello Hello    `json:"hello"`
	Ack   HelloAck `json:"hello_ack"`
}

// Transcript is the hash of both greetings. The proofs of section 23.2.1
// cover nothing that their verifier chose, so Auth and AuthResp carry it too.
func (h Handshake) Transcript() (Bytes32, error) {
	canonical, err := Canonical(h)
	return sha256.Sum256(canonical), err
}

// SessionID is that of section 23.2.3, with HelloAck's timestamp.
func (h Handshake) SessionID() string {
	sum := sha256.Sum256(slices.Concat([]byte(h.Hello.DID), []byte(h.Ack.DID), h.Hello.Nonce[:], h.Ack.Nonce[:],
		[]byte(h.Ack.Timestamp.UTC().Format(time.RFC3339))))
	return hex.EncodeToString(sum[:])
}

// What a proof signs ends in a DID. No JWS input and no JSON document does,
// so a peer's choice of nonce cannot turn a proof into either.
func prove(secret didcomm.Secret, nonce Bytes32, peer string) (string, error) {
	signature, err := secret.Sign(append(nonce[:], peer...))
	return hex.EncodeToString(signature), err
}

func checkProof(prover *did.Document, proof string, nonce Bytes32, peer string) error {
	signature, err := decodeSignature(proof)
	if err == nil {
		_, err = verifyAny(prover.Authentication, append(nonce[:], peer...), signature)
	}
	if err != nil {
		return AuthFailed.Errorf("the proof: %v", err)
	}
	return nil
}

// Auth returns A's proof.
func (h Handshake) Auth(secret didcomm.Secret, passport Signed[Passport], credentials Credentials) (a Auth, err error) {
	a = Auth{Passport: passport, Challenge: Random(), Credentials: credentials}
	if a.Transcript, err = h.Transcript(); err == nil {
		a.Proof, err = prove(secret, h.Hello.Nonce, h.Ack.DID)
	}
	return a, err
}

// AuthResp returns B's proof.
func (h Handshake) AuthResp(auth Auth, secret didcomm.Secret, passport Signed[Passport], credentials Credentials) (r AuthResp, err error) {
	r = AuthResp{Passport: passport, Transcript: auth.Transcript, Credentials: credentials}
	if r.Response, err = prove(secret, h.Ack.Nonce, h.Hello.DID); err == nil {
		r.Proof, err = prove(secret, auth.Challenge, h.Hello.DID)
	}
	return r, err
}

// Covers reports whether a proof was made for this handshake and no other.
func (h Handshake) Covers(transcript Bytes32) bool {
	own, err := h.Transcript()
	return err == nil && own == transcript
}

// CheckAuth makes the checks of section 23.2.2 on A that need no registry.
// a is A's resolved document.
func (h Handshake) CheckAuth(auth Auth, a *did.Document, now time.Time) error {
	if err := h.checkPassport(auth.Transcript, auth.Passport, h.Hello.PassportHash, a, now); err != nil {
		return err
	}
	return checkProof(a, auth.Proof, h.Hello.Nonce, h.Ack.DID)
}

// CheckAuthResp is [Handshake.CheckAuth] for B.
func (h Handshake) CheckAuthResp(auth Auth, r AuthResp, b *did.Document, now time.Time) error {
	if err := h.checkPassport(r.Transcript, r.Passport, h.Ack.PassportHash, b, now); err != nil {
		return err
	}
	if err := checkProof(b, r.Response, h.Ack.Nonce, h.Hello.DID); err != nil {
		return err
	}
	return checkProof(b, r.Proof, auth.Challenge, h.Hello.DID)
}

func (h Handshake) checkPassport(transcript Bytes32, passport Signed[Passport], announced string, subject *did.Document, now time.Time) error {
	if !h.Covers(transcript) {
		return AuthFailed.Errorf("the proof belongs to another handshake")
	}
	if err := VerifyPassport(passport, subject, now); err != nil {
		return AuthFailed.Errorf("%v", err)
	}
	if passport.Hash() != announced {
		return AuthFailed.Errorf("the passport is not the one that was announced")
	}
	return nil
}

// A Session is one side's view of a finished handshake.
type Session struct {
	ID               string
	Created, Expires time.Time
	// Send and Receive are the envelope keys, one for each direction.
	Send, Receive Bytes32
}

// Session derives the session for the side that holds private. It ends after
// an hour, or with the first of the passports to expire.
func (h Handshake) Session(isA bool, private Bytes32, passports ...Passport) (Session, error) {
	other := h.Hello.Ephemeral
	if isA {
		other = h.Ack.Ephemeral
	}
	var shared x25519.Key
	if !x25519.Shared(&shared, (*x25519.Key)(&private), (*x25519.Key)(&other)) {
		return Session{}, AuthFailed.Errorf("the ephemeral key is weak")
	}
	transcript, err := h.Transcript()
	if err != nil {
		return Session{}, err
	}
	keys, err := hkdf.Key(sha256.New, shared[:], transcript[:], "APS A2A-Envelope keys", 2*len(Bytes32{}))
	if err != nil {
		return Session{}, err
	}
	s := Session{ID: h.SessionID(), Created: h.Ack.Timestamp, Expires: h.Ack.Timestamp.Add(SessionLifetime)}
	if s.Send, s.Receive = Bytes32(keys[:32]), Bytes32(keys[32:]); !isA {
		s.Send, s.Receive = s.Receive, s.Send
	}
	for _, p := range passports {
		if !p.Expires.IsZero() && p.Expires.Before(s.Expires) {
			s.Expires = p.Expires.Time
		}
	}
	return s, nil
}
