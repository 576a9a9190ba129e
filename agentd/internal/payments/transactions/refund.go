package transactions

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/agentd/internal/payments/budgets"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/tap"
)

// mostReverts bounds how often a refund can be asked for in one thread.
const mostReverts = 8

// statements returns the replies that a refund is read from. Format 1 kept none,
// so a record from then gives what it knows.
func (r *record) statements() []tap.Statement {
	all := r.Statements
	has := func(kind tap.Kind) bool {
		return slices.ContainsFunc(r.Statements, func(s tap.Statement) bool { return s.Kind == kind })
	}
	if r.Inner.Facts.Settled && !has(tap.KindSettle) {
		settle := tap.Statement{
			Kind: tap.KindSettle, Original: true, Address: r.destination(), SettlementID: r.SettlementID, Amount: r.SettledAmount,
		}
		all = append(slices.Clip(all), settle)
	}
	i := slices.IndexFunc(r.History, func(s api.Step) bool { return s.What == string(tap.KindRevert) })
	if r.Inner.Facts.Reverted && !has(tap.KindRevert) && i >= 0 {
		step := r.History[i]
		revert := tap.Statement{
			Kind: tap.KindRevert, MessageID: step.Message, Sent: didcomm.TimeOf(step.Time),
			Side: r.seats().Own, Address: r.RevertAddress, Reason: r.RevertReason,
		}
		if step.By == state.ActorPeer {
			revert.Side = r.seats().Peer
		}
		all = append(slices.Clip(all), revert)
	}
	return all
}

func (r *record) refund() tap.Refund { return tap.ReadRefund(r.statements()).Refund }

func (r *record) reverts() (count int) {
	for _, s := range r.Statements {
		if s.Kind == tap.KindRevert {
			count++
		}
	}
	return count
}

// noteStatement keeps a reply that may bear on a refund, and reports whether it is about one.
func (r *record) noteStatement(tx *state.Tx, by speaker, m *didcomm.Message, reply *tap.Reply) bool {
	s := tap.Statement{
		Kind: reply.Kind, MessageID: m.ID, Sent: didcomm.TimeOf(outbox.Stated(m)), Side: by.side, Revert: reply.Revert,
		Address: reply.Address, SettlementID: reply.SettlementID, Amount: reply.Amount, Reason: wire.Clip(reply.Reason),
	}
	if _, payee := r.Party(tap.Payee); s.Kind == tap.KindRevert && r.Role == api.ThirdAgent && reply.By != "" {
		s.Side = tap.Payer // It was passed on, so its sender's side says nothing.
		if reply.By == payee {
			s.Side = tap.Payee
		}
	}
	// Before the settlement is known here, an Authorize can only be the transaction's.
	early := s.Kind == tap.KindAuthorize && !r.Inner.Facts.Authorized && !r.Inner.Facts.Waived
	s.Original = s.Revert == "" && (by.own || early || threads.MemoOf(m).Written())
	switch {
	case s.Kind == tap.KindSettle || s.Kind == tap.KindRevert:
	case s.Kind != tap.KindAuthorize && s.Kind != tap.KindReject, s.Original:
		return false
	}
	if by.third && by.side == "" && s.Kind == tap.KindAuthorize {
		s.Address = "" // It speaks for neither side, so it cannot redirect a refund.
	}
	before := r.refund()
	reading := r.addStatement(tx, s)
	if !by.own {
		r.doubtRefund(tx, by, before, reading.Refund)
	}
	_, answers := reading.Answers[m.ID]
	return answers || s.Kind == tap.KindRevert
}

// addStatement reads the refund anew, and logs what has changed.
func (r *record) addStatement(tx *state.Tx, s tap.Statement) tap.Reading {
	before := r.refund()
	r.Statements = append(r.statements(), s)
	reading := tap.ReadRefund(r.Statements)
	refund := reading.Refund
	if refund.State == "" {
		return reading
	}
	r.Inner.Facts.Reverted, r.Inner.Facts.Refund = true, refund.State
	r.RevertAddress, r.RevertReason = refund.Address, refund.Reason
	if refund.SettlementID != "" && refund.SettlementID == r.SettlementID && len(reading.Settles) > 0 {
		first := reading.Settles[0] // The refund's Settle had overtaken it.
		r.SettlementID, r.PaidTo, r.SettledAmount = first.SettlementID, first.Address, first.Amount
	}
	if refund.State != before.State || refund.Address != before.Address {
		events.Append(tx, "refund."+string(refund.State), r.ID, nil)
	}
	r.flagRefund(tx, reading, s)
	return reading
}

