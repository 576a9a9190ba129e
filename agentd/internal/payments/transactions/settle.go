package transactions

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/shopspring/decimal"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/protocols/tap"
)

// Settle reports that a transaction, or its open refund, was paid. It is allowed
// even after a cancellation, because the other side must learn that money moved.
func (s *Service) Settle(ctx context.Context, id string, in api.Settlement) (api.Transaction, error) {
	return s.changeAsSender(ctx, id, func(tx *state.Tx, r *record) error {
		if refund := r.refund(); refund.State.Open() || refund.State == tap.RefundSettled {
			return s.settleRefund(tx, r, in)
		}
		if !r.Inner.Facts.Settled && r.actsFor() == tap.Payer && (r.Inner.Facts.Authorized || r.paysUnasked()) {
			if err := s.waive(ctx, tx, r, settling, in.WaivePolicies); err != nil {
				return err
			}
		}
		completes := r.Inner.Facts.Settled && r.SettlementID == "" && in.SettlementID != ""
		switch {
		case r.Inner.Facts.Settled && r.SettlementID == in.SettlementID:
			return nil
		case completes:
		case r.paysUnasked() && mayRelease(ctx):
			if err := s.approveByPaying(tx, r); err != nil {
				return err
			}
		case !r.Inner.Facts.Authorized || r.Inner.Facts.Settled:
			return r.Common().Wrong("settle")
		}
		reply, err := r.settlement(tx, in)
		if err != nil {
			return err
		}
		r.accept(mayRelease(ctx))
		s.say(tx, r, reply, threads.Memo{Released: r.Role == api.Authorizer && r.Reservation.SettlementAccepted})
		return nil
	})
}

// paysUnasked reports whether a Settle may stand for this side's approval: it is the
// payer's, no limit is at stake, and whoever else must agree has done so.
func (r *record) paysUnasked() bool {
	decides := r.Role == api.Authorizer && r.Connection == "" && r.Parent == ""
	return r.State == tap.Pending && r.seats().Own == tap.Payer && (decides || r.Cleared)
}

// approveByPaying sends an APS peer an Authorize first, since the first release needs one.
// A customer with limits pays nobody without one.
func (s *Service) approveByPaying(tx *state.Tx, r *record) error {
	peer, _ := peers.Peek(tx, r.Inner.PeerID)
	_, hasLimits := limited(tx, r.payer(tx))
	switch {
	case r.Role == api.ThirdAgent:
		r.Agreed = true
		r.awaitOwnApproval()
	case r.asset() == "" && r.SupportedAssets != nil:
		return fault.Conflict("cannot settle: say first which asset is paid, with `agentd tx approve %s --asset ASSET`", r.ID)
	case !peer.Plain || hasLimits:
		return s.approvePending(tx, r, api.TransactionApproval{})
	}
	return nil
}

// settlement returns the Settle that the operator means, with what the thread knows filled in.
func (r *record) settlement(tx *state.Tx, in api.Settlement) (*tap.Reply, error) {
	c, _ := connections.Peek(tx, r.Connection)
	if err := r.checkAddress(c.Constraints, in.Address); err != nil {
		return nil, err
	}
	reply := &tap.Reply{Kind: tap.KindSettle, SettlementID: in.SettlementID, Address: cmp.Or(in.Address, r.destination())}
	reply.Amount = cmp.Or(in.Amount, r.SettledAmount, r.Priced)
	switch err := in.SettlementID.Check(reply.Address.IsBank() || r.asset().IsFiat()); {
	case err != nil:
		return nil, fault.InvalidAt("settlement_id", "%v", err)
	case r.paid(reply.Amount).GreaterThan(r.owed().Decimal()):
		return nil, fault.Invalid("cannot settle for more than the authorized %s", r.owed())
	case r.Priced != "" && !r.paid(reply.Amount).Equal(r.Priced.Decimal()):
		return nil, fault.Invalid("the Authorize states the amount %s, which the Settle must match", r.Priced)
	}
	return reply, nil
}

// settle records anyone's report, made at a time, of a settlement.
func (r *record) settle(tx *state.Tx, c *connections.Connection, s *tap.Reply, at time.Time) {
	t := r.Common()
	r.inferAsset(s)
	amount := s.Amount
	if amount == "" && r.Priced != "" {
		amount = r.asked() // By TAIP-4, no amount means all that was asked.
	}
	r.checkSettlement(tx, c, s, amount)
	if t.Facts.Settled {
		r.settleAgain(tx, s.SettlementID, amount)
		return
	}
	switch now := t.Now(); {
	case !t.Facts.Authorized && !t.Facts.Waived && r.Role == api.Authorizer:
		t.Flag(tx, "a Settle arrived without an authorization")
	case (t.Facts.Authorized || t.Facts.Waived) && now != tap.Authorized && now != tap.Pending:
		t.Flag(tx, "it was settled after it was "+string(now))
	case c.Inner.Facts.Authorized && c.State != tap.Authorized && at.After(c.Ended):
		t.Flag(tx, "it was settled after its connection had ended")
	}
	r.SettlementID, r.PaidTo, r.SettledAmount = s.SettlementID, s.Address, amount
	t.Facts.Settled = true
}

