// Package ledger keeps what accounts have spent, as a total for each calendar
// period. An account is whatever has limits: a connection, under its own id, a
// customer or a budget. The ledger knows no currency; an account's owner keeps to one.
package ledger

import (
	"slices"
	"time"

	"github.com/shopspring/decimal"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/protocols/tap"
)

var totals = state.NewMemo[decimal.Decimal]("spent") // account|start|period

const opened state.Index = "open_accounts" // account

var periods = []tap.Period{tap.Day, tap.Week, tap.Month, tap.Year}

func key(account string, period tap.Period, start time.Time) string {
	return state.Key(account, start.Format(time.DateOnly), string(period))
}

// Used returns what an account has spent in each limited period that at falls in.
func Used(tx *state.Tx, account string, limits tap.Limits, at time.Time) []tap.Usage {
	return limits.Usage(at, func(period tap.Period, start time.Time) decimal.Decimal {
		used, _ := totals.Peek(tx, key(account, period, start))
		return used
	})
}

// Add adds value, which is negative for a release, to the one period of a kind that at falls in.
func Add(tx *state.Tx, account string, period tap.Period, at time.Time, value decimal.Decimal) {
	k := key(account, period, period.Start(at))
	used, _ := totals.Peek(tx, k)
	totals.Renew(tx, k, used.Add(value))
}

// Spend is [Add] for every kind of period.
func Spend(tx *state.Tx, account string, at time.Time, value decimal.Decimal) {
	for _, period := range periods {
		Add(tx, account, period, at, value)
	}
}

// Open returns a new, empty account for [Holds].
func Open(tx *state.Tx) string {
	account := "account:" + state.NewID()
	opened.Add(tx, account)
	return account
}

// Close deletes an account's totals. What is held in it lapses.
func Close(tx *state.Tx, account string) {
	opened.Delete(tx, account)
	totals.Index().Clear(tx, state.Prefix(account))
}

// A Hold is one transaction's reservation in one account.
type Hold struct {
	Account string `json:"account"`
	// At picks the periods that it counts in.
	At time.Time `json:"at"`
	// Value is what the transaction is worth in the account's currency.
	Value decimal.Decimal `json:"value"`
	// Held is how much of that the account's totals include.
	Held decimal.Decimal `json:"held,omitzero"`
}

// Holds are a transaction's reservations in accounts that [Open] made. They are
// stored in the transaction's record, in the commit that moves them.
type Holds []Hold

// In reports whether there is a hold in an account.
func (h Holds) In(account string) bool {
	return slices.ContainsFunc(h, func(hold Hold) bool { return hold.Account == account })
}

// Any reports whether anything is held.
func (h Holds) Any() bool {
	return slices.ContainsFunc(h, func(hold Hold) bool { return hold.Held.IsPositive() })
}

// Move brings each account to the part of its hold's value that counts, and
// returns the holds whose accounts are still open.
func (h Holds) Move(tx *state.Tx, counts func(value decimal.Decimal) decimal.Decimal) (moved Holds) {
	for _, hold := range h {
		if !opened.Has(tx, hold.Account) {
			continue
		}
		held := counts(hold.Value)
		if change := held.Sub(hold.Held); !change.IsZero() {
			Spend(tx, hold.Account, hold.At, change)
		}
		hold.Held = held
		moved = append(moved, hold)
	}
	return moved
}
