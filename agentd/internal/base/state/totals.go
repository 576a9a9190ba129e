package state

import (
	"time"

	"github.com/shopspring/decimal"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/protocols/tap"
)

// DayTotals holds the totals of decided transactions. Package transactions keeps it.
// It is defined here because the migration to format 2 builds it.
var DayTotals = NewMemo[api.CurrencyTotals]("day_totals") // day|currency, which is empty for those with no value

// A Tally is what one transaction adds to [DayTotals].
type Tally struct {
	Day      string          `json:"day"`
	Currency tap.Currency    `json:"in,omitzero,omitempty"`
	Value    decimal.Decimal `json:"value,omitzero"`
}

// Outcome returns which total a transaction in a state counts toward: authorized, rejected, or "".
func Outcome(s tap.State) tap.State {
	switch s {
	case tap.Authorized, tap.Settled, tap.Reverted:
		return tap.Authorized
	case tap.Rejected:
		return tap.Rejected
	default:
		return ""
	}
}

// NewTally returns the tally of a transaction that was decided at a time. valuation may be nil.
func NewTally(at time.Time, valuation *tap.Valuation) Tally {
	t := Tally{Day: at.UTC().Format(time.DateOnly)}
	if valuation != nil {
		t.Currency, t.Value = valuation.Currency, valuation.Value
	}
	return t
}

// Count adds the tally to an outcome's total, or with times -1 takes it out.
func (t Tally) Count(tx *Tx, outcome tap.State, times int) {
	if outcome == "" {
		return
	}
	key := Key(t.Day, string(t.Currency))
	totals, _ := DayTotals.Peek(tx, key)
	totals.Currency = t.Currency
	value := t.Value.Mul(decimal.NewFromInt(int64(times)))
	if outcome == tap.Authorized {
		totals.Authorized = totals.Authorized.Add(value)
		totals.AuthorizedCount += times
	} else {
		totals.Rejected = totals.Rejected.Add(value)
		totals.RejectedCount += times
	}
	if totals.AuthorizedCount == 0 && totals.RejectedCount == 0 {
		DayTotals.Delete(tx, key)
		return
	}
	DayTotals.Renew(tx, key, totals)
}
