package api

import (
	"github.com/shopspring/decimal"

	"github.com/peeragent/agentd/protocols/tap"
)

// Totals are the value of the transactions that stand authorized or rejected, by the day that they were decided.
type Totals struct {
	// Days has every day of the period, the oldest first and today last.
	Days []DayTotals `json:"days"`
}

// DayTotals are the totals of one day in UTC.
type DayTotals struct {
	// Day is written like 2026-03-31.
	Day string `json:"day"`
	// Currencies are in alphabetical order.
	Currencies []CurrencyTotals `json:"currencies"`
	// UnvaluedAuthorized and UnvaluedRejected count those that had no value in any currency.
	UnvaluedAuthorized int `json:"unvalued_authorized"`
	UnvaluedRejected   int `json:"unvalued_rejected"`
}

// CurrencyTotals add up the transactions that were valued in one currency.
type CurrencyTotals struct {
	Currency tap.Currency `json:"currency,omitempty"`
	// Authorized includes what was settled afterwards.
	Authorized      decimal.Decimal `json:"authorized"`
	Rejected        decimal.Decimal `json:"rejected"`
	AuthorizedCount int             `json:"authorized_count"`
	RejectedCount   int             `json:"rejected_count"`
}