// inferAsset works out what a wallet paid a Payment in that sent no Authorize, if only one asset fits its Settle.
func (r *record) inferAsset(s *tap.Reply) {
	if r.asset() != "" || r.Inner.Facts.Settled {
		return
	}
	fitting := slices.DeleteFunc(slices.Clone(r.SupportedAssets), func(p tap.Price) bool {
		otherAmount := s.Amount != "" && !s.Amount.Decimal().Equal(cmp.Or(p.Amount, r.Amount).Decimal())
		return otherAmount || !s.SettlementID.Fits(p.Asset()) || (s.Address != "" && !s.Address.Fits(p.Asset()))
	})
	if len(fitting) == 1 {
		r.SettlementAsset = fitting[0].Asset()
	}
}

// doubtSettle flags what is wrong with a Settle because of who sent it.
func (r *record) doubtSettle(tx *state.Tx, by speaker, s *tap.Reply) {
	t := r.Common()
	if by.third && !t.Facts.Authorized && !t.Facts.Waived && !r.Cleared {
		t.Flag(tx, "a Settle arrived without an authorization")
		r.Untold = r.Role == api.Authorizer
	}
	short := r.Priced == "" && r.paid(s.Amount).LessThan(r.owed().Decimal())
	if short && !by.own && r.Kind == tap.KindPayment && r.seats().Own == tap.Payee {
		t.Flag(tx, fmt.Sprintf("it was settled for %s, where %s was asked", s.Amount, r.owed()))
	}
}

// checkSettlement flags what is wrong with where a Settle went, and for how much.
func (r *record) checkSettlement(tx *state.Tx, c *connections.Connection, s *tap.Reply, amount tap.Amount) {
	t := r.Common()
	switch {
	case c.Constraints.CheckAddresses(s.Address).Reason() != "":
		t.Flag(tx, "it was settled to an address that the connection does not allow")
	case r.contradicts(s.Address):
		t.Flag(tx, fmt.Sprintf("it was settled to another address than the authorized one: %s, not %s", s.Address, r.stated()[0]))
	case s.Address != "" && r.PaidTo != "" && len(r.stated()) == 0 && !s.Address.Same(r.PaidTo):
		t.Flag(tx, fmt.Sprintf("a second Settle names another address: %s, not %s", s.Address, r.PaidTo))
	case s.Address != "" && !s.Address.Fits(r.asset()):
		t.Flag(tx, "it was settled to an address that does not fit the asset")
	}
	switch paid := r.paid(amount); {
	case r.Priced != "" && !paid.Equal(r.Priced.Decimal()):
		t.Flag(tx, fmt.Sprintf("it was settled for %s, where %s was authorized", paid, r.Priced))
	case paid.GreaterThan(r.owed().Decimal()):
		t.Flag(tx, "it was settled for more than was asked")
	}
	if s.SettlementID.Check(s.Address.IsBank() || r.asset().IsFiat()) != nil {
		t.Flag(tx, "the settlement id names no transaction on a chain")
	} else if !r.paidOnItsChain(s.SettlementID) {
		t.Flag(tx, "the settlement id names a transaction on another chain than the asset's")
	}
}

func (r *record) paidOnItsChain(id tap.SettlementID) bool {
	if r.asset() == "" && r.SupportedAssets != nil {
		return slices.ContainsFunc(r.SupportedAssets, func(p tap.Price) bool { return id.Fits(p.Asset()) })
	}
	return id.Fits(r.asset())
}

// settleAgain takes a later report. Of two amounts the larger stands, and no amount means all of it.
func (r *record) settleAgain(tx *state.Tx, id tap.SettlementID, amount tap.Amount) {
	t := r.Common()
	if id != "" && r.SettlementID != "" && id != r.SettlementID {
		t.Flag(tx, fmt.Sprintf("a second Settle names another settlement: there are %s and %s", r.SettlementID, id))
	}
	// The first that was sent stands, so that both nodes show the same.
	for _, s := range slices.Backward(tap.ReadRefund(r.statements()).Settles) {
		r.SettlementID = cmp.Or(s.SettlementID, r.SettlementID)
	}
	if r.paid(amount).GreaterThan(r.paid(r.SettledAmount)) {
		t.Flag(tx, "a second Settle raises the amount that was settled")
		r.SettledAmount = amount
	}
}

// asked returns the request's amount in the asset that settles it, or "" if it gives none.
func (r *record) asked() tap.Amount {
	if r.Asset != "" {
		return r.Amount
	}
	for _, price := range r.SupportedAssets {
		if price.Asset().Same(r.asset()) {
			return price.Amount
		}
	}
	return ""
}

// owed is what a Settle's amount is measured against.
func (r *record) owed() tap.Amount { return cmp.Or(r.Priced, r.asked(), r.Amount) }

func (r *record) paid(amount tap.Amount) decimal.Decimal { return cmp.Or(amount, r.owed()).Decimal() }
