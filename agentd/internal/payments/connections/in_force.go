package connections

import (
	"cmp"
	"strconv"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/protocols/tap"
)

// LimitNames are the limits' names in the API, in the order of [Amounts].
var LimitNames = [...]string{"per_transaction", "per_day", "per_week", "per_month", "per_year"}

var limitWords = [...]string{"per-transaction", "daily", "weekly", "monthly", "yearly"}

// Amounts returns the place of each limit.
func Amounts(l *tap.Limits) [5]*tap.Amount {
	return [...]*tap.Amount{&l.PerTransaction, &l.PerDay, &l.PerWeek, &l.PerMonth, &l.PerYear}
}

// Exceeds reports whether there is a limit, and an amount is above it.
func Exceeds(amount, limit tap.Amount) bool {
	return limit != "" && amount.Decimal().GreaterThan(limit.Decimal())
}

// Lowest returns the lowest of each limit.
func Lowest(first tap.Limits, others ...tap.Limits) tap.Limits {
	for _, other := range others {
		first.Currency = cmp.Or(first.Currency, other.Currency)
		for i, limit := range Amounts(&first) {
			if amount := *Amounts(&other)[i]; amount != "" && !Exceeds(amount, *limit) {
				*limit = amount
			}
		}
	}
	return first
}

// stated returns limits with no currency, unless there is an amount for it.
func stated(limits tap.Limits) tap.Limits {
	if !limits.Any() {
		return tap.Limits{}
	}
	return limits
}

// InForce returns the limits that transactions are held to.
func (c *Connection) InForce() tap.Limits { return cmp.Or(c.Limits, c.Constraints.Limits) }

func (c *Connection) currency() tap.Currency {
	return cmp.Or(c.InForce().Currency, c.Restrictions.Currency)
}

// restriction returns what one person has set, as the API shows it.
func (c *Connection) restriction(who Who) api.Restriction {
	own, limits := c.setBy(who), tap.Limits{Currency: c.currency()}
	for i, limit := range own.Limits() {
		*Amounts(&limits)[i] = limit.Value
	}
	return api.Restriction{Paused: own.Paused.Value, Limits: stated(limits)}
}

// restricted returns what the restrictions come to.
func (c *Connection) restricted(now time.Time) threads.InForce {
	operator, customer := c.restriction(Operator), c.restriction(Customer)
	return threads.InForce{
		Limits: Lowest(operator.Limits, customer.Limits), Paused: operator.Paused || customer.Paused,
		Since: threads.After(c.Restricted, now),
	}
}

// putInForce is the one place where Limits and Paused change. Nothing gets past the approved limits.
func (s *Service) putInForce(tx *state.Tx, c *Connection, next threads.InForce) error {
	before := c.InForce()
	c.Limits = Lowest(c.Constraints.Limits, tap.Limits{Currency: c.currency()}, next.Limits)
	c.Paused, c.Restricted = next.Paused, next.Since
	return s.countEarlier(tx, c, before)
}

// recallRestrictions takes back what this node had set, from a memo of its own.
func (s *Service) recallRestrictions(tx *state.Tx, c *Connection, recalled threads.Restrictions) {
	before := c.Restrictions
	if before.Currency != "" && recalled.Currency != "" && before.Currency != recalled.Currency {
		c.Common().Flag(tx, "limits in "+string(recalled.Currency)+" were set after the backup, and those set since replace them")
		recalled = threads.Restrictions{
			Operator: threads.Restriction{Paused: recalled.Operator.Paused},
			Customer: threads.Restriction{Paused: recalled.Customer.Paused},
		}
	}
	c.Restrictions.Merge(recalled)
	if c.Restrictions == before {
		return
	}
	_ = s.putInForce(tx, c, c.restricted(tx.Now)) // What it could not count is flagged.
	c.logInForce(tx)
}

// learnInForce takes the deciding side's word of a pause and of lower limits. Here they decide nothing.
func (s *Service) learnInForce(tx *state.Tx, c *Connection, told threads.InForce) {
	otherCurrency := told.Limits.Any() && told.Limits.Currency != cmp.Or(c.currency(), told.Limits.Currency)
	if !told.Since.After(c.Restricted) || otherCurrency {
		return
	}
	limits, paused := c.InForce(), c.Paused
	_ = s.putInForce(tx, c, told) // Without a rate, this side's totals are only incomplete.
	if c.InForce() != limits || c.Paused != paused {
		c.logInForce(tx)
	}
}

func (c *Connection) logInForce(tx *state.Tx) {
	data := events.Data{"paused": strconv.FormatBool(c.Paused), "currency": string(c.currency())}
	for i, limit := range Amounts(new(c.InForce())) {
		data[LimitNames[i]] = cmp.Or(string(*limit), "none")
	}
	events.Append(tx, "connection.restrictions_learned", c.ID, data)
}
