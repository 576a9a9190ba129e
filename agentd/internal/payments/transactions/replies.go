package transactions

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/rates"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/tap"
)

// Load implements [threads.Keeper].
func (s *Service) Load(tx *state.Tx, id string) (threads.Record, bool) {
	l := &loaded{service: s}
	return l, state.Load(tx, table, id, &l.record)
}

// loaded is a transaction as the router sees it.
type loaded struct {
	service *Service
	record
	before progress // ahead of the reply that is being heard
}

func (l *loaded) Save(tx *state.Tx) {
	l.service.save(tx, &l.record)
	answered.Give(tx, l.ID, &l.record)
}

func (l *loaded) Bound(*state.Tx) {}

func (l *loaded) Hear(tx *state.Tx, h threads.Hearing) error {
	if l.Erased {
		h.Address, h.Reason = "", ""
	}
	by := l.service.speakerOf(tx, &l.record, h)
	if err := l.admit(tx, by, h); err != nil {
		return err
	}
	l.before = l.progress(h.Before)
	if h.Kind == tap.KindUpdateParty {
		return l.hearPartyUpdate(tx, by, h)
	}
	if err := l.takePresentations(tx, h, by.side); err != nil || h.Kind == tap.KindPresentation {
		return err
	}
	if tap.KindOf(h.Message.Type) == tap.KindTransfer {
		l.takeTransfer(tx, by, h)
	} else {
		l.take(tx, by, h.Message, h.Reply, h.At)
	}
	return nil
}

// admit refuses a reply before it has any effect. The money has moved by the time of
// a Settle, so that is recorded whatever is wrong with it.
func (r *record) admit(tx *state.Tx, by speaker, h threads.Hearing) error {
	switch {
	case h.Kind == tap.KindRevert && by.third && r.Role != api.ThirdAgent:
		return wire.Refuse(wire.CodeInvalid, "a third agent cannot ask for a refund; the agent that it acts for can")
	case h.Kind == tap.KindRevert && r.reverts() >= mostReverts:
		return wire.Refuse(wire.CodeLimit, "a transaction may have %d requests for a refund", mostReverts)
	case h.Kind == tap.KindSettle || h.Kind == tap.KindRevert || h.Revert != "" || r.decides(by):
		return nil
	case h.Kind == tap.KindAuthorize && r.Inner.Facts.Reverted:
		return nil // It may give a refund's address, which no connection limits.
	}
	c, _ := connections.Peek(tx, r.Connection)
	if forbidden := c.Constraints.CheckAddresses(append(tap.SettlementAddresses(h.Agents), h.Address)...).Reason(); forbidden != "" {
		return wire.Refuse(wire.CodeInvalid, "%s", forbidden)
	}
	return nil
}

// take applies a reply, whoever made it. The router has already recorded a Reject,
// a Cancel or a change of agents in the thread's common part.
func (r *record) take(tx *state.Tx, by speaker, m *didcomm.Message, reply *tap.Reply, at time.Time) {
	if r.noteStatement(tx, by, m, reply) {
		return
	}
	c, _ := connections.Peek(tx, r.Connection)
	switch reply.Kind {
	case tap.KindAuthorize:
		r.assent(by)
		r.takeAuthorize(tx, &c, by, reply)
	case tap.KindSettle:
		r.Inner.Facts.Waived = r.Inner.Facts.Waived || (r.waives(by) && !r.Inner.Facts.Authorized)
		r.settle(tx, &c, reply, at)
		r.doubtSettle(tx, by, reply)
		r.Reservation.SettlementAccepted = r.Reservation.SettlementAccepted || r.decides(by)
	case tap.KindReject, tap.KindCancel:
		r.Reservation.Released = r.Reservation.Released || r.decides(by)
	default:
		if r.NamedBy != "" && tap.SameID(reply.Removed, r.NamedBy) && r.seats().Own == tap.Payee && !r.Given {
			r.SettlementAddress, r.NamedBy = "", "" // This node has not passed on its former custodian's address.
		}
		opened := !by.third && by.own == (r.Role == api.Requester)
		for _, address := range tap.SettlementAddresses(reply.Agents) {
			r.name(tx, address, by.side == tap.Payee || opened)
		}
	}
	r.Kept = r.Kept || by.third // A third agent is not the spender, whose word the operator may believe.
}

