package transactions

import (
	"context"
	"fmt"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/protocols/tap"
)

// ClearFlags records that a person has dealt with a transaction's flags; see [threads.Thread.ClearFlags].
func (s *Service) ClearFlags(ctx context.Context, id, seen string) (api.Transaction, error) {
	return s.change(ctx, id, func(tx *state.Tx, r *record) error { return r.Common().ClearFlags(tx, seen) })
}

// flagRefund flags what is wrong with how the refund was paid. Each statement has it
// read anew, so only one that itself pays wrongly raises a cleared flag again.
func (r *record) flagRefund(tx *state.Tx, reading tap.Reading, latest tap.Statement) {
	t, refund := r.Common(), reading.Refund
	pays := latest.Kind == tap.KindSettle && reading.Answers[latest.MessageID] == refund.ID
	raise := func(flag string, repeated bool) {
		t.FlagOnce(tx, flag)
		if pays && repeated {
			t.Flag(tx, flag)
		}
	}
	if refund.PaidTo != "" {
		flag := fmt.Sprintf("the refund was paid to another address than the agreed one: %s", refund.PaidTo)
		raise(flag, latest.Address != "" && !latest.Address.Same(refund.Address))
	}
	if paid := r.paid(r.SettledAmount); refund.Amount != "" && !refund.Amount.Decimal().Equal(paid) {
		flag := fmt.Sprintf("%s was paid back, where %s had been paid", refund.Amount, paid)
		raise(flag, latest.Amount != "" && !latest.Amount.Decimal().Equal(paid))
	}
}

// doubtRefund flags another agent's step in a refund that its recipient did not choose, or this side had refused.
func (r *record) doubtRefund(tx *state.Tx, by speaker, before, now tap.Refund) {
	switch {
	case before.ID != now.ID:
	case !now.Address.Same(before.Address) && by.side != tap.Payer && r.Role != api.ThirdAgent:
		r.Common().Flag(tx, fmt.Sprintf("the side that pays the refund changed its address from %s to %s", before.Address, now.Address))
	case before.State == tap.RefundRejected && now.State == tap.RefundSettled:
		r.Common().Flag(tx, "the refund was reported as paid after it was rejected")
	}
}
