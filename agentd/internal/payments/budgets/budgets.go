// Package budgets bounds what this node's own agents, API keys and delegations may
// send. Each of those is a holder, and its budget is an account in the ledger.
package budgets

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/base/timers"
	"github.com/peeragent/agentd/agentd/internal/payments/ledger"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/protocols/tap"
)

const (
	table    state.Table[budget] = "budgets" // holder
	timerEnd timers.Kind         = "budget-end"

	mostPayees = 256
)

type budget struct {
	Limits        tap.Limits    `json:"limits,omitzero"`
	Beneficiaries []string      `json:"beneficiaries,omitempty"`
	Addresses     []tap.Address `json:"addresses,omitempty"`
	// Account is its id in the ledger, where it is kept in Currency. Both outlast a change of the limits.
	Account  string       `json:"account,omitempty"`
	Currency tap.Currency `json:"currency,omitempty"`
}

// OfKey returns the holder that an API key is.
func OfKey(name string) string { return "key:" + name }

// OfAgent returns the holder that an agent is.
func OfAgent(id string) string { return "agent:" + id }

// OfDelegation returns the holder that a delegation is.
func OfDelegation(chainID string) string { return "delegation:" + chainID }

// Timers adds the package's timer to handlers.
func Timers(handlers timers.Handlers) { handlers[timerEnd] = drop }

// Has reports whether a holder has a budget.
func Has(tx *state.Tx, holder string) bool { return table.Has(tx, holder) }

// Get returns a holder's budget with what is left of it, or nil if it has none.
func Get(tx *state.Tx, holder string) *api.Budget {
	b, ok := table.Get(tx, holder)
	if !ok {
		return nil
	}
	return &api.Budget{
		Limits: b.Limits, Beneficiaries: b.Beneficiaries, Addresses: b.Addresses,
		Usage: ledger.Used(tx, b.Account, b.Limits, tx.Now),
	}
}

// OfSpender returns the budgets that the transaction's spender spends from.
func OfSpender(tx *state.Tx) []api.HeldBudget {
	held := []api.HeldBudget{}
	for _, holder := range tx.Spender.Holders {
		if b := Get(tx, holder); b != nil {
			held = append(held, api.HeldBudget{Holder: holder, Budget: *b})
		}
	}
	return held
}

// Check fails unless a holder with the given scopes can have a budget.
func Check(in api.Budget, scopes []string) error {
	switch {
	case slices.Contains(scopes, string(access.Admin)):
		return fault.InvalidAt("budget", "the scope admin could lift a budget; give tx:send instead")
	case in.Limits.Any() && in.Limits.Currency == "":
		return fault.InvalidMember("budget.limits.currency", "is needed with a limit")
	case !in.Limits.Any() && in.Limits.Currency != "":
		return fault.InvalidMember("budget.limits.currency", "needs a limit beside it")
	case !in.Limits.Any() && in.Beneficiaries == nil && in.Addresses == nil:
		return fault.InvalidAt("budget", "a budget needs a limit, or a list of beneficiaries or addresses")
	case !fitsList(in.Beneficiaries) || !fitsList(in.Addresses):
		return fault.InvalidAt("budget", "a list of payees has from 1 to %d entries", mostPayees)
	}
	for _, id := range in.Beneficiaries {
		scheme, rest, _ := strings.Cut(id, ":")
		if scheme == "" || rest == "" || len(id) > did.MaxLength {
			return fault.InvalidAt("budget.beneficiaries", "%.80q is not a DID or another IRI, such as mailto:ana@example.com", id)
		}
	}
	return nil
}

func fitsList[T any](list []T) bool { return list == nil || (len(list) > 0 && len(list) <= mostPayees) }

// Set replaces the budget of a holder with the given scopes or, if in is nil, removes it.
func Set(tx *state.Tx, holder string, scopes []string, in *api.Budget) error {
	before, had := table.Get(tx, holder)
	if in == nil {
		if had {
			drop(tx, holder)
			events.Append(tx, "budget.removed", holder, nil)
		}
		return nil
	}
	if err := Check(*in, scopes); err != nil {
		return err
	}
	b := budget{Limits: in.Limits, Beneficiaries: in.Beneficiaries, Addresses: in.Addresses}
	b.Account, b.Currency = before.Account, before.Currency
	switch {
	case !b.Limits.Any():
	case b.Account == "":
		b.Account, b.Currency = ledger.Open(tx), b.Limits.Currency
	case b.Currency != b.Limits.Currency:
		return fault.Conflict("what was spent is counted in %s; to start afresh in %s, remove the budget first",
			b.Currency, b.Limits.Currency)
	}
	table.Put(tx, holder, b)
	events.Append(tx, "budget.set", holder, b.summary())
	return nil
}

// summary counts the payees, since an event names no party.
func (b budget) summary() events.Data {
	data := events.Data{"payees": strconv.Itoa(len(b.Beneficiaries) + len(b.Addresses))}
	for name, limit := range map[string]tap.Amount{
		"per_transaction": b.Limits.PerTransaction, "per_day": b.Limits.PerDay, "per_week": b.Limits.PerWeek,
		"per_month": b.Limits.PerMonth, "per_year": b.Limits.PerYear,
	} {
		if limit != "" {
			data[name], data["currency"] = string(limit), string(b.Currency)
		}
	}
	return data
}

// EndAfter deletes a holder's budget a day after the holder expires. By then no request of its can be under way.
func EndAfter(tx *state.Tx, holder string, expires time.Time) {
	timerEnd.Set(tx, holder, expires.Add(24*time.Hour))
}

func drop(tx *state.Tx, holder string) {
	if b, _ := table.Get(tx, holder); b.Account != "" {
		ledger.Close(tx, b.Account)
	}
	table.Delete(tx, holder)
}
