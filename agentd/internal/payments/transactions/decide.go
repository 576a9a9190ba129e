package transactions

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/assets"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/rates"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/protocols/tap"
)

// A verdict is what the rules say of a transaction now.
type verdict struct {
	api.Decision
	// choice is what a Payment in a currency will settle in.
	choice tap.Choice
	// chosen is the transaction with that asset alone.
	chosen *tap.Transaction
	// unvalued is the rate that is missing, if the limits could not be checked.
	unvalued missingRate
}

// asset returns what the transaction will settle in, if that is known.
func (v verdict) asset() tap.Asset { return cmp.Or(v.chosen.Asset, v.choice.Asset()) }

// choose picks the asset of a Payment in a currency.
func choose(tx *state.Tx, t *tap.Transaction, constraints tap.Constraints) verdict {
	v := verdict{Decision: api.Decision{Time: tx.Now}, chosen: t}
	choice, ok := constraints.Choose(t, tx.Now, rates.All(tx))
	if !ok || t.Asset != "" {
		return v
	}
	v.choice, v.chosen = choice, new(*t)
	v.chosen.SupportedAssets = []tap.Price{choice.Price}
	if choice.Expired {
		v.Checks.Add("price", false, "", "the price in "+choice.Unit+" has expired")
	}
	return v
}

// judge applies a connection's constraints, and its principal's own limits.
// stated is the operator's own
// figure for the value, which like the sender's can only raise it.
func (s *Service) judge(tx *state.Tx, t *tap.Transaction, c *connections.Connection, stated tap.Amount) verdict {
	v := s.judgeConnection(tx, t, c, stated)
	v.judgeCustomer(tx, c.Payer(), c.Constraints, stated)
	return v
}

// judgeConnection is [Service.judge] by the connection alone.
func (s *Service) judgeConnection(tx *state.Tx, t *tap.Transaction, c *connections.Connection, stated tap.Amount) verdict {
	v := choose(tx, t, c.Constraints)
	var connection tap.Checks
	connection.Add("connection", c.State == tap.Authorized, "is authorized", "the connection is "+string(c.State))
	if c.State == tap.Authorized && c.Paused {
		connection.Add("pause", false, "", "the connection is paused")
	}
	if connection.Reason() != "" {
		v.Checks = connection
		return v
	}
	v.Checks = slices.Concat(connection, v.Checks, c.Constraints.Check(v.chosen, c.Principal, s.RequirePurpose))
	limits := c.InForce()
	if !limits.Any() {
		return v
	}
	valuation, missing := c.Constraints.Value(v.chosen, limits.Currency, rates.In(tx, limits.Currency))
	if stated != "" {
		missing = ""
		if stated.Decimal().GreaterThan(valuation.Value) {
			valuation = tap.Valuation{Value: stated.Decimal(), Currency: limits.Currency, Source: "operator"}
		}
	}
	v.Usage = c.Used(tx, tx.Now)
	withinLimits := limits.Check(valuation.Value, v.Usage)
	if missing != "" && withinLimits.Reason() == "" { // What is known of the value may already be too much.
		v.unvalued = missingRate{missing, limits.Currency}
		return v
	}
	v.Valuation = &valuation
	if v.Checks.Reason() == "" {
		v.Checks = append(v.Checks, withinLimits...)
	}
	return v
}

// unpriced says why only a person can pick the asset, or is "".
func (v verdict) unpriced() string {
	if !v.choice.Unpriced {
		return ""
	}
	return fmt.Sprintf("it gives no price in %s, which is not one for one with %s; to pay %s at this node's rate, approve it with --asset",
		v.choice.Unit, v.chosen.Currency, v.choice.Amount)
}

const noUsableRate = "there is no usable rate"

// A missingRate is a unit that has no usable rate in a currency. The zero one is none.
type missingRate struct {
	unit string
	in   tap.Currency
}

func (m missingRate) words(tx *state.Tx) string {
	if m.unit == "" {
		return ""
	}
	return noRate(tx, m.unit, m.in)
}

func noRate(tx *state.Tx, unit string, currency tap.Currency) string {
	return fmt.Sprintf("%s for %s in %s; run `agentd rate set %s %s PRICE`",
		noUsableRate, unit, currency, assets.Typed(tx, unit), currency)
}

