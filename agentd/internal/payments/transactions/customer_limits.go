package transactions

import (
	"cmp"
	"time"

	"github.com/shopspring/decimal"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/customers"
	"github.com/peeragent/agentd/agentd/internal/payments/ledger"
	"github.com/peeragent/agentd/agentd/internal/payments/rates"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/protocols/tap"
)

// payer returns the id of the party whose money this node guards in the transaction, or "".
func (r *record) payer(tx *state.Tx) string {
	switch {
	case r.Role != api.Authorizer || r.Parent != "":
		return ""
	case r.Connection != "":
		c, _ := connections.Peek(tx, r.Connection)
		return c.Payer()
	case r.seats().Own == tap.Payer:
		return r.Originator.ID
	}
	return ""
}

// limited returns a payer's record, if it has limits.
func limited(tx *state.Tx, payer string) (customers.Customer, bool) {
	if payer == "" {
		return customers.Customer{}, false
	}
	customer, _ := customers.Find(tx, payer)
	return customer, customer.Limits.Any()
}

// judgeCustomer adds the payer's own limits to a verdict. stated is the operator's
// figure for the value, in the currency of the connection's limits if it has any.
func (v *verdict) judgeCustomer(tx *state.Tx, payer string, constraints tap.Constraints, stated tap.Amount) {
	customer, ok := limited(tx, payer)
	if !ok || v.Checks.Reason() != "" {
		return
	}
	limits := customer.Limits
	valuation, missing := constraints.Value(v.chosen, limits.Currency, rates.In(tx, limits.Currency))
	if stated != "" {
		figure, currency := stated.Decimal(), limits.Currency
		if v.Valuation != nil { // It is the stated figure, unless a rate gave a higher one.
			figure, currency = v.Valuation.Value, v.Valuation.Currency
		}
		value, converted := convert(tx, figure, string(currency), limits.Currency)
		switch {
		case converted:
			missing = ""
		case missing != "":
			missing = string(currency)
		}
		if value.GreaterThan(valuation.Value) {
			valuation = tap.Valuation{Value: value, Currency: limits.Currency, Source: "operator"}
		}
	}
	usage := customer.Used(tx, tx.Now)
	checks := limits.Check(valuation.Value, usage)
	if missing != "" && checks.Reason() == "" { // What is known of the value may already be too much.
		v.unvalued = cmp.Or(v.unvalued, missingRate{missing, limits.Currency})
		return
	}
	v.Customer = &api.CustomerDecision{Reference: customer.Reference, Limits: limits, Valuation: valuation, Usage: usage}
	for _, check := range checks {
		// A failed check's words go to the peer, which must not learn the limit or what others spent.
		name := "customer's " + check.Name
		v.Checks.Add(name, check.Passed, "is within the "+name, "it would exceed the "+name)
	}
}

// convert values an amount of a unit at today's rate. With no usable rate it gives zero.
func convert(tx *state.Tx, amount decimal.Decimal, unit string, to tap.Currency) (decimal.Decimal, bool) {
	if unit == string(to) {
		return amount, true
	}
	price, ok := rates.In(tx, to)(unit)
	if !ok {
		return decimal.Zero, false
	}
	return amount.Mul(price.Decimal()), true
}

// unreconciled returns the payer's connections with other peers that are on hold. After
// a restore, the payer's totals lack what was spent with a peer until that peer has shown it.
func unreconciled(tx *state.Tx, payer, peerID string) (held []connections.Connection) {
	customer, ok := limited(tx, payer)
	if !ok || !customer.Counts(tx, tx.Now) || threads.Holds.Index().IsEmpty(tx) {
		return nil
	}
	for _, c := range connections.OfPayer(tx, payer) {
		if c.Inner.PeerID != peerID && c.State == tap.Authorized && c.Common().Held(tx) {
			held = append(held, c)
		}
	}
	return held
}

