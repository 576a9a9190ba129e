package aps

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
)

// A Passport is an agent's signed description of itself (APS section 1), with
// the three members that section 23 relies on. Its tier is only a claim.
type Passport struct {
	Context      string       `json:"@context"`
	SpecVersion  string       `json:"spec_version"`
	Type         string       `json:"type"`
	ID           string       `json:"id"`
	Keys         passportKeys `json:"keys"`
	GenesisOwner genesisOwner `json:"genesis_owner"`
	CurrentOwner currentOwner `json:"current_owner"`
	Snapshot     snapshot     `json:"snapshot"`
	Lineage      lineage      `json:"lineage"`

	SubjectDID string    `json:"subject_did,omitempty"`
	Expires    Timestamp `json:"exp,omitzero"`
	TrustTier  Tier      `json:"trust_tier"`
}

type passportKeys struct {
	Signing struct {
		Algorithm string `json:"algorithm"`
		PublicKey string `json:"public_key"`
	} `json:"signing"`
}

type genesisOwner struct {
	ID        string    `json:"id"`
	BoundAt   time.Time `json:"bound_at"`
	Immutable bool      `json:"immutable"`
}

type currentOwner struct {
	ID string `json:"id"`
}

type lineage struct {
	Kind       string   `json:"kind"`
	Parents    []string `json:"parents"`
	Generation int      `json:"generation"`
}

type snapshot struct {
	Version  int       `json:"version"`
	Hash     string    `json:"hash"`
	Previous *string   `json:"prev_hash"`
	Created  time.Time `json:"created_at"`
	traits
}

// traits is the part of a snapshot that its hash covers.
type traits struct {
	Skills struct {
		Entries []skill `json:"entries"`
		Frozen  bool    `json:"frozen"`
	} `json:"skills"`
	Soul struct {
		Personality string   `json:"personality"`
		WorkStyle   string   `json:"work_style"`
		Constraints []string `json:"constraints"`
		Hash        string   `json:"hash"`
		Frozen      bool     `json:"frozen"`
	} `json:"soul"`
	Policies struct {
		Hash    string   `json:"policy_set_hash"`
		Summary []string `json:"summary"`
	} `json:"policies"`
}

type skill struct {
	Name         string   `json:"name"`
	Version      string   `json:"version"`
	Description  string   `json:"description"`
	Capabilities []string `json:"capabilities"`
	Hash         string   `json:"hash"`
}

// A Profile is what a passport says of its agent.
type Profile struct {
	Key          did.Key
	Name         string
	Tier         Tier
	Capabilities []Capability
}

// Describes reports whether the passport says just what profile does.
func (p Passport) Describes(profile Profile) bool {
	return p.ID == did.Of(profile.Key.ID) && p.Keys.Signing.PublicKey == hex.EncodeToString(profile.Key.Public.Bytes()) &&
		p.Snapshot.Soul.Personality == profile.Name && p.TrustTier == profile.Tier && slices.Equal(p.Capabilities(), profile.Capabilities)
}

// MaxAdvertised is how many capabilities are read from a passport.
const MaxAdvertised = 32

// Capabilities returns those of the passport's skills that are well-formed capabilities.
func (p Passport) Capabilities() (capabilities []Capability) {
	for _, entry := range p.Snapshot.Skills.Entries {
		for _, text := range entry.Capabilities {
			if c, err := ParseCapability(text); err == nil && len(capabilities) < MaxAdvertised {
				capabilities = append(capabilities, c)
			}
		}
	}
	return capabilities
}

// NewPassport returns the passport of an agent that owns itself. previous is
// the passport that it replaces, or the zero value.
func NewPassport(profile Profile, previous Passport, now, expires time.Time) (Passport, error) {
	id, key, name := did.Of(profile.Key.ID), profile.Key, profile.Name
	p := Passport{
		Context: "https://agentpassport.org/v0.1", SpecVersion: "1.0.0", Type: "AgentPassport", ID: id,
		GenesisOwner: cmp.Or(previous.GenesisOwner, genesisOwner{ID: id, BoundAt: stamp(now), Immutable: true}),
		CurrentOwner: currentOwner{ID: id},
		Snapshot:     snapshot{Version: previous.Snapshot.Version + 1, Created: stamp(now)},
		Lineage:      lineage{Kind: "single"},
		SubjectDID:   id, Expires: Timestamp{stamp(expires)}, TrustTier: profile.Tier,
	}
	p.Keys.Signing.Algorithm, p.Keys.Signing.PublicKey = "Ed25519", hex.EncodeToString(key.Public.Bytes())
	if previous.Snapshot.Hash != "" {
		p.Snapshot.Previous = &previous.Snapshot.Hash
	}
	t := &p.Snapshot.traits
	t.Soul.Personality, t.Soul.Hash, t.Policies.Hash = name, Keccak([]byte(name)), Keccak([]byte("[]"))
	for _, c := range profile.Capabilities {
		t.Skills.Entries = append(t.Skills.Entries, skill{Name: string(c), Version: "1.0.0", Capabilities: []string{string(c)}, Hash: Keccak([]byte(c))})
	}
	canonical, err := Canonical(t)
	p.Snapshot.Hash = Keccak(canonical)
	return p, err
}

// Signer implements [Claims].
func (p Passport) Signer() string { return p.ID }

// Subject is the DID that the passport describes.
func (p Passport) Subject() string { return cmp.Or(p.SubjectDID, p.ID) }

func (p Passport) signing() (string, time.Time) { return "proof", p.Snapshot.Created }

func (p Passport) validate() error { return expect(p.Type, "AgentPassport", p.ID, p.Subject()) }

// VerifyPassport checks that a passport is signed by its subject, whose
// document is given, and has not expired.
func VerifyPassport(passport Signed[Passport], subject *did.Document, now time.Time) error {
	p := passport.Claims
	if passport.IsZero() || !did.Same(p.Subject(), subject.ID) {
		return errors.New("the passport is missing or describes another DID")
	}
	if _, err := passport.Verify(subject); err != nil {
		return fmt.Errorf("the passport: %w", err)
	}
	if !p.Expires.IsZero() && !now.Before(p.Expires.Time) {
		return fmt.Errorf("the passport expired at %s", p.Expires.Format(time.RFC3339))
	}
	return nil
}

// A Timestamp is a time in RFC 3339 that is also read from seconds since 1970.
type Timestamp struct{ time.Time }

// UnmarshalJSON reads either form.
func (t *Timestamp) UnmarshalJSON(data []byte) error {
	var seconds didcomm.Time
	if seconds.UnmarshalJSON(data) != nil {
		return t.Time.UnmarshalJSON(data)
	}
	if string(data) != "null" {
		t.Time = seconds.Time()
	}
	return nil
}
