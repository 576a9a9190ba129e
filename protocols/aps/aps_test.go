package aps_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/multiformats/go-multibase"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/aps"
)

var now = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)

type agent struct {
	did      string
	key      didcomm.Secret
	doc      *did.Document
	passport aps.Signed[aps.Passport]
}

func newAgent(t testing.TB, name string, lifetime time.Duration) agent {
	seed := sha256.Sum256([]byte(name))
	id, secrets, err := didcomm.KeySecrets(seed[:])
	OK(t, err)
	a := agent{did: id, key: secrets[0], doc: Must(did.NewCache(did.Options{}).Resolve(t.Context(), id))}
	a.passport = Must(aps.Sign(Must(aps.NewPassport(aps.Profile{Key: a.key.Key, Name: name}, aps.Passport{}, now, now.Add(lifetime))), a.key))
	return a
}

func codeOf(err error) aps.Code {
	if coded, ok := errors.AsType[*aps.Error](err); ok {
		return coded.Code
	}
	return ""
}

func greet(a, b agent) (h aps.Handshake, privateA, privateB aps.Bytes32) {
	h.Hello, h.Ack = aps.Hello{DID: a.did, PassportHash: a.passport.Hash()}, aps.HelloAck{DID: b.did, PassportHash: b.passport.Hash()}
	h.Hello.Greeting, privateA = aps.NewGreeting("a", nil, now)
	h.Ack.Greeting, privateB = aps.NewGreeting("b", nil, now)
	return h, privateA, privateB
}