// review says why a transaction that fits must still wait for a person, or is "".
func (s *Service) review(tx *state.Tx, t *tap.Transaction, c *connections.Connection) string {
	if held := unreconciled(tx, c.Payer(), c.Inner.PeerID); len(held) > 0 {
		return "the customer's totals may be out of date until this node has reconciled the connection " + held[0].ID
	}
	threshold := s.ReviewAbove
	if c.ReviewAbove != "" {
		threshold = tap.Money{Amount: c.ReviewAbove, Currency: c.Constraints.Limits.Currency}
	}
	if threshold.Amount == "" {
		return ""
	}
	valuation, missing := c.Constraints.Value(t, threshold.Currency, rates.In(tx, threshold.Currency))
	switch {
	case missing != "":
		return noRate(tx, missing, threshold.Currency)
	case valuation.Value.GreaterThan(threshold.Amount.Decimal()):
		return fmt.Sprintf("%s %s is above the review threshold of %s", valuation.Value, threshold.Currency, threshold.Amount)
	}
	return ""
}

// obstacle says why a transaction that breaks no rule must wait for a person, or is "".
func (s *Service) obstacle(tx *state.Tx, r *record, c *connections.Connection, v verdict) string {
	_, open := r.listedAddress(c.Constraints, v.asset())
	return cmp.Or(v.unvalued.words(tx), v.unpriced(), r.invoiceDoubt(tx), s.review(tx, v.chosen, c), open)
}

// decide authorizes or rejects a pending transaction on a connection, or leaves it to wait.
func (s *Service) decide(tx *state.Tx, r *record, c *connections.Connection) {
	v := s.judge(tx, r.terms(), c, "")
	r.Decision = &v.Decision
	if reason := v.Checks.Reason(); reason != "" {
		s.reject(tx, r, v.Checks.Code(), reason)
		return
	}
	held, obstacle := s.heldByPolicy(tx, r), s.obstacle(tx, r, c, v)
	r.Retry = held != ""
	if r.Reason = waitsFor(obstacle, held); r.Reason == "" {
		s.authorize(tx, r, c.Constraints, v, "")
	}
}

// waitsFor words why a transaction needs a person, and which policies hold it. It is "" if neither does.
func waitsFor(obstacle, held string) string {
	var causes []string
	if obstacle != "" {
		causes = append(causes, "waits for a person: "+obstacle)
	}
	if held != "" {
		causes = append(causes, "waits until a policy is met: "+held)
	}
	return strings.Join(causes, "; it also ")
}

// authorize records and sends an authorization. Saving the record then reserves its value.
func (s *Service) authorize(tx *state.Tx, r *record, constraints tap.Constraints, v verdict, address tap.Address) {
	r.Decision, r.Inner.Facts.Authorized = &v.Decision, true
	reply := &tap.Reply{Kind: tap.KindAuthorize}
	if v.Valuation != nil {
		r.Reservation.Value, r.ReservedAt = v.Valuation.Value, tx.Now
		if amount, err := tap.ParseAmount(v.Valuation.Value.RoundCeil(tap.MaxDigits).String()); err == nil {
			reply.Value = tap.Money{Amount: amount, Currency: v.Valuation.Currency}
		}
	}
	r.reserveForCustomer(v.Customer, reply)
	if v.choice.Unit != "" {
		reply.Asset, reply.Amount = v.choice.Asset(), v.choice.Amount
		r.SettlementAsset, r.Priced = reply.Asset, reply.Amount
	}
	if r.seats().Own == tap.Payee {
		reply.Address, r.Given = cmp.Or(address, s.ownAddress(tx, r, constraints)), true
	} else {
		listed, _ := r.listedAddress(constraints, v.asset())
		reply.Address = cmp.Or(address, listed)
	}
	r.name(tx, reply.Address, true)
	reply.Expiry = r.Expiry
	limit := tx.Now.Add(s.AuthorizationLifetime).Truncate(time.Second)
	if s.AuthorizationLifetime > 0 && (r.Expiry.IsZero() || limit.Before(r.Expiry.Time)) {
		reply.Expiry.Time = limit
	}
	r.expireAt(tx, reply.Expiry.Time)
	r.answer(tx, reply, threads.Memo{})
	if r.Untold {
		r.Untold = false
		r.Common().Send(tx, &tap.Reply{Kind: tap.KindSettle, SettlementID: r.SettlementID, Address: r.PaidTo, Amount: r.SettledAmount})
	}
}

// expireAt sets when the authorization ends, unless that is zero or already set.
func (r *record) expireAt(tx *state.Tx, at time.Time) {
	if r.AuthorizationExpires.IsZero() && !at.IsZero() {
		r.AuthorizationExpires = at
		timerExpiry.Set(tx, r.ID, at)
	}
}
