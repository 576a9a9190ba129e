package transactions

import (
	"cmp"
	"time"

	"github.com/shopspring/decimal"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/rates"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/protocols/tap"
)

// Load implements [threads.Keeper].
func (s *Service) Load(tx *state.Tx, id string) (threads.Record, bool) {
	r, ok := table.Get(tx, id)
	return &loaded{s, r}, ok
}

// loaded is a transaction as the router sees it.
type loaded struct {
	service *Service
	record
}

func (l *loaded) Save(tx *state.Tx) { l.service.save(tx, &l.record) }

func (l *loaded) Bound(*state.Tx) {}

func (l *loaded) Hear(tx *state.Tx, h threads.Hearing) error {
	reply := h.Reply
	c, _ := connections.Peek(tx, l.Connection)
	forbidden := c.Constraints.CheckAddresses(append(tap.SettlementAddresses(reply.Agents), reply.Address)...).Reason()
	if l.Erased {
		reply.Address, reply.Reason = "", ""
	}
	switch {
	case reply.Kind == tap.KindSettle:
		// The money has moved, so a Settle is recorded whatever is wrong with it.
		l.settle(tx, &c, reply, h.At)
		l.Reservation.SettlementAccepted = l.Reservation.SettlementAccepted || l.Role == api.Requester
	case reply.Kind == tap.KindRevert:
		l.revert(reply.Address, reply.Reason)
	case reply.Kind == tap.KindAuthorize && l.Role == api.Requester:
		if l.authorized(tx, &c, reply); forbidden != "" {
			l.Common().Flag(tx, "the Authorize names a settlement address that the connection does not allow")
		}
	case forbidden != "":
		return wire.Refuse(wire.CodeInvalid, "%s", forbidden)
	case reply.Kind == tap.KindAuthorize:
		// The requester's own Authorize decides nothing. A merchant gives its address by one.
		l.SettlementAddress = cmp.Or(l.SettlementAddress, reply.Address)
	case reply.Kind == tap.KindReject || reply.Kind == tap.KindCancel:
		l.Reservation.Released = l.Reservation.Released || l.Role == api.Requester
	}
	return nil
}

// authorized takes the other side's authorization. The requester keeps a
// ledger too, by the authorizer's figure or its own rate, but only to warn by.
func (r *record) authorized(tx *state.Tx, c *connections.Connection, reply *tap.Reply) {
	r.SettlementAddress, r.SettlementAsset = cmp.Or(r.SettlementAddress, reply.Address), cmp.Or(r.SettlementAsset, reply.Asset)
	if r.Asset == "" && !r.Inner.Facts.Authorized {
		r.Priced = reply.Amount
	}
	r.expireAt(tx, reply.Expiry.Time)
	if limits := c.Constraints.Limits; limits.Any() && r.Reservation.Value.IsZero() {
		r.Reservation.Value, r.ReservedAt = reply.Value.Amount.Decimal(), tx.Now
		if reply.Value.Currency != limits.Currency {
			valuation, _ := c.Constraints.Value(r.terms(), limits.Currency, rates.In(tx, limits.Currency))
			r.Reservation.Value = valuation.Value
		}
	}
	r.Inner.Facts.Authorized = true
}

// settle records either side's report, made at a time, of a settlement.
func (r *record) settle(tx *state.Tx, c *connections.Connection, s *tap.Reply, at time.Time) {
	t := r.Common()
	if c.Constraints.CheckAddresses(s.Address).Reason() != "" {
		t.Flag(tx, "it was settled to an address that the connection does not allow")
	} else if s.Address != "" && r.SettlementAddress != "" && !s.Address.Same(r.SettlementAddress) {
		t.Flag(tx, "it was settled to another address than the authorized one")
	}
	if r.paid(s.Amount).GreaterThan(r.owed().Decimal()) {
		t.Flag(tx, "it was settled for more than was asked")
	}
	if t.Facts.Settled {
		r.settleAgain(tx, s)
		return
	}
	switch state := t.Now(); {
	case !t.Facts.Authorized && r.Role == api.Authorizer:
		t.Flag(tx, "a Settle arrived without an authorization")
	case t.Facts.Authorized && state != tap.Authorized:
		t.Flag(tx, "it was settled after it was "+string(state))
	case c.Inner.Facts.Authorized && c.State != tap.Authorized && at.After(c.Ended):
		t.Flag(tx, "it was settled after its connection had ended")
	}
	t.Facts.Settled = true
	r.SettlementID, r.SettlementAddress, r.SettledAmount = s.SettlementID, cmp.Or(s.Address, r.SettlementAddress), s.Amount
}

// settleAgain takes a later report. Of two amounts the larger stands, and no amount means all of it.
func (r *record) settleAgain(tx *state.Tx, s *tap.Reply) {
	t := r.Common()
	if s.SettlementID != "" && r.SettlementID != "" && s.SettlementID != r.SettlementID {
		t.Flag(tx, "a second Settle names another settlement")
	}
	r.SettlementID = cmp.Or(r.SettlementID, s.SettlementID)
	if r.paid(s.Amount).GreaterThan(r.paid(r.SettledAmount)) {
		t.Flag(tx, "a second Settle raises the amount that was settled")
		r.SettledAmount = s.Amount
	}
}

// owed is what a Settle's amount is measured against.
func (r *record) owed() tap.Amount { return cmp.Or(r.Priced, r.Amount) }

func (r *record) paid(amount tap.Amount) decimal.Decimal { return cmp.Or(amount, r.owed()).Decimal() }

func (r *record) revert(address tap.Address, reason string) {
	if !r.Inner.Facts.Reverted {
		r.Inner.Facts.Reverted, r.RevertAddress, r.RevertReason = true, address, wire.Clip(reason)
	}
}
