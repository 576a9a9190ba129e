package api

import (
	"encoding/json"
	"time"

	"github.com/peeragent/agentd/protocols/aps"
)

// An Issuer is a DID whose attestations and revocation lists this node accepts.
type Issuer struct {
	DID string `json:"did"`
	// MaxTier is the highest tier that it may vouch for.
	MaxTier aps.Tier `json:"max_tier" minimum:"0" maximum:"4"`
	// URL is where its revocation list is fetched, until a list names another place.
	URL string `json:"url,omitempty" maxLength:"512"`
	// ListUpdated is the date of its latest revocation list.
	ListUpdated time.Time `json:"list_updated,omitzero" readOnly:"true"`
}

// An Attestation is an issuer's signed word about a node.
type Attestation struct {
	// Hash names it in revocation lists.
	Hash     string       `json:"hash"`
	ID       string       `json:"id,omitempty"`
	Issuer   string       `json:"issuer"`
	Subject  string       `json:"subject"`
	Standing aps.Standing `json:"standing"`
	Issued   time.Time    `json:"issued"`
	Expires  time.Time    `json:"expires,omitzero"`
	// Local marks the record that `peer trust` makes, which never leaves the node.
	Local    bool            `json:"local,omitzero"`
	Revoked  bool            `json:"revoked,omitzero"`
	Document json.RawMessage `json:"document"`
}

// AttestationRequest issues an attestation and delivers it to its subject. It
// replaces and revokes this node's earlier one about that subject.
type AttestationRequest struct {
	Subject string `json:"subject"`
	// For vouches for what that class and those below it need, and Standing for anything more.
	For      aps.Class    `json:"for,omitempty" enum:"read,invoke,delegate,transact,admin"`
	Standing aps.Standing `json:"standing,omitzero"`
	// ExpiresIn is a year by default.
	ExpiresIn Duration `json:"expires_in,omitzero"`
}

// A Document is a signed APS document that arrived by some other way than the wire.
type Document struct {
	Document json.RawMessage `json:"document"`
}

// An AbuseReport is one node's signed word on another's conduct.
type AbuseReport struct {
	Subject     string   `json:"subject"`
	Type        string   `json:"type" enum:"rate_limit_evasion,spam,credential_stuffing,capability_abuse"`
	Description string   `json:"description,omitempty" maxLength:"1000"`
	Receipts    []string `json:"receipt_ids,omitempty" maxItems:"32"`
	Envelopes   []string `json:"envelope_ids,omitempty" maxItems:"32"`

	Reporter string `json:"reporter,omitempty" readOnly:"true"`
	// SentTo lists the issuers that a new report was queued for.
	SentTo   []string        `json:"sent_to,omitempty" readOnly:"true"`
	Document json.RawMessage `json:"document,omitempty" readOnly:"true"`
}

// A Listing is one agent in a federation directory. It is its source's word, and proves nothing.
type Listing struct {
	DID          string           `json:"did"`
	Name         string           `json:"name,omitempty"`
	Endpoint     string           `json:"endpoint,omitempty"`
	Capabilities []aps.Capability `json:"capabilities"`
	Tier         aps.Tier         `json:"trust_tier"`
	Reputation   *float64         `json:"reputation_score"`
	// Via is the node whose directory had it.
	Via string `json:"via,omitempty"`
}

// Search filters a federation directory.
type Search struct {
	Capability    string  `query:"capability" maxLength:"256"`
	MinTier       int     `query:"min_trust_tier" minimum:"0" maximum:"4"`
	MinReputation float64 `query:"min_reputation" minimum:"0" maximum:"1"`
}

// A Directory is the answer to a [Search].
type Directory struct {
	Agents []Listing `json:"agents"`
	// Unreachable lists the nodes that were asked and gave no answer.
	Unreachable []string `json:"unreachable,omitempty"`
}

// A Rotation is a change of this node's key.
type Rotation struct {
	DID      string `json:"did"`
	Previous string `json:"previous_did"`
	// Revoked counts the tokens and attestations that a compromise revoked.
	Revoked int `json:"revoked,omitzero"`
}
