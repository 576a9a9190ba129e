package connections

import (
	"slices"
	"time"

	"github.com/shopspring/decimal"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/ledger"
	"github.com/peeragent/agentd/protocols/tap"
)

// Used returns what is spent in each limited period that at falls in.
func (c *Connection) Used(tx *state.Tx, at time.Time) []tap.Usage {
	return ledger.Used(tx, c.ID, c.InForce(), at)
}

// Spend adds value, which is negative for a release, to the counted periods that at falls in.
func (c *Connection) Spend(tx *state.Tx, at time.Time, value decimal.Decimal) {
	for _, period := range periods {
		if c.counts(period) {
			ledger.Add(tx, c.ID, period, at, value)
		}
	}
}

// counts reports whether the ledger has the connection's totals for a kind of period.
func (c *Connection) counts(period tap.Period) bool {
	return c.AllPeriods || limitOf(c.Constraints.Limits, period) != ""
}

var periods = []tap.Period{tap.Day, tap.Week, tap.Month, tap.Year}

func limitOf(limits tap.Limits, period tap.Period) tap.Amount {
	return *Amounts(&limits)[1+slices.Index(periods, period)]
}

// countEarlier stores a connection whose limits have changed from before, and
// brings the ledger up to any that is new.
func (s *Service) countEarlier(tx *state.Tx, c *Connection, before tap.Limits) error {
	limits := c.InForce()
	uncounted := slices.DeleteFunc(slices.Clone(periods), c.counts)
	added := slices.ContainsFunc(uncounted, func(period tap.Period) bool { return limitOf(limits, period) != "" })
	unvalued := !hasPeriod(before) && hasPeriod(limits) && !c.Constraints.Limits.Any()
	if !added && !unvalued {
		return nil
	}
	c.AllPeriods = true
	table.Put(tx, c.ID, *c)
	return s.Transactions.CountEarlier(tx, c, uncounted)
}

func hasPeriod(limits tap.Limits) bool {
	limits.PerTransaction = ""
	return limits.Any()
}

// Payer returns the id of the party whose money this node guards on the connection, or "".
func (c *Connection) Payer() string {
	if c.Role != api.Authorizer {
		return ""
	}
	return c.Principal.ID
}

// OfPayer returns the connections that this node decides for a principal. The caller must not change them.
func OfPayer(tx *state.Tx, id string) (found []Connection) {
	for _, connection := range state.ConnectionsByPayer.Of(tx, id) {
		if c, ok := Peek(tx, connection); ok {
			found = append(found, c)
		}
	}
	return found
}