func TestHandshakeChecks(t *testing.T) {
	a, b, mallory := newAgent(t, "a", 48*time.Hour), newAgent(t, "b", 48*time.Hour), newAgent(t, "mallory", 48*time.Hour)
	h, _, _ := greet(a, b)
	auth := Must(h.Auth(a.key, a.passport, aps.Credentials{}))
	OK(t, h.CheckAuth(auth, a.doc, now))
	OK(t, h.CheckAuthResp(auth, Must(h.AuthResp(auth, b.key, b.passport, aps.Credentials{})), b.doc, now))

	other := h
	other.Ack.Greeting, _ = aps.NewGreeting("b", nil, now)
	otherChallenge := Must(h.Auth(a.key, a.passport, aps.Credentials{}))
	for name, err := range map[string]error{
		"someone else's passport": h.CheckAuth(Must(h.Auth(a.key, mallory.passport, aps.Credentials{})), a.doc, now),
		"an unannounced passport": h.CheckAuth(Must(h.Auth(a.key, newAgent(t, "a", time.Hour).passport, aps.Credentials{})), a.doc, now),
		"a forged passport":       h.CheckAuth(Must(h.Auth(a.key, Must(aps.Sign(a.passport.Claims, mallory.key)), aps.Credentials{})), a.doc, now),
		"an expired passport":     h.CheckAuth(auth, a.doc, now.Add(48*time.Hour)),
		"someone else's proof":    h.CheckAuth(Must(h.Auth(mallory.key, a.passport, aps.Credentials{})), a.doc, now),
		"another handshake":       other.CheckAuth(auth, a.doc, now),
		"another challenge":       h.CheckAuthResp(auth, Must(h.AuthResp(otherChallenge, b.key, b.passport, aps.Credentials{})), b.doc, now),
	} {
		if codeOf(err) != aps.AuthFailed {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestSessionsAndEnvelopes(t *testing.T) {
	a, b := newAgent(t, "a", 48*time.Hour), newAgent(t, "b", 20*time.Minute)
	h, privateA, privateB := greet(a, b)
	atA, atB := Must(h.Session(true, privateA, a.passport.Claims, b.passport.Claims)), Must(h.Session(false, privateB, a.passport.Claims))
	id := sha256.Sum256(slices.Concat([]byte(a.did+b.did), h.Hello.Nonce[:], h.Ack.Nonce[:], []byte("2030-01-01T12:00:00Z")))
	Equal(t, atA.ID, hex.EncodeToString(id[:]))
	Equal(t, atA.Expires, now.Add(20*time.Minute))
	Equal(t, atB.Expires, now.Add(time.Hour))

	seal := func(at time.Time) *aps.Envelope { return Must(atA.Seal("1", []byte("payload"), a.key, b.did, at)) }
	open := func(s aps.Session, e *aps.Envelope, sender agent, at time.Time) aps.Code {
		_, err := s.Open(e, sender.doc, at, 5*time.Minute)
		return codeOf(err)
	}
	Equal(t, string(Must(atB.Open(seal(now.Add(-time.Minute)), a.doc, now, 0))), "payload")
	Equal(t, open(atB, seal(now), a, now.Add(time.Hour)), aps.SessionExpired)
	Equal(t, open(atA, seal(now), a, now), aps.EnvelopeInvalid) // reflected
	Equal(t, open(atB, seal(now), b, now), aps.EnvelopeInvalid)
	Equal(t, open(atB, seal(now.Add(6*time.Minute)), a, now), aps.EnvelopeInvalid)
	earlier := atA
	earlier.Created = now.Add(-time.Hour)
	Equal(t, open(atB, Must(earlier.Seal("1", nil, a.key, b.did, now.Add(-time.Second))), a, now), aps.EnvelopeInvalid)

	evidence := seal(now)
	evidence.Encrypted = nil
	OK(t, evidence.Verify([]byte("payload"), a.doc))
	Equal(t, codeOf(evidence.Verify([]byte("another"), a.doc)), aps.EnvelopeInvalid)
}

func TestThresholds(t *testing.T) {
	cleared := aps.Standing{Tier: 3, Reputation: new(0.7), Attestations: []string{"identity_verified", "platform_registered", "financial_cleared"}}
	granted := func(th aps.Thresholds, change func(*aps.Standing)) string {
		s := cleared
		change(&s)
		return fmt.Sprint(th.Granted(s))
	}
	Equal(t, granted(nil, func(*aps.Standing) {}), "[read invoke delegate transact]")
	Equal(t, granted(nil, func(s *aps.Standing) { s.Tier = 2 }), "[read invoke delegate]")
	Equal(t, granted(nil, func(s *aps.Standing) { s.Reputation = new(0.49) }), "[read invoke]")
	Equal(t, granted(nil, func(s *aps.Standing) { s.Reputation = nil }), "[read]")
	Equal(t, granted(nil, func(s *aps.Standing) { s.Attestations = s.Attestations[:2] }), "[read invoke delegate]")
	Equal(t, granted(nil, func(s *aps.Standing) { *s = s.Capped(1) }), "[read invoke]")
	Equal(t, granted(aps.Thresholds{aps.Transact: {Reputation: new(0.8)}}, func(*aps.Standing) {}), "[read invoke delegate]")

	lowered := aps.Thresholds{aps.Transact: {Tier: 1, Reputation: new(0.1)}}
	Equal(t, lowered.Validate() != nil, true)
	Equal(t, granted(lowered, func(s *aps.Standing) { s.Tier = 2 }), "[read invoke delegate]")
}

func TestNegotiationGrantsTheLowerSide(t *testing.T) {
	ours := aps.Offer{Operations: []aps.Class{aps.Read, aps.Invoke}}
	kind, answer := aps.NewNegotiation("s", "did:example:a", aps.Offer{Operations: aps.Classes()}, now).Answer(ours)
	Equal(t, kind+fmt.Sprint(answer.Granted), aps.TypeTrustAccept+"[read invoke]")
	kind, answer = aps.NewNegotiation("s", "did:example:a", aps.Offer{}, now).Answer(ours)
	Equal(t, kind+string(answer.Code), aps.TypeTrustReject+"A2A-002")
}

func TestRatesAndBursts(t *testing.T) {
	for class, want := range map[aps.Class]aps.Rate{aps.Read: {120, 30}, aps.Invoke: {60, 15}, aps.Delegate: {10, 3}, aps.Transact: {10, 3}, aps.Admin: {5, 1}} {
		rate := class.AgreedRate(map[aps.Class]int{class: 1000}, nil)
		Equal(t, rate, want)
		var state time.Time
		var wait time.Duration
		for range want.Burst {
			state, wait = rate.Take(state, now)
			Equal(t, wait, 0)
		}
		_, wait = rate.Take(state, now)
		Equal(t, wait, time.Minute/time.Duration(want.PerMinute))
		_, wait = rate.Take(state, now.Add(wait))
		Equal(t, wait, 0)
	}
	Equal(t, aps.Transact.AgreedRate(map[aps.Class]int{aps.Transact: 1000}, map[aps.Class]int{aps.Transact: 600}), aps.Rate{600, 180})
}

func TestCooldownTable(t *testing.T) {
	for failures, want := range map[int]time.Duration{
		1: 0, 2: 0, 3: 30 * time.Second, 5: 30 * time.Second, 6: 5 * time.Minute, 10: 5 * time.Minute, 11: time.Hour, 20: time.Hour, 21: 24 * time.Hour,
	} {
		Equal(t, aps.Cooldown(failures), want)
	}
}

func TestExamplePassport(t *testing.T) {
	text := Vector(t, "aps/example-passport.json")
	passport := Must(aps.Parse[aps.Passport](text))
	subject := Must(did.NewCache(did.Options{}).Resolve(t.Context(), passport.Claims.Subject()))
	OK(t, aps.VerifyPassport(passport, subject, now))
	Equal(t, passport.Claims.TrustTier, 0)

	var signed struct{ Proof struct{ ProofValue string } }
	OK(t, json.Unmarshal(text, &signed))
	base58 := Must(multibase.Encode(multibase.Base58BTC, Must(hex.DecodeString(signed.Proof.ProofValue))))
	OK(t, aps.VerifyPassport(Must(aps.Parse[aps.Passport](bytes.Replace(text, []byte(signed.Proof.ProofValue), []byte(base58), 1))), subject, now))

	// The signature also covers members that this package has no field for.
	altered := Must(aps.Parse[aps.Passport](bytes.Replace(text, []byte("Production-grade"), []byte("Hobby"), 1)))
	Equal(t, aps.VerifyPassport(altered, subject, now) != nil, true)
}

func TestVectors(t *testing.T) {
	var file struct {
		Vectors []struct {
			Name     string
			Input    json.RawMessage
			Expected json.RawMessage `json:"expected_output"`
		}
	}
	OK(t, json.Unmarshal(Vector(t, "aps/test-vectors.json"), &file))
	checked := 0
	for _, v := range file.Vectors {
		var want string
		canonical := Must(aps.Canonical(v.Input))
		switch {
		case v.Name == "ed25519-sign-verify":
			var in struct {
				Key string `json:"private_key_hex"`
			}
			OK(t, json.Unmarshal(v.Input, &in))
			// The signature given is RFC 8032's own, which is over the empty message.
			signature := Must(Must(didcomm.NewSecret("", did.Ed25519, Must(hex.DecodeString(in.Key)))).Sign(nil))
			Equal(t, strings.Contains(string(v.Expected), hex.EncodeToString(signature)), true)
		case json.Unmarshal(v.Expected, &want) != nil:
			continue // Merkle trees and the like, which section 23 does not use.
		case strings.HasPrefix(want, "0x"):
			Equal(t, v.Name+aps.Keccak(canonical), v.Name+want)
		default:
			Equal(t, string(canonical), want)
		}
		checked++
	}
	Equal(t, checked, 7)
}

func FuzzSignedDocument(f *testing.F) {
	a := newAgent(f, "a", time.Hour)
	f.Add(a.passport.JSON())
	f.Fuzz(func(t *testing.T, data []byte) {
		if p, err := aps.Parse[aps.Passport](data); err == nil && aps.VerifyPassport(p, a.doc, now) == nil {
			Equal(t, p.Hash(), a.passport.Hash())
		}
	})
}
