package connections

import (
	"time"

	"github.com/shopspring/decimal"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/ledger"
	"github.com/peeragent/agentd/protocols/tap"
)

// Used returns what is spent in each limited period that at falls in.
func (c *Connection) Used(tx *state.Tx, at time.Time) []tap.Usage {
	return ledger.Used(tx, c.ID, c.Constraints.Limits, at)
}

// Spend adds value, which is negative for a release, to the limited periods that at falls in.
func (c *Connection) Spend(tx *state.Tx, at time.Time, value decimal.Decimal) {
	for _, u := range c.Used(tx, at) {
		ledger.Add(tx, c.ID, u.Period, at, value)
	}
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
