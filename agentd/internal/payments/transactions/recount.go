package transactions

import (
	"maps"
	"slices"
	"time"

	"github.com/shopspring/decimal"

	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/customers"
	"github.com/peeragent/agentd/agentd/internal/payments/ledger"
	"github.com/peeragent/agentd/agentd/internal/payments/rates"
	"github.com/peeragent/agentd/protocols/tap"
)

// detached keeps what a customer spent in transactions that no longer name them, until
// no period includes it. An entry does not say which transaction or peer it came from.
const detached state.Temporary[spending] = "detached_spending" // party key|random id

// A worth is a transaction's value in each currency that it has been valued in.
type worth map[tap.Currency]decimal.Decimal

// A spending is what is needed to value a transaction in any currency.
type spending struct {
	Day   time.Time `json:"day"`
	Worth worth     `json:"worth,omitempty"`
	// Terms has the amounts alone.
	Terms tap.Transaction `json:"terms"`
	// Share is the part of the value that counted when it was detached.
	Share decimal.Decimal `json:"share"`
}

func (r *record) spending(tx *state.Tx) spending {
	terms := tap.Transaction{Kind: r.Kind, Asset: r.Asset, Currency: r.Currency, Amount: r.Amount, DeclaredValue: r.DeclaredValue}
	if r.Asset == "" && r.SettlementAsset != "" {
		terms.SupportedAssets = []tap.Price{{Unit: string(r.SettlementAsset), Amount: r.Priced}}
	}
	known := worth{}
	if c, _ := connections.Peek(tx, r.Connection); r.Reservation.Value.IsPositive() {
		known[c.InForce().Currency] = r.Reservation.Value
	}
	maps.Copy(known, r.Worth)
	return spending{Day: tap.Day.Start(r.spentAt()), Worth: known, Terms: terms, Share: r.counts(tx, decimal.New(1, 0))}
}

// value returns the stored value in a currency, or else one by today's rates: that
// of the asset, or that of a currency with a stored value. With neither, missing names the asset.
func (s spending) value(tx *state.Tx, currency tap.Currency) (value decimal.Decimal, missing string) {
	if value, ok := s.Worth[currency]; ok {
		return value, ""
	}
	valuation, missing := tap.Constraints{}.Value(&s.Terms, currency, rates.In(tx, currency))
	value = valuation.Value
	if missing == "" {
		return value, ""
	}
	for from, stored := range s.Worth {
		if converted, ok := convert(tx, stored, string(from), currency); ok {
			value, missing = decimal.Max(value, converted), ""
		}
	}
	return value, missing
}

func onConnection(tx *state.Tx, connectionID string) (ids []string) {
	r := state.Prefix(connectionID)
	for _, key := range byConnection.Keys(tx, r, -1) {
		ids = append(ids, key[len(r.Prefix):])
	}
	return ids
}

// Recount implements [customers.Spending].
func (s *Service) Recount(tx *state.Tx, customer customers.Customer) error {
	cannot := func(missing string) error {
		return fault.Conflict("cannot count what the customer has already spent: %s", noRate(tx, missing, customer.Limits.Currency))
	}
	ids := state.OfParty(customer.ID).IDs(tx)
	for _, c := range connections.OfPayer(tx, customer.ID) {
		ids = append(ids, onConnection(tx, c.ID)...)
	}
	slices.Sort(ids)
	for _, id := range slices.Compact(ids) {
		r, _ := table.Get(tx, id)
		if !tap.SameID(r.payer(tx), customer.ID) {
			continue
		}
		if !r.spendingFacts().Authorized || !customer.Counts(tx, r.spentAt()) {
			continue
		}
		if missing := r.hold(tx, customer); missing != "" && r.spending(tx).Share.IsPositive() {
			return cannot(missing)
		}
		r.moveHolds(tx)
		table.Put(tx, id, r)
	}
	var earlier []spending
	for _, spent := range state.ScanTemporary(tx, detached, state.Prefix(state.PartyKey(customer.ID))) {
		if customer.Counts(tx, spent.Day) {
			earlier = append(earlier, spent)
		}
	}
	for _, spent := range earlier {
		value, missing := spent.value(tx, customer.Limits.Currency)
		if missing != "" {
			return cannot(missing)
		}
		ledger.Spend(tx, customer.Account, spent.Day, value.Mul(spent.Share))
	}
	return nil
}

// Detach implements [connections.Transactions].
func (s *Service) Detach(tx *state.Tx, c *connections.Connection) {
	if _, known := customers.Find(tx, c.Payer()); !known {
		return
	}
	for _, id := range onConnection(tx, c.ID) {
		r, _ := table.Get(tx, id)
		r.detach(tx, c.Payer())
	}
}

// detachAlone is [Service.Detach] for a transaction with no connection, which is about to be erased.
func (r *record) detachAlone(tx *state.Tx) {
	payer := r.payer(tx)
	if r.Connection != "" || payer == "" {
		return
	}
	if _, known := customers.Find(tx, payer); known {
		r.detach(tx, payer)
	}
}

func (r *record) detach(tx *state.Tx, payer string) {
	spent := r.spending(tx)
	until := tap.Year.Start(spent.Day).AddDate(1, 0, 7) // A week may span two years.
	if spent.Share.IsPositive() && until.After(tx.Now) {
		detached.Put(tx, state.Key(state.PartyKey(payer), state.NewID()), spent, until)
	}
}