// Refused ends a refund whose Revert the peer would not take in.
func (l *loaded) Refused(tx *state.Tx, messageID string, refusal *wire.Refusal) bool {
	l.Common().WithdrawPartyUpdate(messageID, l.slots()...)
	refund := l.refund()
	if !refund.State.Open() || !strings.EqualFold(refund.ID, messageID) {
		return false
	}
	l.addStatement(tx, tap.Statement{
		Kind: tap.KindReject, MessageID: state.NewID(), Sent: didcomm.TimeOf(tx.Now), Side: l.seats().Peer,
		Revert: refund.ID, Reason: refusal.Error(),
	})
	return true
}

// Revert asks for a settled transaction to be paid back, or offers to pay it back.
func (s *Service) Revert(ctx context.Context, id string, in api.Reversal) (api.Transaction, error) {
	return s.changeAsSender(ctx, id, func(tx *state.Tx, r *record) error {
		switch {
		case r.State != tap.Settled:
			return r.Common().Wrong("revert")
		case r.Role == api.ThirdAgent:
			return fault.Conflict("this node is a third agent; the agent that it acts for can ask for a refund")
		case in.Address == "" || in.Reason == "":
			return fault.Invalid("a reversal needs the address to pay back to, and a reason")
		case r.reverts() >= mostReverts:
			return fault.Conflict("a transaction may have %d requests for a refund", mostReverts)
		}
		if err := cmp.Or(r.checkRefundAddress(in.Address), s.Router.Undisputed(tx, r.Common())); err != nil {
			return err
		}
		if err := budgets.CheckAddress(tx, in.Address); err != nil {
			return err
		}
		s.say(tx, r, &tap.Reply{Kind: tap.KindRevert, Address: in.Address, Reason: in.Reason}, threads.Memo{})
		return nil
	})
}

// checkRefundAddress lets any payment be refunded to a bank, as TAIP-4 does.
func (r *record) checkRefundAddress(address tap.Address) error {
	if address.IsBank() {
		return nil
	}
	return checkFit(address, r.asset())
}

// approveRefund agrees to the open refund, at its address or at another.
func (s *Service) approveRefund(tx *state.Tx, r *record, address tap.Address) error {
	refund := r.refund()
	unchanged := address == "" || address.Same(refund.Address)
	switch {
	case refund.RequestedBy == r.seats().Own && r.Role != api.ThirdAgent:
		return fault.Conflict("this side asked for the refund, so only the other can agree to it; it can be settled or rejected here")
	case refund.State == tap.RefundAuthorized && unchanged:
		return nil
	}
	if err := r.checkRefundAddress(address); err != nil {
		return err
	}
	s.say(tx, r, &tap.Reply{Kind: tap.KindAuthorize, Revert: refund.ID, Address: cmp.Or(address, refund.Address)}, threads.Memo{})
	return nil
}

// settleRefund reports that the refund was paid. Saying so again, or repeating the
// transaction's own settlement, changes nothing.
func (s *Service) settleRefund(tx *state.Tx, r *record, in api.Settlement) error {
	refund := r.refund()
	address := cmp.Or(in.Address, refund.Address)
	switch err := in.SettlementID.Check(address.IsBank()); {
	case in.SettlementID != "" && in.SettlementID == r.SettlementID:
		return nil
	case refund.State == tap.RefundSettled && in.SettlementID == refund.SettlementID:
		return nil
	case refund.State == tap.RefundSettled:
		return fault.Conflict("cannot settle: the refund is paid already")
	case err != nil:
		return fault.Invalid("%v", err)
	case in.Amount.Decimal().GreaterThan(r.paid(r.SettledAmount)):
		return fault.Invalid("cannot pay back more than the %s that was paid", r.paid(r.SettledAmount))
	}
	if err := r.checkRefundAddress(in.Address); err != nil {
		return err
	}
	reply := &tap.Reply{Kind: tap.KindSettle, Revert: refund.ID, SettlementID: in.SettlementID, Address: address, Amount: in.Amount}
	s.say(tx, r, reply, threads.Memo{})
	return nil
}
