package aps

import (
	"errors"
	"slices"
	"time"

	"github.com/peeragent/agentd/didcomm/did"
)

// An Attestation is an issuer's word about an agent: the verifiable credential
// of APS section 13.
type Attestation struct {
	Context []string  `json:"@context"`
	ID      string    `json:"id,omitempty"`
	Types   []string  `json:"type"`
	Issuer  string    `json:"issuer"`
	Issued  time.Time `json:"issuanceDate"`
	Expires time.Time `json:"expirationDate,omitzero"`
	Subject struct {
		ID     string   `json:"id"`
		Type   string   `json:"type"`
		Claims Standing `json:"claims"`
	} `json:"credentialSubject"`
}

const attestationType = "AgentAttestation"

// NewAttestation returns an attestation of subject's standing. A zero expires
// means that it stands until revoked.
func NewAttestation(id, issuer, subject string, standing Standing, now, expires time.Time) Attestation {
	a := Attestation{
		Context: []string{"https://www.w3.org/2018/credentials/v1", "https://agentpassport.org/v1.0/attestation"},
		ID:      id, Types: []string{"VerifiableCredential", attestationType},
		Issuer: issuer, Issued: stamp(now), Expires: stamp(expires),
	}
	a.Subject.ID, a.Subject.Type, a.Subject.Claims = subject, "TrustTier", standing
	return a
}

// Signer implements [Claims].
func (a Attestation) Signer() string { return a.Issuer }

func (a Attestation) signing() (string, time.Time) { return "proof", a.Issued }

func (a Attestation) validate() error {
	if !slices.Contains(a.Types, attestationType) || a.Issued.IsZero() {
		return errors.New("an attestation has the type AgentAttestation and an issuanceDate")
	}
	return errors.Join(did.Validate(a.Issuer), did.Validate(a.Subject.ID), a.Subject.Claims.validate())
}

// A RevocationList is everything that one issuer has withdrawn. A list
// replaces only one with a lower sequence number.
type RevocationList struct {
	Type     string    `json:"type"`
	Issuer   string    `json:"issuer"`
	Sequence int64     `json:"sequence"`
	Updated  time.Time `json:"updated_at"`
	// Revoked holds the hashes of passports and attestations, and the ids of
	// capability tokens.
	Revoked []string `json:"revoked"`
	// Blacklist is the issuer's word on whom to refuse.
	Blacklist []BlacklistEntry `json:"blacklist,omitempty"`
	// URL is where the latest list is published.
	URL string `json:"url,omitempty"`
}

// A BlacklistEntry bars a DID for a time.
type BlacklistEntry struct {
	DID     string    `json:"did"`
	Expires time.Time `json:"expires"`
}

const revocationListType = "RevocationList"

// Next returns the list that follows l, dated now and otherwise the same.
func (l RevocationList) Next(issuer string, now time.Time) RevocationList {
	// The number also follows the clock, so that an issuer restored from an
	// old backup still supersedes what it published since.
	l.Type, l.Issuer, l.Sequence, l.Updated = revocationListType, issuer, max(l.Sequence+1, now.UnixMilli()), stamp(now)
	l.Revoked = slices.Clone(l.Revoked)
	l.Blacklist = slices.DeleteFunc(slices.Clone(l.Blacklist), func(e BlacklistEntry) bool { return !now.Before(e.Expires) })
	return l
}

// Signer implements [Claims].
func (l RevocationList) Signer() string { return l.Issuer }

func (l RevocationList) signing() (string, time.Time) { return "proof", l.Updated }

func (l RevocationList) validate() error { return expect(l.Type, revocationListType, l.Issuer) }

// Credentials are signed documents that one agent passes to another. Each
// stands on its own signature, whoever carries it.
type Credentials struct {
	Attestations    []Signed[Attestation]    `json:"attestations,omitempty"`
	RevocationLists []Signed[RevocationList] `json:"revocation_lists,omitempty"`
}
