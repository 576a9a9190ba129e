package api

import "time"

// InvitationRequest makes an invitation. It carries a Connect, or a
// transaction, or with neither it is a bare one that may be used many times.
type InvitationRequest struct {
	Connection  *ConnectionTerms  `json:"connection,omitzero"`
	Transaction *TransactionTerms `json:"transaction,omitzero"`
	// To names the only DID that may answer.
	To string `json:"to,omitempty"`
	// Plain lets a wallet that does not speak APS answer. No trust check stands
	// behind such an answer, so it needs To or Anyone.
	Plain  bool `json:"plain,omitzero"`
	Anyone bool `json:"anyone,omitzero"`
	// ExpiresIn is 7 days by default.
	ExpiresIn Duration `json:"expires_in,omitzero"`
}

// An InvitationState is where an invitation stands.
type InvitationState string

// The states of an invitation.
const (
	InvitationOpen    InvitationState = "open"
	InvitationUsed    InvitationState = "used"
	InvitationExpired InvitationState = "expired"
	InvitationRevoked InvitationState = "revoked"
)

// An Invitation is an out-of-band message that this node made.
type Invitation struct {
	ID       string          `json:"id"`
	State    InvitationState `json:"state"`
	Goal     string          `json:"goal"`
	URL      string          `json:"url"`
	ShortURL string          `json:"short_url"`
	// Connection or Transaction is the id of the thread that it opens.
	Connection  string    `json:"connection,omitempty"`
	Transaction string    `json:"transaction,omitempty"`
	To          string    `json:"to,omitempty"`
	Plain       bool      `json:"plain,omitzero"`
	Created     time.Time `json:"created"`
	Expires     time.Time `json:"expires"`
	// Warning says which wallets cannot answer an open invitation, and what to do.
	Warning string `json:"warning,omitempty"`
}

// Acceptance takes in someone else's invitation. It approves nothing.
type Acceptance struct {
	// Invitation is its URL, its short URL or its JSON, alone or in other text.
	Invitation string `json:"invitation"`
	// Plain says that the inviter does not speak APS.
	Plain bool `json:"plain,omitzero"`
}

// Accepted is what an invitation brought in: its inviter, and any request.
type Accepted struct {
	Peer        string       `json:"peer"`
	Connection  *Connection  `json:"connection,omitzero"`
	Transaction *Transaction `json:"transaction,omitzero"`
}
