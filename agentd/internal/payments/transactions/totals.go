package transactions

import (
	"cmp"
	"context"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/rates"
	"github.com/peeragent/agentd/protocols/tap"
)

// tally keeps the totals by day in step with the transaction's state. before is its stored state.
func (r *record) tally(tx *state.Tx, before tap.State) {
	was, is := state.Outcome(before), state.Outcome(r.State)
	if was == is {
		return
	}
	if r.Tally.Day == "" { // As the migration from format 1 counted it.
		r.Tally = state.NewTally(r.Created, cmp.Or(r.Decision, &api.Decision{}).Valuation)
	}
	r.Tally.Count(tx, was, -1)
	r.Tally = state.Tally{}
	if is == "" {
		return
	}
	decided := tx.Now
	if len(r.History) > 0 { // A recovered step has the time that it first had.
		decided = r.History[len(r.History)-1].Time
	}
	r.Tally = state.NewTally(decided, r.valuation(tx))
	r.Tally.Count(tx, is, 1)
}

// valuation returns what the decision valued the transaction at, or else its value
// by this node's present rates, or nil.
func (r *record) valuation(tx *state.Tx) *tap.Valuation {
	decision := cmp.Or(r.Decision, &api.Decision{})
	c, _ := connections.Peek(tx, r.Connection)
	currency := c.Constraints.Limits.Currency
	switch {
	case decision.Valuation != nil:
		return decision.Valuation
	case decision.Customer != nil:
		return &decision.Customer.Valuation
	case r.Reservation.Value.IsPositive(): // The Authorize stated it.
		return &tap.Valuation{Value: r.Reservation.Value, Currency: currency}
	}
	valueIn := func(currencies ...tap.Currency) *tap.Valuation {
		for _, in := range currencies {
			if value, ok := convert(tx, r.Amount.Decimal(), r.Unit(), in); ok {
				return &tap.Valuation{Value: value, Currency: in}
			}
		}
		return nil
	}
	if valuation := valueIn(currency, r.Currency); valuation != nil {
		return valuation
	}
	return valueIn(rates.Currencies(tx, r.Unit())...)
}

// mostDays is the longest period of [Service.Totals].
const mostDays = 366

// Totals returns the authorized and the rejected value of each of the last days.
func (s *Service) Totals(ctx context.Context, days int) (api.Totals, error) {
	if days < 1 || days > mostDays {
		return api.Totals{}, fault.Invalid("totals are for 1 to %d days", mostDays)
	}
	return state.Read(ctx, s.DB, func(tx *state.Tx) (totals api.Totals, _ error) {
		for ago := days - 1; ago >= 0; ago-- {
			totals.Days = append(totals.Days, dayTotals(tx, tx.Now.AddDate(0, 0, -ago).Format(time.DateOnly)))
		}
		return totals, nil
	})
}

func dayTotals(tx *state.Tx, day string) api.DayTotals {
	totals := api.DayTotals{Day: day, Currencies: []api.CurrencyTotals{}}
	for _, in := range state.Scan(tx, state.DayTotals.Table, state.Prefix(day)) {
		if in.Currency == "" {
			totals.UnvaluedAuthorized, totals.UnvaluedRejected = in.AuthorizedCount, in.RejectedCount
		} else {
			totals.Currencies = append(totals.Currencies, in)
		}
	}
	return totals
}
