package transactions

import (
	"cmp"
	"time"

	"github.com/shopspring/decimal"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/ledger"
	"github.com/peeragent/agentd/protocols/tap"
)

// CountEarlier implements [connections.Transactions].
func (s *Service) CountEarlier(tx *state.Tx, c *connections.Connection, periods []tap.Period) (err error) {
	// A week can begin in the year before.
	since := tap.Week.Start(tap.Year.Start(tx.Now))
	days := map[time.Time]decimal.Decimal{}
	for _, id := range onConnection(tx, c.ID) {
		r, _ := table.Get(tx, id)
		switch {
		case r.Reserved.IsPositive():
			day := tap.Day.Start(r.ReservedAt)
			days[day] = days[day].Add(r.Reserved)
		case r.Inner.Facts.Authorized && r.Reservation.Value.IsZero() && !r.spentAt().Before(since):
			err = cmp.Or(err, r.valueEarlier(tx, c.InForce().Currency))
			s.save(tx, &r)
		}
	}
	for day, value := range days {
		for _, period := range periods {
			ledger.Add(tx, c.ID, period, day, value)
		}
	}
	return err
}

// valueEarlier gives a reservation to a transaction that was authorized while its connection had no limit.
func (r *record) valueEarlier(tx *state.Tx, currency tap.Currency) error {
	value, missing := r.spending(tx).value(tx, currency)
	if missing == "" {
		r.Reservation.Value, r.ReservedAt = value, r.spentAt()
		return nil
	}
	if r.Role != api.Authorizer || !r.counts(tx, decimal.New(1, 0)).IsPositive() {
		return nil
	}
	r.Common().Flag(tx, "it is not counted against the connection's limits: "+noRate(tx, missing, currency))
	return fault.Conflict("cannot count what was spent already: %s", noRate(tx, missing, currency))
}
