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
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
	"github.com/peeragent/agentd/storage"
)

// Lookup returns the transaction that an operator means by id.
func Lookup(tx *state.Tx, id string) (api.Transaction, error) {
	r, err := threads.Get(tx, threads.Transaction, table, id)
	if err != nil {
		return api.Transaction{}, err
	}
	return view(tx, r), nil
}

// Get returns a transaction, waiting up to patience for it to be decided.
func (s *Service) Get(ctx context.Context, id string, patience time.Duration) (api.Transaction, error) {
	if patience > 0 {
		decided, err := state.Await(ctx, s.DB, threads.Topic(id), patience, func(tx *state.Tx) (api.Transaction, bool, error) {
			// The index tells whether to go on waiting without decoding the record.
			if threads.Transaction.ByState().Has(tx, state.Key(string(tap.Pending), id)) {
				return api.Transaction{}, false, nil
			}
			t, err := Lookup(tx, id)
			return t, true, err
		})
		if err == nil && decided.ID != "" {
			return decided, nil
		}
	}
	return state.Read(context.WithoutCancel(ctx), s.DB, func(tx *state.Tx) (api.Transaction, error) { return Lookup(tx, id) })
}

// List returns a page of transactions.
func (s *Service) List(ctx context.Context, filter api.ThreadFilter) (api.Page[api.Transaction], error) {
	var narrower func(*state.Tx) (state.Index, storage.Range, error)
	if filter.Connection != "" {
		narrower = func(tx *state.Tx) (state.Index, storage.Range, error) {
			c, err := connections.Lookup(tx, filter.Connection)
			return byConnection, state.Prefix(c.ID), err
		}
	}
	return threads.List(ctx, s.DB, threads.Transaction, table, filter, narrower, func(tx *state.Tx, r record) (api.Transaction, api.Thread) {
		return view(tx, r), r.Thread
	})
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
		return view(tx, r), nil
	})
}

// Approve authorizes a transaction that waits for a person. The constraints
// are checked again, and a person cannot override them.
func (s *Service) Approve(ctx context.Context, id string, approval api.TransactionApproval) (api.Transaction, error) {
	return s.change(ctx, id, func(tx *state.Tx, r *record) error {
		t := r.Common()
		peer, _ := peers.Peek(tx, r.Inner.PeerID)
		switch {
		case r.Role != api.Authorizer || r.State == tap.Authorized:
			return t.MayDecide()
		case r.State != tap.Pending:
			return t.Wrong("approve")
		case r.Expiry.Passed(tx.Now):
			return fault.Conflict("cannot approve: the transaction is expired")
		}
		if err := cmp.Or(s.Trust.Allows(tx, peer, aps.Transact), s.Router.Undisputed(tx, t), t.Reconciled(tx)); err != nil {
			return err
		}
		v := verdict{Decision: api.Decision{Time: tx.Now}}
		c := s.findConnection(tx, r)
		if r.Parent != "" || c.Role == api.Requester {
			return fault.Conflict("cannot approve: this node approved no connection with the id that the transaction names")
		}
		if c.ID != "" {
			v = s.judge(tx, r.terms(), &c, approval.Value)
			v.Checks = append(v.Checks, c.Constraints.CheckAddresses(approval.Address)...)
		}
		if reason := v.Checks.Reason(); reason != "" {
			return fault.Conflict("cannot approve: %s", reason)
		}
		if v.unvalued != "" {
			return fault.Conflict("cannot check the limits: %s, or approve with --value", v.unvalued)
		}
		if _, open := s.destination(r, c.Constraints, approval.Address); open != "" {
			return fault.Conflict("cannot approve: %s", open)
		}
		v.Checks.Add("review", true, "approved by "+tx.Actor, "")
		s.authorize(tx, r, c.Constraints, v, approval.Address)
		return nil
	})
}

// mayRelease reports whether the caller may give a reservation back. The right to
// send is not enough, since that would let a key refill a customer's limit.
func mayRelease(ctx context.Context) bool { return access.CallerOf(ctx).Has(access.Decide) }

func (r *record) open() bool { return r.State == tap.Pending || r.State == tap.Authorized }

// Reject declines a transaction that is not yet settled.
func (s *Service) Reject(ctx context.Context, id string, why api.Reason) (api.Transaction, error) {
	return s.change(ctx, id, func(tx *state.Tx, r *record) error {
		if r.Role != api.Authorizer || r.State == tap.Rejected {
			return r.Common().MayDecide()
		}
		if !r.open() {
			return r.Common().Wrong("reject")
		}
		s.end(tx, r, tap.KindReject, cmp.Or(why.Reason, "the operator rejected the transaction"), true)
		return nil
	})
}

// Cancel withdraws a transaction that is not yet settled, from either side.
func (s *Service) Cancel(ctx context.Context, id string, why api.Reason) (api.Transaction, error) {
	return s.change(ctx, id, func(tx *state.Tx, r *record) error {
		if r.open() {
			s.end(tx, r, tap.KindCancel, cmp.Or(why.Reason, "the "+string(r.Role)+" cancelled the transaction"), mayRelease(ctx))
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
		case r.Reserved.IsZero():
			return fault.Conflict("the transaction holds no reservation")
		case r.State == tap.Reverted:
			r.Reservation.Refunded = true
		case r.State != tap.Settled:
			s.end(tx, r, tap.KindCancel, "the authorizer released the reservation", true)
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

// Settle reports that an authorized transaction was paid. It is allowed even
// after a cancellation, because the other side must learn that money moved.
func (s *Service) Settle(ctx context.Context, id string, in api.Settlement) (api.Transaction, error) {
	return s.change(ctx, id, func(tx *state.Tx, r *record) error {
		c, _ := connections.Peek(tx, r.Connection)
		if addresses := r.terms().Addresses(); len(addresses) == 1 {
			in.Address = cmp.Or(in.Address, r.SettlementAddress, addresses[0])
		}
		in.Address = cmp.Or(in.Address, r.SettlementAddress)
		switch forbidden := c.Constraints.CheckAddresses(in.Address).Reason(); {
		case r.State == tap.Settled && r.SettlementID == in.SettlementID:
			return nil
		case !r.Inner.Facts.Authorized || r.Inner.Facts.Settled:
			return r.Common().Wrong("settle")
		case forbidden != "":
			return fault.Conflict("cannot settle: %s", forbidden)
		case r.paid(in.Amount).GreaterThan(r.owed().Decimal()):
			return fault.Invalid("cannot settle for more than the transaction's %s", r.owed())
		}
		reply := &tap.Reply{Kind: tap.KindSettle, SettlementID: in.SettlementID, Address: in.Address, Amount: in.Amount}
		r.settle(tx, &c, reply, tx.Now)
		r.accept(mayRelease(ctx))
		r.Common().SendWith(tx, reply, threads.Memo{Released: r.Role == api.Authorizer && r.Reservation.SettlementAccepted})
		return nil
	})
}

// Revert asks for a settled transaction to be paid back.
func (s *Service) Revert(ctx context.Context, id string, in api.Reversal) (api.Transaction, error) {
	return s.change(ctx, id, func(tx *state.Tx, r *record) error {
		if r.State != tap.Settled {
			return r.Common().Wrong("revert")
		}
		if in.Address == "" || in.Reason == "" {
			return fault.Invalid("a reversal needs the address to pay back to, and a reason")
		}
		if err := s.Router.Undisputed(tx, r.Common()); err != nil {
			return err
		}
		r.revert(in.Address, in.Reason)
		r.Common().Send(tx, &tap.Reply{Kind: tap.KindRevert, Address: in.Address, Reason: in.Reason})
		return nil
	})
}
