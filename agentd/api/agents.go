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
}
