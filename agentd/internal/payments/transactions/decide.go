package transactions

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/rates"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/protocols/tap"
)

// A verdict is what the rules say of a transaction now.
type verdict struct {
	api.Decision
	// unvalued says which rate is missing, if the limits could not be checked.
	unvalued string
}

// judge applies a connection's constraints. stated is the operator's own
// figure for the value, which like the sender's can only raise it.
func (s *Service) judge(tx *state.Tx, t *tap.Transaction, c *connections.Connection, stated tap.Amount) verdict {
	v := verdict{Decision: api.Decision{Time: tx.Now}}
	v.Checks.Add("connection", c.State == tap.Authorized, "is authorized", "the connection is "+string(c.State))
	if c.State != tap.Authorized {
		return v
	}
	v.Checks = append(v.Checks, c.Constraints.Check(t, c.Principal, s.RequirePurpose)...)
	limits := c.Constraints.Limits
	if !limits.Any() {
		return v
	}
	valuation, missing := c.Constraints.Value(t, limits.Currency, rates.In(tx, limits.Currency))
	if stated != "" {
		if missing = ""; stated.Decimal().GreaterThan(valuation.Value) {
			valuation = tap.Valuation{Value: stated.Decimal(), Currency: limits.Currency, Source: "operator"}
		}
	}
	v.Usage = c.Used(tx, tx.Now)
	withinLimits := limits.Check(valuation.Value, v.Usage)
	if missing != "" && withinLimits.Reason() == "" { // What is known of the value may already be too much.
		v.unvalued = noRate(missing, limits.Currency)
		return v
	}
	if v.Valuation = &valuation; v.Checks.Reason() == "" {
		v.Checks = append(v.Checks, withinLimits...)
	}
	return v
}

func noRate(unit string, currency tap.Currency) string {
	return fmt.Sprintf("there is no usable rate for %s in %s; run `agentd rate set %s %s PRICE`", unit, currency, unit, currency)
}

// review says why a transaction that fits must still wait for a person, or is "".
func (s *Service) review(tx *state.Tx, t *tap.Transaction, c *connections.Connection) string {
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
		return noRate(missing, threshold.Currency)
	case valuation.Value.GreaterThan(threshold.Amount.Decimal()):
		return fmt.Sprintf("%s %s is above the review threshold of %s", valuation.Value, threshold.Currency, threshold.Amount)
	}
	return ""
}

// obstacle says why a transaction that breaks no rule must wait for a person, or is "".
func (s *Service) obstacle(tx *state.Tx, r *record, c *connections.Connection, v verdict) string {
	_, open := s.destination(r, c.Constraints, "")
	return cmp.Or(v.unvalued, s.review(tx, r.terms(), c), open)
}

// decide authorizes or rejects a new transaction on a connection, or leaves it for a person.
func (s *Service) decide(tx *state.Tx, r *record, c *connections.Connection) {
	v := s.judge(tx, r.terms(), c, "")
	r.Decision = &v.Decision
	if reason := v.Checks.Reason(); reason != "" {
		s.end(tx, r, tap.KindReject, reason, true)
	} else if wait := s.obstacle(tx, r, c, v); wait != "" {
		r.Reason = "waits for a person: " + wait
	} else {
		s.authorize(tx, r, c.Constraints, v, "")
	}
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
	if price, ok := constraints.SettlementPrice(r.terms()); ok && r.Asset == "" {
		r.SettlementAsset, _ = tap.ParseAsset(price.Unit) // A price in a currency names no asset.
		reply.Asset, reply.Amount, r.Priced = r.SettlementAsset, price.Amount, price.Amount
	}
	reply.Address, _ = s.destination(r, constraints, address)
	r.SettlementAddress = cmp.Or(reply.Address, r.SettlementAddress)
	reply.Expiry = r.Expiry
	limit := tx.Now.Add(s.AuthorizationLifetime).Truncate(time.Second)
	if s.AuthorizationLifetime > 0 && (r.Expiry.IsZero() || limit.Before(r.Expiry.Time)) {
		reply.Expiry.Time = limit
	}
	r.expireAt(tx, reply.Expiry.Time)
	r.answer(tx, reply, threads.Memo{})
}

// expireAt sets when the authorization ends, unless that is zero or already set.
func (r *record) expireAt(tx *state.Tx, at time.Time) {
	if r.AuthorizationExpires.IsZero() && !at.IsZero() {
		r.AuthorizationExpires = at
		timerExpiry.Set(tx, r.ID, at)
	}
}

// destination returns the address that an Authorize names, if any. given is a
// person's choice. Under a list of addresses the destination may not stay open,
// and open then says so.
func (s *Service) destination(r *record, constraints tap.Constraints, given tap.Address) (address tap.Address, open string) {
	if address = cmp.Or(given, s.configuredAddress(r, constraints)); address != "" || constraints.AllowedSettlementAddresses == nil {
		return address, ""
	}
	price, _ := constraints.SettlementPrice(r.terms())
	fits := func(a tap.Address) bool { return a != "" && a.Fits(tap.Asset(price.Unit)) }
	if slices.ContainsFunc(append(r.terms().Addresses(), r.SettlementAddress), fits) {
		return "", ""
	}
	listed := slices.DeleteFunc(slices.Clone(constraints.AllowedSettlementAddresses), func(a tap.Address) bool { return !fits(a) })
	if len(listed) == 1 {
		return listed[0], ""
	}
	return "", "it names no settlement address, and the connection pays only listed ones; approve it with --address"
}

// configuredAddress returns the operator's address on the transaction's chain,
// if the transaction names none itself and the connection allows it.
func (s *Service) configuredAddress(r *record, constraints tap.Constraints) tap.Address {
	if len(s.SettlementAddresses) == 0 || len(r.terms().Addresses()) > 0 {
		return ""
	}
	i := slices.IndexFunc(s.SettlementAddresses, func(a tap.Address) bool {
		return a.Chain() == cmp.Or(r.Asset, r.SettlementAsset).Chain() && constraints.CheckAddresses(a).Reason() == ""
	})
	if i < 0 {
		return ""
	}
	return s.SettlementAddresses[i]
}

// end rejects or cancels from this side. release is whether whoever does so has
// the right to decide, without which a reservation stays.
func (s *Service) end(tx *state.Tx, r *record, kind tap.Kind, reason string, release bool) {
	reply := &tap.Reply{Kind: kind, Reason: reason}
	if kind == tap.KindCancel {
		switch reply.By = "originator"; {
		case r.Kind == tap.KindPayment && r.Role == api.Requester:
			reply.By = "merchant"
		case r.Kind == tap.KindPayment:
			reply.By = "customer"
		}
	}
	r.Common().End(kind, reason)
	r.free(release)
	r.answer(tx, reply, threads.Memo{Released: r.Reservation.Released && r.Inner.Facts.Authorized})
}

// free gives the reservation back when the authorizing side ends a transaction by right.
// Ending what looks pending frees nothing, should a forgotten authorization come back.
func (r *record) free(byRight bool) {
	byRight = byRight && r.Inner.Facts.Authorized
	if r.Role == api.Authorizer {
		r.Reservation.Released = r.Reservation.Released || byRight
		r.Kept = r.Kept || !byRight
	}
}

// accept is [record.free] for what a settlement left unspent.
func (r *record) accept(byRight bool) {
	if r.Role == api.Authorizer {
		r.Reservation.SettlementAccepted = r.Reservation.SettlementAccepted || byRight
		r.Kept = r.Kept || !byRight
	}
}
