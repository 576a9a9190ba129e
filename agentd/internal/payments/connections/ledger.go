package connections

import (
	"time"

	"github.com/shopspring/decimal"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/protocols/tap"
)

// ledger holds each connection's total for each of its limited periods.
const ledger state.Table[decimal.Decimal] = "spent" // connection id|start|period

func (c *Connection) ledgerKey(period tap.Period, start time.Time) string {
	return state.Key(c.ID, start.Format(time.DateOnly), string(period))
}

// Used returns what is spent in each limited period that at falls in.
func (c *Connection) Used(tx *state.Tx, at time.Time) []tap.Usage {
	return c.Constraints.Limits.Usage(at, func(period tap.Period, start time.Time) decimal.Decimal {
		used, _ := ledger.Get(tx, c.ledgerKey(period, start))
		return used
	})
}

// Spend adds value, which is negative for a release, to the periods that at falls in.
func (c *Connection) Spend(tx *state.Tx, at time.Time, value decimal.Decimal) {
	for _, u := range c.Used(tx, at) {
		ledger.Put(tx, c.ledgerKey(u.Period, u.Start), u.Used.Add(value))
	}
}
