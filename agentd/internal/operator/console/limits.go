package console

import (
	"slices"

	"github.com/peeragent/agentd/agentd/internal/base/pages"
	"github.com/peeragent/agentd/protocols/tap"
)

// A limit is one of the five that a connection or a customer can have.
type limit struct {
	// member is its name in the API, and adjective its name in a refusal.
	member, adjective, label string
	// Period follows the amount in a sentence.
	Period string
	Amount *tap.Amount
}

func eachLimit(l *tap.Limits) []limit {
	return []limit{
		{"per_transaction", "per-transaction", "Each payment", "a payment", &l.PerTransaction},
		{"per_day", "daily", "Each day", "a day", &l.PerDay},
		{"per_week", "weekly", "Each week", "a week", &l.PerWeek},
		{"per_month", "monthly", "Each month", "a month", &l.PerMonth},
		{"per_year", "yearly", "Each year", "a year", &l.PerYear},
	}
}

// Figure is the limit's amount.
func (l limit) Figure() string { return pages.Figure(*l.Amount) }

// limitsOf returns the limits that are set.
func limitsOf(l tap.Limits) []limit {
	return slices.DeleteFunc(eachLimit(&l), func(one limit) bool { return *one.Amount == "" })
}

// limitInputs shows the limits in l, and leaves there only those that the form is sent with.
func limitInputs(l *tap.Limits) (inputs []*input) {
	for _, one := range eachLimit(l) {
		inputs = append(inputs, amount(one.member, one.label, one.Amount).blamedFor(one.member, one.adjective+" limit"))
		*one.Amount = ""
	}
	return inputs
}

func currencyInput(into *tap.Currency) *input {
	in := code("currency", "Currency", into).hint("Such as USD.").blamedFor("currency")
	held := string(*into)
	in.Value = held
	in.doubt = func(typed string) string {
		if typed == held {
			return ""
		}
		return doubtCurrency(typed)
	}
	*into = ""
	return in
}

// unset names the limits that are empty.
func unset(l tap.Limits) (members []string) {
	for _, one := range eachLimit(&l) {
		if *one.Amount == "" {
			members = append(members, one.member)
		}
	}
	return members
}
