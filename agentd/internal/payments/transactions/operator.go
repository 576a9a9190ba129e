package transactions

import (
	"cmp"
	"context"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/protocols/tap"
)

// Lookup returns the transaction that an operator means by id.
func Lookup(tx *state.Tx, id string) (api.Transaction, error) {
	r, err := threads.Get(tx, threads.Transaction, table, id)
	if err != nil {
		return api.Transaction{}, err
	}
	return view(tx, &r), nil
}

// answered passes a transaction from the commit of the peer's reply to the caller that waits for it.
var answered = state.Handover[record]{Table: table}

// Get returns a transaction, waiting up to patience for it to be decided.
func (s *Service) Get(ctx context.Context, id string, patience time.Duration) (api.Transaction, error) {
	if patience > 0 {
		defer answered.Await(id)()
		decided, err := state.Await(ctx, s.DB, threads.Topic(id), patience, func(tx *state.Tx) (*api.Transaction, bool, error) {
			// The index tells whether to go on waiting without decoding the record.
			if threads.Transaction.ByState().Has(tx, state.Key(string(tap.Pending), id)) {
				return nil, false, nil
			}
			if r := answered.Take(tx, id); r != nil {
				return new(view(tx, r)), true, nil
			}
			t, err := Lookup(tx, id)
			return new(t), true, err
		})
		if err == nil && decided != nil {
			return *decided, nil
		}
	}
	return state.Read(context.WithoutCancel(ctx), s.DB, func(tx *state.Tx) (api.Transaction, error) { return Lookup(tx, id) })
}

// Evidence returns the messages received in a transaction's thread.
func (s *Service) Evidence(ctx context.Context, id string) ([]api.Evidence, error) {
	return state.Read(ctx, s.DB, func(tx *state.Tx) ([]api.Evidence, error) {
		t, err := Lookup(tx, id)
		return threads.Evidence(tx, t.ID), err
	})
}

func (s *Service) change(ctx context.Context, id string, edit func(*state.Tx, *record) error) (api.Transaction, error) {
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.Transaction, error) {
		r, err := threads.Get(tx, threads.Transaction, table, id)
		if err == nil {
			err = edit(tx, &r)
		}
		if err != nil {
			return api.Transaction{}, err
		}
		s.save(tx, &r)
		return view(tx, &r), nil
	})
}

// mayRelease reports whether the caller may give a reservation back. The right to
// send is not enough, since that would let a key refill a customer's limit.
func mayRelease(ctx context.Context) bool { return access.CallerOf(ctx).Has(access.Decide) }

func (r *record) open() bool { return r.State == tap.Pending || r.State == tap.Authorized }

// Reject declines, from either side, a transaction that is not yet settled, or its open refund.
func (s *Service) Reject(ctx context.Context, id string, why api.Reason) (api.Transaction, error) {
	return s.change(ctx, id, func(tx *state.Tx, r *record) error {
		switch refund := r.refund(); {
		case refund.State.Open():
			reason := cmp.Or(why.Reason, "the operator rejected the refund")
			s.say(tx, r, &tap.Reply{Kind: tap.KindReject, Revert: refund.ID, Code: tap.CodeRejectedByOperator, Reason: reason}, threads.Memo{})
		case r.open():
			s.reject(tx, r, tap.CodeRejectedByOperator, cmp.Or(why.Reason, "the operator rejected the transaction"))
		case r.State != tap.Rejected && refund.State != tap.RefundRejected:
			return r.Common().Wrong("reject")
		}
		return nil
	})
}

// Cancel withdraws a transaction that is not yet settled, from either side.
func (s *Service) Cancel(ctx context.Context, id string, why api.Reason) (api.Transaction, error) {
	return s.changeAsSender(ctx, id, func(tx *state.Tx, r *record) error {
		if r.open() {
			s.cancel(tx, r, cmp.Or(why.Reason, "the "+string(r.Role)+" cancelled the transaction"), mayRelease(ctx))
		} else if r.State != tap.Cancelled {
			return r.Common().Wrong("cancel")
		}
		return nil
	})
}

// Release gives back to the limits what the operator knows was not spent: all
// of an unsettled or reverted transaction, or what a smaller Settle left.
func (s *Service) Release(ctx context.Context, id string) (api.Transaction, error) {
	return s.change(ctx, id, func(tx *state.Tx, r *record) error {
		t := r.Common()
		if err := cmp.Or(t.MayDecide(), s.Router.Undisputed(tx, t)); err != nil {
			return err
		}
		switch {
		case r.Reserved.IsZero() && !r.Holds.Any():
			return fault.Conflict("the transaction holds no reservation")
		case r.State == tap.Reverted:
			r.Reservation.Refunded = true
		case r.State != tap.Settled:
			s.cancel(tx, r, "the authorizer released the reservation", true)
		case r.Reservation.SettlementAccepted || !r.paid(r.SettledAmount).LessThan(r.owed().Decimal()):
			return fault.Conflict("all that the transaction holds was spent")
		default:
			r.Reservation.SettlementAccepted = true
		}
		t.Note(tx, "Released", "")
		events.Append(tx, "transaction.released", r.ID, nil)
		return nil
	})
}
