package api

import (
	"encoding/json"
	"time"

	"github.com/peeragent/agentd/protocols/tap"
)

// The directions of a [Presentation].
const (
	PresentationReceived = "received"
	PresentationMade     = "made"
)

// A Presentation is one credential about one party, which this node was shown or has
// shown. It holds no identity data.
type Presentation struct {
	Direction string `json:"direction" enum:"received,made"`
	// Agent is the proved sender of one that was received, or the recipient of one that was made.
	Agent   string    `json:"agent"`
	Message string    `json:"message"`
	Time    time.Time `json:"time"`
	// Attached is set if another message, such as the Transfer, carried it.
	Attached bool `json:"attached,omitzero"`
	// About is the side of the party that it describes. It is absent if that is neither party.
	About tap.Side `json:"about,omitempty" enum:"payer,payee"`
	// Holder is who shows the credential, and Issuer who asserts it, by their own word.
	Holder string `json:"holder,omitempty"`
	Issuer string `json:"issuer,omitempty"`
	// Verified is set if Issuer is proved to assert it. Verification says how, or why not.
	// Neither says that the data is true.
	Verified     bool   `json:"verified"`
	Verification string `json:"verification"`
	// Problem says why it meets no policy. With none, it does.
	Problem string `json:"problem,omitempty"`
	// Unencrypted is set if it was readable on its way here.
	Unencrypted bool `json:"unencrypted,omitzero"`
}

// A PresentedIdentity is a [Presentation] with its identity data.
type PresentedIdentity struct {
	Presentation
	Names []string `json:"names,omitempty"`
	// Credential is the credential's JSON. For one in the form of a JWT, it is the claims of JWT.
	Credential json.RawMessage `json:"credential"`
	JWT        string          `json:"jwt,omitempty"`
}

// TransactionIdentity is the identity data of a transaction.
type TransactionIdentity struct {
	Transaction string `json:"transaction"`
	// Originator and Beneficiary are the parties with all their members.
	Originator  json.RawMessage `json:"originator,omitempty"`
	Beneficiary json.RawMessage `json:"beneficiary,omitempty"`
	// Received is what other agents presented, and Disclosed what this node did.
	Received  []PresentedIdentity `json:"received"`
	Disclosed []PresentedIdentity `json:"disclosed"`
	// KeptUntil is when the retention period ends.
	KeptUntil time.Time `json:"kept_until,omitzero"`
}
