package connections

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/base/timers"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/protocols/tap"
)

// Who is the operator or the customer. Each keeps their own pause and limits,
// and the strictest is in force, so neither can undo the other's.
type Who string

// The two who can restrict a connection.
const (
	Operator Who = "operator"
	Customer Who = "customer"
)

// Limit sets the operator's limits on a connection.
func (s *Service) Limit(ctx context.Context, id string, in api.ConnectionLimits) (api.Connection, error) {
	return s.change(ctx, id, func(tx *state.Tx, c *Connection) error { return s.SetLimits(tx, c, Operator, in) })
}

// Pause has a connection reject new transactions, until the operator resumes it.
func (s *Service) Pause(ctx context.Context, id string) (api.Connection, error) {
	return s.change(ctx, id, func(tx *state.Tx, c *Connection) error { return s.SetPaused(tx, c, Operator, true) })
}

// Resume ends the operator's pause.
func (s *Service) Resume(ctx context.Context, id string) (api.Connection, error) {
	return s.change(ctx, id, func(tx *state.Tx, c *Connection) error { return s.SetPaused(tx, c, Operator, false) })
}

func (c *Connection) setBy(who Who) *threads.Restriction {
	if who == Customer {
		return &c.Restrictions.Customer
	}
	return &c.Restrictions.Operator
}

func (c *Connection) restrictable(action string) error {
	switch {
	case c.Role != api.Authorizer:
		return fault.Conflict("cannot %s: this node requested the connection, and only the side that approved it can", action)
	case c.State != tap.Authorized:
		return c.Common().Wrong(action)
	}
	return nil
}

// SetPaused sets or ends one person's pause, within [Service.Change].
func (s *Service) SetPaused(tx *state.Tx, c *Connection, who Who, paused bool) error {
	action, event, step := "resume", "connection.resumed", "Resumed"
	if paused {
		action, event, step = "pause", "connection.paused", "Paused"
	}
	if err := c.restrictable(action); err != nil {
		return err
	}
	own := &c.setBy(who).Paused
	switch {
	case own.Value != paused:
	case !paused && c.Paused && who == Operator:
		return fault.Conflict("the customer paused this connection, and only they can resume it, on their page; " +
			"`agentd customer link` makes a link to that")
	case !paused && c.Paused:
		return fault.Conflict("the operator paused this connection, and only they can resume it")
	case !c.Common().Held(tx): // On hold it is news: it outranks what is yet to be recovered.
		return nil
	}
	own.Set(paused, tx.Now)
	c.Common().Note(tx, step, "")
	events.Append(tx, event, c.ID, events.Data{"by": string(who)})
	return s.enforce(tx, c)
}

// SetLimits changes one person's limits, within [Service.Change].
func (s *Service) SetLimits(tx *state.Tx, c *Connection, who Who, in api.ConnectionLimits) error {
	if err := cmp.Or(c.restrictable("change the limits"), c.checkLimits(in)); err != nil {
		return err
	}
	data := events.Data{}
	for i, amount := range given(in) {
		own := c.setBy(who).Limits()[i]
		named := amount != "" || slices.Contains(in.Remove, LimitNames[i])
		if named && (amount != own.Value || c.Common().Held(tx)) {
			own.Set(amount, tx.Now)
			data[LimitNames[i]] = cmp.Or(string(amount), "none")
		}
	}
	if len(data) == 0 {
		return nil
	}
	if c.currency() == "" {
		c.Restrictions.Currency = in.Currency
	}
	data["by"], data["currency"] = string(who), string(c.currency())
	c.Common().Note(tx, "LimitsChanged", "")
	events.Append(tx, "connection.limits_changed", c.ID, data)
	return s.enforce(tx, c)
}

func given(in api.ConnectionLimits) [5]tap.Amount {
	return [...]tap.Amount{in.PerTransaction, in.PerDay, in.PerWeek, in.PerMonth, in.PerYear}
}

func (c *Connection) checkLimits(in api.ConnectionLimits) error {
	sets, currency := given(in) != [5]tap.Amount{}, c.currency()
	switch {
	case !sets && len(in.Remove) == 0:
		return fault.Invalid("give a limit to set or to remove")
	case sets && currency == "" && in.Currency == "":
		return fault.Invalid("the connection has no limits yet, so give their currency too")
	case currency != "" && in.Currency != "" && in.Currency != currency:
		return fault.Invalid("the connection's limits are in %s, which cannot change", currency)
	}
	for _, name := range in.Remove {
		if !slices.Contains(LimitNames[:], name) {
			return fault.Invalid("%.40q is not a limit; there are %s", name, strings.Join(LimitNames[:], ", "))
		}
	}
	for i, amount := range given(in) {
		approved := *Amounts(&c.Constraints.Limits)[i]
		if amount == "" {
			continue
		}
		if _, err := tap.ParseAmount(string(amount)); err != nil {
			return fault.Invalid("the %s limit: %v", limitWords[i], err)
		}
		switch {
		case slices.Contains(in.Remove, LimitNames[i]):
			return fault.Invalid("the %s limit is both set and removed", limitWords[i])
		case Exceeds(amount, approved):
			return fault.Invalid("the %s limit cannot go above the approved %s %s; more takes a new connection",
				limitWords[i], approved, currency)
		}
	}
	return nil
}

// enforce puts changed restrictions in force, and tells the peer.
func (s *Service) enforce(tx *state.Tx, c *Connection) error {
	if err := s.putInForce(tx, c, c.restricted(tx.Now)); err != nil {
		return err
	}
	s.restate(tx, c)
	timers.Reconsider(tx) // What waits for a rate or a policy is not decided during a pause.
	return nil
}

// Revoke ends a connection for its customer, and cancels what is not yet settled on it.
func (s *Service) Revoke(tx *state.Tx, id string) error {
	const reason = "the customer revoked the connection"
	view, err := s.Change(tx, id, func(c *Connection) error {
		switch {
		case c.State == tap.Authorized:
			cancel(tx, c, reason)
		case !c.Inner.Facts.Authorized:
			return c.Common().Wrong("revoke")
		}
		return nil
	})
	if err == nil {
		s.Transactions.CancelOpen(tx, view.ID, reason, true)
	}
	return err
}
