package api

import (
	"github.com/peeragent/agentd/protocols/tap"
)

// A Restriction is what one person has taken from an approved connection. Only they can give it back.
type Restriction struct {
	Paused bool       `json:"paused,omitzero"`
	Limits tap.Limits `json:"limits,omitzero"`
}

// ConnectionLimits changes the operator's limits on a connection. One that is not given stays as it is.
type ConnectionLimits struct {
	PerTransaction tap.Amount `json:"per_transaction,omitempty"`
	PerDay         tap.Amount `json:"per_day,omitempty"`
	PerWeek        tap.Amount `json:"per_week,omitempty"`
	PerMonth       tap.Amount `json:"per_month,omitempty"`
	PerYear        tap.Amount `json:"per_year,omitempty"`
	// Currency is needed only for the first limit of a connection that was approved with none.
	Currency tap.Currency `json:"currency,omitempty"`
	// Remove names the limits that go back to what was approved.
	Remove []string `json:"remove,omitempty" maxItems:"5" enum:"per_transaction,per_day,per_week,per_month,per_year"`
}
