package threads

import (
	"cmp"
	"time"

	"github.com/peeragent/agentd/protocols/tap"
)

// A Setting is a value and when it was set. Each has its own time, so that one
// which is set after a restore does not outrank others that are yet to be recovered.
type Setting[T comparable] struct {
	Value T         `json:"value,omitzero"`
	At    time.Time `json:"at"`
}

// Set gives the setting a value, at a time that is later than its last.
func (s *Setting[T]) Set(value T, now time.Time) {
	*s = Setting[T]{value, After(s.At, now)}
}

func (s *Setting[T]) merge(other Setting[T]) {
	if other.At.After(s.At) {
		*s = other
	}
}

// After returns now, or the moment after last if the clock has not passed that.
func After(last, now time.Time) time.Time {
	if now.After(last) {
		return now
	}
	return last.Add(time.Nanosecond)
}

// A Restriction is what one person has set on a connection.
type Restriction struct {
	Paused         Setting[bool]       `json:"paused,omitzero"`
	PerTransaction Setting[tap.Amount] `json:"per_transaction,omitzero"`
	PerDay         Setting[tap.Amount] `json:"per_day,omitzero"`
	PerWeek        Setting[tap.Amount] `json:"per_week,omitzero"`
	PerMonth       Setting[tap.Amount] `json:"per_month,omitzero"`
	PerYear        Setting[tap.Amount] `json:"per_year,omitzero"`
}

// Limits returns the settings of the limits, in the order of [tap.Limits].
func (r *Restriction) Limits() [5]*Setting[tap.Amount] {
	return [...]*Setting[tap.Amount]{&r.PerTransaction, &r.PerDay, &r.PerWeek, &r.PerMonth, &r.PerYear}
}

func (r *Restriction) merge(other Restriction) {
	r.Paused.merge(other.Paused)
	for i, limit := range r.Limits() {
		limit.merge(*other.Limits()[i])
	}
}

// Restrictions are all that is set on a connection, as its record and its memos keep it.
type Restrictions struct {
	Operator Restriction `json:"operator,omitzero"`
	Customer Restriction `json:"customer,omitzero"`
	// Currency is that of the limits, if the connection was approved with none. It never changes.
	Currency tap.Currency `json:"currency,omitempty"`
}

// Merge takes from other each setting that is later than its own.
func (r *Restrictions) Merge(other Restrictions) {
	r.Operator.merge(other.Operator)
	r.Customer.merge(other.Customer)
	r.Currency = cmp.Or(r.Currency, other.Currency)
}

// InForce is what the restrictions come to. It does not say who set them.
type InForce struct {
	Limits tap.Limits `json:"limits,omitzero"`
	Paused bool       `json:"paused,omitzero"`
	// Since orders such statements.
	Since time.Time `json:"since"`
}
