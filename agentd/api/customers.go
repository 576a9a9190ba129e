package api

import (
	"encoding/json"
	"time"

	"github.com/peeragent/agentd/protocols/tap"
)

// A Customer is the record of an account holder. It never holds their identity.
type Customer struct {
	// ID is the party's id in TAP messages: a DID or another IRI.
	ID string `json:"id"`
	// Reference stands for the customer in events.
	Reference      string        `json:"reference"`
	Name           string        `json:"name,omitempty"`
	HasIdentity    bool          `json:"has_identity"`
	Addresses      []tap.Address `json:"addresses,omitempty"`
	AcceptDeposits bool          `json:"accept_deposits"`
	// Limits hold across all the customer's connections.
	Limits tap.Limits  `json:"limits,omitzero"`
	Usage  []tap.Usage `json:"usage,omitempty"`
	// Connections are those that this node decides for the customer. A list leaves them out.
	Connections []CustomerConnection `json:"connections,omitempty"`
	Created     time.Time            `json:"created"`
	Updated     time.Time            `json:"updated"`
}

// A CustomerConnection is a connection whose principal a customer is.
type CustomerConnection struct {
	ID    string    `json:"id"`
	Peer  string    `json:"peer"`
	State tap.State `json:"state"`
}

// CustomerChange makes a customer's record or changes it. What it leaves out stays as it is.
type CustomerChange struct {
	// Name replaces the name. An empty one removes it.
	Name *string `json:"name,omitzero" maxLength:"256"`
	// Identity is an IVMS101 person, wrapped or bare, or a payload with an originator.
	Identity       json.RawMessage `json:"ivms101,omitzero"`
	RemoveIdentity bool            `json:"remove_identity,omitzero"`
	// Addresses are added to the customer's deposit addresses.
	Addresses       []tap.Address `json:"addresses,omitempty" maxItems:"64"`
	RemoveAddresses []tap.Address `json:"remove_addresses,omitempty" maxItems:"64"`
	AcceptDeposits  *bool         `json:"accept_deposits,omitzero"`
	// Limits replaces the limits that it gives, and keeps the others.
	Limits tap.Limits `json:"limits,omitzero"`
	// RemoveLimits names limits as Limits does.
	RemoveLimits []string `json:"remove_limits,omitempty" enum:"per_transaction,per_day,per_week,per_month,per_year"`
}

// CustomerIdentity is a customer's IVMS101 person.
type CustomerIdentity struct {
	ID       string          `json:"id"`
	Identity json.RawMessage `json:"ivms101"`
}

// CustomerDecision holds the figures behind the checks of a customer's limits. The
// checks themselves give none, because their words go to the peer.
type CustomerDecision struct {
	Reference string        `json:"reference"`
	Limits    tap.Limits    `json:"limits"`
	Valuation tap.Valuation `json:"valuation"`
	// Usage holds the customer's totals of each period before this transaction.
	Usage []tap.Usage `json:"usage,omitempty"`
}