// say sends a reply of this node's that decides nothing, and applies it.
func (s *Service) say(tx *state.Tx, r *record, reply *tap.Reply, memo threads.Memo) {
	r.take(tx, r.self(), r.Common().SendWith(tx, reply, memo), reply, tx.Now)
}

func (r *record) takeAuthorize(tx *state.Tx, c *connections.Connection, by speaker, reply *tap.Reply) {
	decides, seats := r.decides(by), r.seats()
	relayed := r.Role == api.ThirdAgent && !by.third && !by.own
	if decides && !r.Inner.Facts.Authorized && !r.Cleared && reply.Asset != "" && !reply.Asset.Same(r.SettlementAsset) {
		r.SettlementAsset = "" // The amount goes with the decider's asset, whatever another agent picked.
	}
	if by.side == tap.Payer || relayed {
		r.pick(tx, reply.Asset)
	}
	if decides {
		r.authorized(tx, c, reply)
	} else if by.side == seats.Deciding.Other() {
		r.Inner.Facts.Seconded = true
	}
	if c.Constraints.CheckAddresses(reply.Address).Reason() != "" {
		r.Common().Flag(tx, "the Authorize names a settlement address that the connection does not allow")
		return
	}
	listed := decides && c.Constraints.AllowedSettlementAddresses != nil
	unnamed := r.SettlementAddress == ""
	r.name(tx, reply.Address, by.side == tap.Payee || relayed || listed)
	if unnamed && r.SettlementAddress != "" {
		r.NamedBy = by.did
	}
}

// pick takes the payer's choice of asset. The first stands.
func (r *record) pick(tx *state.Tx, asset tap.Asset) {
	supports := func(p tap.Price) bool { return p.Asset().Same(asset) }
	switch standing := cmp.Or(r.Asset, r.SettlementAsset); {
	case asset == "" || asset.Same(standing):
	case standing != "":
		r.Common().Flag(tx, fmt.Sprintf("the payer's side named another asset, %s; the first stands", asset))
	case r.SupportedAssets != nil && !slices.ContainsFunc(r.SupportedAssets, supports):
		r.Common().Flag(tx, fmt.Sprintf("the payer's side picked %s, which the Payment does not support", asset))
	default:
		r.SettlementAsset = asset
	}
}

// price takes the amount that an Authorize states. It cannot raise what the request says.
func (r *record) price(tx *state.Tx, amount tap.Amount) {
	r.Priced = amount
	if asked := r.asked(); asked != "" && amount.Decimal().GreaterThan(asked.Decimal()) {
		r.Priced = asked
	}
	if expected := cmp.Or(r.asked(), r.Amount); !amount.Decimal().Equal(expected.Decimal()) {
		r.Common().Flag(tx, fmt.Sprintf("%s was authorized, where %s was asked", amount, expected))
	}
}

// authorized takes the other side's authorization. The requester keeps a
// ledger too, by the authorizer's figure or its own rate, but only to warn by.
func (r *record) authorized(tx *state.Tx, c *connections.Connection, reply *tap.Reply) {
	if !r.Inner.Facts.Authorized && !r.Cleared && reply.Amount != "" {
		r.price(tx, reply.Amount)
	}
	r.expireAt(tx, reply.Expiry.Time)
	if limits := c.InForce(); limits.Any() && r.Reservation.Value.IsZero() {
		r.Reservation.Value, r.ReservedAt = reply.Value.Amount.Decimal(), tx.Now
		if reply.Value.Currency != limits.Currency {
			v := choose(tx, r.terms(), c.Constraints)
			valuation, _ := c.Constraints.Value(v.chosen, limits.Currency, rates.In(tx, limits.Currency))
			r.Reservation.Value = valuation.Value
		}
	}
	r.Inner.Facts.Authorized = true
}
