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
