package tap

import (
	"cmp"
	"fmt"
	"time"

	"github.com/shopspring/decimal"
)

// Limits cap what a connection may spend, in one currency.
type Limits struct {
	PerTransaction Amount   `json:"per_transaction,omitempty"`
	PerDay         Amount   `json:"per_day,omitempty"`
	PerWeek        Amount   `json:"per_week,omitempty"`
	PerMonth       Amount   `json:"per_month,omitempty"`
	PerYear        Amount   `json:"per_year,omitempty"`
	Currency       Currency `json:"currency,omitempty"`
}

// Any reports whether any limit is set.
func (l Limits) Any() bool { return l != Limits{Currency: l.Currency} }

// A Period is a calendar period in UTC. Weeks start on Monday.
type Period string

// The periods.
const (
	Day   Period = "day"
	Week  Period = "week"
	Month Period = "month"
	Year  Period = "year"
)

// Start returns the start of the period that t is in.
func (p Period) Start(t time.Time) time.Time {
	t = t.UTC()
	year, month, day := t.Date()
	switch p {
	case Week:
		day -= (int(t.Weekday()) + 6) % 7
	case Month:
		day = 1
	case Year:
		month, day = time.January, 1
	case Day:
	}
	return time.Date(year, month, day, 0, 0, 0, 0, time.UTC)
}

// adjective returns "daily", "weekly", "monthly" or "yearly".
func (p Period) adjective() string {
	if p == Day {
		return "daily"
	}
	return string(p) + "ly"
}

// Usage is how much of one period's limit is spent.
type Usage struct {
	Period Period          `json:"period"`
	Start  time.Time       `json:"start"`
	Limit  Amount          `json:"limit"`
	Used   decimal.Decimal `json:"used"`
	Left   decimal.Decimal `json:"left"`
}

// Usage returns the use of each limited period that t is in. used gives the
// total of the period with a given start.
func (l Limits) Usage(t time.Time, used func(Period, time.Time) decimal.Decimal) []Usage {
	var usage []Usage
	for _, u := range []Usage{{Period: Day, Limit: l.PerDay}, {Period: Week, Limit: l.PerWeek}, {Period: Month, Limit: l.PerMonth}, {Period: Year, Limit: l.PerYear}} {
		if u.Limit != "" {
			u.Start = u.Period.Start(t)
			u.Used = used(u.Period, u.Start)
			u.Left = decimal.Max(decimal.Zero, u.Limit.Decimal().Sub(u.Used))
			usage = append(usage, u)
		}
	}
	return usage
}

// Check applies the limits to a value in their currency.
func (l Limits) Check(value decimal.Decimal, usage []Usage) Checks {
	var checks Checks
	worth := value.String() + " " + string(l.Currency)
	if l.PerTransaction != "" {
		limit := "the per-transaction limit of " + string(l.PerTransaction) + " " + string(l.Currency)
		checks.Add("per-transaction limit", value.LessThanOrEqual(l.PerTransaction.Decimal()), worth+" is within "+limit, worth+" is over "+limit)
		if checks.Reason() != "" {
			return checks // The periods would only say the same again.
		}
	}
	for _, u := range usage {
		limit := fmt.Sprintf("the %s limit of %s %s (%s used, %s left)", u.Period.adjective(), u.Limit, l.Currency, u.Used, u.Left)
		checks.Add(u.Period.adjective()+" limit", value.LessThanOrEqual(u.Left), worth+" is within "+limit, worth+" would exceed "+limit)
	}
	return checks
}

// A Valuation is what a transaction is worth in a currency, and why.
type Valuation struct {
	Value    decimal.Decimal `json:"value"`
	Currency Currency        `json:"currency"`
	// Unit and Rate are the entry of the rate table behind the value, if any.
	Unit string `json:"unit,omitempty"`
	Rate Amount `json:"rate,omitzero,omitempty"`
	// Source is "rate", "declared" (the sender's higher figure) or "operator".
	Source string `json:"source"`
}

// Value values a transaction at the most that any part of it says: its amount,
// the price of the asset it will settle in, and the value its sender declares.
// rate gives the price of one unit in currency. If a rate that is needed is
// absent, missing names its unit.
func (c Constraints) Value(t *Transaction, currency Currency, rate func(unit string) (Amount, bool)) (v Valuation, missing string) {
	v.Currency = currency
	consider := func(unit string, amount Amount, source string) bool {
		price, ok := Amount("1"), true
		if unit != string(currency) {
			price, ok = rate(unit)
		}
		if value := amount.Decimal().Mul(price.Decimal()); ok && value.GreaterThan(v.Value) {
			v = Valuation{value, currency, unit, price, source}
		}
		return ok
	}
	if !consider(t.Unit(), t.Amount, "rate") {
		missing = t.Unit()
	}
	if price, ok := c.SettlementPrice(t); ok && t.Asset == "" {
		if unit := Asset(price.Unit).Canonical(); !consider(unit, cmp.Or(price.Amount, t.Amount), "rate") {
			missing = unit
		}
	}
	if declared := t.DeclaredValue; declared.Amount != "" {
		consider(string(declared.Currency), declared.Amount, "declared")
	}
	return v, missing
}
