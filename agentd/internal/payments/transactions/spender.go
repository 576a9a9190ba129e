package transactions

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/shopspring/decimal"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/budgets"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/protocols/tap"
)

// sentBy reports whether the transaction's spender sent r, itself or through another agent. Format 1 kept only the actor's name.
func (r *record) sentBy(tx *state.Tx) bool {
	if r.Spender != "" {
		return r.Spender == tx.Spender.ID || state.SubjectOf(r.Spender) == tx.Spender.ID
	}
	return r.Role == api.Requester && len(r.History) > 0 && r.History[0].By == tx.Actor
}

var errNotItsOwn = fault.New(http.StatusForbidden, "forbidden", "a caller with a budget reaches only its own payments")

// confine keeps a spender that has a budget from the payments of others.
func (r *record) confine(tx *state.Tx) error {
	hasBudget := slices.ContainsFunc(tx.Spender.Holders, func(holder string) bool { return budgets.Has(tx, holder) })
	if hasBudget && !r.sentBy(tx) {
		return errNotItsOwn
	}
	return nil
}

// Confine fails if the caller has a budget, and the transaction with the given id is another's.
func (s *Service) Confine(ctx context.Context, id string) error {
	return s.DB.View(ctx, func(tx *state.Tx) error {
		r, err := threads.Get(tx, threads.Transaction, table, id)
		if err != nil {
			return err
		}
		return r.confine(tx)
	})
}

// changeAsSender is [Service.change] for what the right to send allows.
func (s *Service) changeAsSender(ctx context.Context, id string, edit func(*state.Tx, *record) error) (api.Transaction, error) {
	return s.change(ctx, id, func(tx *state.Tx, r *record) error {
		if err := r.confine(tx); err != nil && !access.CallerOf(ctx).Has(access.Decide) {
			return err
		}
		return edit(tx, r)
	})
}

// moveCharges keeps a transaction's value in its sender's budgets from the moment that it is queued.
// Only the deciding side's word gives it back. The sender could pay, cancel and repeat.
func (r *record) moveCharges(tx *state.Tx) {
	facts := r.Inner.Facts
	declined := r.Reservation.Released || (facts.Refused && !facts.Authorized)
	r.Charges = r.Charges.Move(tx, func(value decimal.Decimal) decimal.Decimal {
		if declined && !facts.Settled {
			return decimal.Zero
		}
		return value
	})
}

// Check says whether a transaction would fit. It does all the work of sending, and undoes it.
func (s *Service) Check(ctx context.Context, request api.TransactionRequest) (api.PaymentCheck, error) {
	var check api.PaymentCheck
	err := s.queue(ctx, request, func(tx *state.Tx, sent *record, isNew bool) error {
		if isNew {
			check = s.foresee(tx, view(tx, sent))
		} else {
			check = repeated(view(tx, sent))
		}
		return errDryRun
	})
	if errors.Is(err, errDryRun) {
		return check, nil
	}
	// A request that is malformed, or that the node cannot answer, has no verdict.
	refusal := fault.Of(err)
	if refusal.Status != http.StatusConflict && refusal.Status != http.StatusUnprocessableEntity {
		return api.PaymentCheck{}, err
	}
	return api.PaymentCheck{Reason: refusal.Detail, Code: refusal.Code}, nil
}

func repeated(sent api.Transaction) api.PaymentCheck {
	if sent.State != tap.Pending && state.Outcome(sent.State) != tap.Authorized {
		reason := "it was already sent under this idempotency key, and is " + string(sent.State)
		return api.PaymentCheck{Sent: sent.ID, Reason: reason, Code: "already_" + string(sent.State)}
	}
	return api.PaymentCheck{Fits: true, Sent: sent.ID}
}

// foresee applies a connection's rules to a new transaction, as the peer will.
func (s *Service) foresee(tx *state.Tx, sent api.Transaction) api.PaymentCheck {
	c, ok := connections.Peek(tx, sent.Connection)
	if !ok {
		warnings := append(slices.Clip(sent.Warnings), "with no connection, the peer's operator decides")
		return api.PaymentCheck{Fits: true, Warnings: warnings}
	}
	r, _ := table.Get(tx, sent.ID)
	switch v := s.judge(tx, r.terms(), &c, ""); {
	case v.Checks.Reason() != "":
		return api.PaymentCheck{Reason: v.Checks.Reason(), Code: string(v.Checks.Code())}
	case v.unvalued.unit != "":
		return api.PaymentCheck{Reason: "cannot check the connection's limits: " + v.unvalued.words(tx), Code: budgets.CodeNoRate}
	}
	return api.PaymentCheck{Fits: true, Warnings: sent.Warnings}
}

// Allowance returns the caller's budgets, and the connections that it may send on.
func (s *Service) Allowance(ctx context.Context) (api.Allowance, error) {
	open, err := s.Connections.ListSendable(ctx, api.ThreadFilter{State: tap.Authorized})
	if err != nil {
		return api.Allowance{}, err
	}
	return state.Read(ctx, s.DB, func(tx *state.Tx) (api.Allowance, error) {
		return api.Allowance{Budgets: budgets.OfSpender(tx), Connections: open.Items, More: open.Next != ""}, nil
	})
}

// ListOwn is [Service.List] for the transactions that the caller sent, and may still act on.
func (s *Service) ListOwn(ctx context.Context, filter api.ThreadFilter) (api.Page[api.Transaction], error) {
	caller := access.CallerOf(ctx)
	return state.Read(ctx, s.DB, func(tx *state.Tx) (api.Page[api.Transaction], error) {
		if filter.Connection != "" {
			// An unknown connection is refused like a forbidden one.
			c, _ := connections.Lookup(tx, filter.Connection)
			if err := access.Require(ctx, access.Send.On(c.ID)); err != nil {
				return api.Page[api.Transaction]{}, err
			}
		}
		q, err := newQuery(tx, filter)
		if err != nil {
			return api.Page[api.Transaction]{}, err
		}
		q.sender = &caller
		return q.page(tx)
	})
}