// payerReconciled is [threads.Thread.Reconciled] for the payer's other connections.
func (r *record) payerReconciled(tx *state.Tx) error {
	for _, c := range unreconciled(tx, r.payer(tx), r.Inner.PeerID) {
		if err := c.Common().Reconciled(tx); err != nil {
			return err
		}
	}
	return nil
}

// holdForCustomer gives a transaction that this node let through its hold in the payer's account.
func (r *record) holdForCustomer(tx *state.Tx) {
	if !r.spendingFacts().Authorized {
		return
	}
	payer := r.payer(tx)
	customer, ok := limited(tx, payer)
	if !ok || r.Holds.In(customer.Account) || !customer.Counts(tx, r.spentAt()) {
		return
	}
	if missing := r.hold(tx, customer); missing != "" {
		if r.counts(tx, decimal.New(1, 0)).IsPositive() {
			r.Common().Flag(tx, "it is not counted against the customer's limits: "+noRate(tx, missing, customer.Limits.Currency))
		}
		return
	}
	counted := r.counts(tx, r.Worth[customer.Limits.Currency])
	for _, used := range customer.Used(tx, r.spentAt()) {
		if counted.GreaterThan(used.Left) {
			r.Common().Flag(tx, "with this transaction, the customer is over their limit for that "+string(used.Period))
		}
	}
}

// hold adds a hold in a customer's account, which [record.moveHolds] then fills. It
// returns the unit whose rate it lacks, if it cannot.
func (r *record) hold(tx *state.Tx, customer customers.Customer) (missing string) {
	currency := customer.Limits.Currency
	value, missing := r.spending(tx).value(tx, currency)
	if missing == "" {
		r.noteWorth(currency, value)
		r.Holds = append(r.Holds, ledger.Hold{Account: customer.Account, At: r.spentAt(), Value: value})
	}
	return missing
}

// moveHolds is [Service.reserve] for every account but the connection's.
func (r *record) moveHolds(tx *state.Tx) {
	r.Holds = r.Holds.Move(tx, func(value decimal.Decimal) decimal.Decimal { return r.counts(tx, value) })
}

// counts returns how much of the transaction's value counts against limits.
func (r *record) counts(tx *state.Tx, value decimal.Decimal) decimal.Decimal {
	peer, _ := peers.Peek(tx, r.Inner.PeerID)
	believeSpender := r.Role == api.Authorizer && peer.BelieveReleases && !r.Kept
	reservation := r.Reservation
	reservation.Value = value
	return reservation.Held(r.spendingFacts(), r.owed(), r.SettledAmount, believeSpender)
}

// spendingFacts takes it as an authorization that this node paid without sending one.
func (r *record) spendingFacts() tap.Facts {
	facts := r.Inner.Facts
	if facts.Waived && r.Role == api.Authorizer && r.Connection == "" && r.seats().Own == tap.Payer {
		facts.Authorized = true
	}
	return facts
}

// spentAt returns when this node let the transaction through.
func (r *record) spentAt() time.Time {
	if r.Inner.Facts.Authorized && r.Decision != nil {
		return r.Decision.Time
	}
	for _, step := range r.History {
		if step.What == string(tap.KindSettle) {
			return step.Time
		}
	}
	return r.Created
}

func (r *record) noteWorth(currency tap.Currency, value decimal.Decimal) {
	if !value.IsPositive() {
		return
	}
	if r.Worth == nil {
		r.Worth = worth{}
	}
	r.Worth[currency] = value
}

// reserveForCustomer keeps the value that the customer's limits were checked with. An
// Authorize with no other value states it, so that it can be recovered after a restore.
func (r *record) reserveForCustomer(decision *api.CustomerDecision, reply *tap.Reply) {
	if decision == nil {
		return
	}
	value, currency := decision.Valuation.Value, decision.Valuation.Currency
	r.noteWorth(currency, value)
	amount, err := tap.ParseAmount(value.RoundCeil(tap.MaxDigits).String())
	if err == nil && reply.Value.Amount == "" {
		reply.Value = tap.Money{Amount: amount, Currency: currency}
	}
}
