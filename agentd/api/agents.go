package api

import "time"

// An Agent is one of the organization's own programs, or another company's that
// may call its A2A agent. It is an OAuth client of the node.
type Agent struct {
	ID     string   `json:"id,omitempty" readOnly:"true"`
	Name   string   `json:"name" pattern:"^[A-Za-z0-9][A-Za-z0-9._ -]{0,63}$" patternDescription:"up to 64 letters, digits, spaces, dots, dashes and underscores"`
	Scopes []string `json:"scopes" minItems:"1" maxItems:"64"`
	// Audience is the URL at which others call it. It may exchange the tokens made for that.
	Audience string `json:"audience,omitempty" maxLength:"512"`
	// CertificatePin is the SHA-256, in hex, of the public key info in its TLS client certificate.
	CertificatePin string `json:"certificate_pin,omitempty" pattern:"^[0-9a-f]{64}$"`
	Disabled       bool   `json:"disabled,omitzero" readOnly:"true"`
	// Budget bounds what it may send, with its delegations and the tokens exchanged for its own.
	Budget *Budget `json:"budget,omitzero"`

	ClientID string `json:"client_id,omitempty" readOnly:"true"`
	// ClientSecret, and APIKey for the gateway's apiKey scheme, are shown once.
	ClientSecret string `json:"client_secret,omitempty" readOnly:"true"`
	APIKey       string `json:"api_key,omitempty" readOnly:"true"`
}

// A SigningKey is the key that signs tokens, cards and push notifications.
type SigningKey struct {
	ID      string    `json:"kid"`
	Created time.Time `json:"created"`
	// SignsFrom is when it takes over. It is published from its creation.
	SignsFrom time.Time `json:"signs_from,omitzero"`
}

// A SigningKeyRotation asks for a new signing key.
type SigningKeyRotation struct {
	// After is how long the key is published before it signs, up to 30 days. By default it signs at once.
	After Duration `json:"after,omitzero"`
}

// The values of [SecretRotation.Only].
const (
	OnlyClientSecret = "client_secret"
	OnlyAPIKey       = "api_key"
)

// A SecretRotation asks for new secrets for an agent. The old ones stop working at once.
type SecretRotation struct {
	// Only names the one secret to change. By default both change.
	Only string `json:"only,omitempty" enum:"client_secret,api_key"`
	// KeepTokens lets the tokens that the old client secret got stand, with all that was made from them.
	KeepTokens bool `json:"keep_tokens,omitzero"`
}

// A Delegation is authority that one agent has lent another. Its token is never shown.
type Delegation struct {
	// ID is its chain id.
	ID string `json:"id"`
	// State is "invalid" if an agent that it passed through is disabled.
	State string `json:"state" enum:"valid,expired,revoked,invalid"`
	// Delegator is the id of the agent that lent it.
	Delegator string `json:"delegator"`
	// DelegatorName is that agent's name.
	DelegatorName string `json:"delegator_name"`
	// Delegatee is the id of the agent that it was lent to.
	Delegatee string `json:"delegatee"`
	// DelegateeName is that agent's name.
	DelegateeName string `json:"delegatee_name"`
	// Parent is the id of the delegation that it was made from, if any.
	Parent string `json:"parent,omitempty"`
	// Scopes are what it allows.
	Scopes []string `json:"scopes"`
	// Budget is its own. Those above it bound it too.
	Budget *Budget `json:"budget,omitzero"`
	// Created is when it was made.
	Created time.Time `json:"created"`
	// Expires is when it ends by itself.
	Expires time.Time `json:"expires"`
	// Revoked is when it, or the token that made it, was revoked.
	Revoked *time.Time `json:"revoked,omitzero"`
}

// A DelegationFilter selects delegations.
type DelegationFilter struct {
	Paging
	// Agent selects those that passed through the agent with this id or name.
	Agent string `query:"agent" maxLength:"200" doc:"Only those that passed through the agent with this id or name."`
	// All adds those that have ended, which are kept for 90 days.
	All bool `query:"all" doc:"Also those that have ended."`
}

// A DelegationRevocation says how far a revocation reaches.
type DelegationRevocation struct {
	// KeepChildren lets the delegations that were made from it stand.
	KeepChildren bool `json:"keep_children,omitzero"`
}
