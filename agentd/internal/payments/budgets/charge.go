package budgets

import (
	"net/http"
	"slices"

	"github.com/shopspring/decimal"

	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/assets"
	"github.com/peeragent/agentd/agentd/internal/payments/ledger"
	"github.com/peeragent/agentd/agentd/internal/payments/rates"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/protocols/tap"
)

// The codes with which a budget refuses a transaction.
const (
	CodeOver   = "over_budget"
	CodePayee  = "payee_not_allowed"
	CodeNoRate = "no_rate"
)

func refuse(code, holder, format string, args ...any) error {
	e := fault.New(http.StatusUnprocessableEntity, code, format, args...)
	e.Detail = "the budget of " + holder + " refuses it: " + e.Detail
	return e
}

var errUnreconciled = fault.New(http.StatusServiceUnavailable, "unreconciled",
	"this node was restored, and cannot tell what is left of a budget until it has reconciled with its peers; "+
		"try again, or see `agentd peer unreconciled`")

// Charge checks a transaction against every budget of the spender, and returns its holds
// in them. address is the settlement address that the spender named, if any.
func Charge(tx *state.Tx, t *tap.Transaction, address tap.Address) (ledger.Holds, error) {
	var holds ledger.Holds
	for _, holder := range tx.Spender.Holders {
		b, ok := table.Get(tx, holder)
		if !ok {
			continue
		}
		if reason := b.payeeFault(t.Beneficiary.ID, address); reason != "" {
			return nil, refuse(CodePayee, holder, "%s", reason)
		}
		if !b.Limits.Any() {
			continue
		}
		value, missing := worth(tx, t, b.Currency)
		if missing != "" {
			return nil, refuse(CodeNoRate, holder, "there is no usable rate for %s in %s; the operator can run `agentd rate set %s %s PRICE`",
				assets.Name(tx, missing), b.Currency, assets.Typed(tx, missing), b.Currency)
		}
		usage := ledger.Used(tx, b.Account, b.Limits, tx.Now)
		if reason := b.Limits.Check(value, usage).Reason(); reason != "" {
			return nil, refuse(CodeOver, holder, "%s", reason)
		}
		if len(usage) > 0 && forgetful(tx) {
			return nil, errUnreconciled
		}
		holds = append(holds, ledger.Hold{Account: b.Account, At: tx.Now, Value: value})
	}
	return holds, nil
}

// CheckAddress fails unless every budget of the spender lets it direct money to an address.
func CheckAddress(tx *state.Tx, address tap.Address) error {
	for _, holder := range tx.Spender.Holders {
		if b, _ := table.Get(tx, holder); !b.allowsAddress(address) {
			return refuse(CodePayee, holder, "%s", unlistedAddress)
		}
	}
	return nil
}

const unlistedAddress = "the settlement address is not one that it lists"

// payeeFault says why the budget does not pay a beneficiary at an address, or is "".
func (b budget) payeeFault(beneficiary string, address tap.Address) string {
	listed := slices.ContainsFunc(b.Beneficiaries, func(id string) bool { return tap.SameID(id, beneficiary) })
	switch {
	case b.Beneficiaries != nil && beneficiary == "":
		return "it pays only listed beneficiaries, and none is named"
	case b.Beneficiaries != nil && !listed:
		return "the beneficiary is not one that it lists"
	case b.Beneficiaries == nil && b.Addresses != nil && address == "":
		return "it pays only listed addresses, and none is named"
	case address != "" && !b.allowsAddress(address):
		return unlistedAddress
	}
	return ""
}

// allowsAddress holds a list of beneficiaries to listed addresses too. Otherwise a
// spender could name a listed beneficiary beside an address of its own.
func (b budget) allowsAddress(address tap.Address) bool {
	return (b.Beneficiaries == nil && b.Addresses == nil) || slices.ContainsFunc(b.Addresses, address.Same)
}

// worth values a transaction at the dearest way that it could be settled. If a rate is absent, missing names its unit.
func worth(tx *state.Tx, t *tap.Transaction, currency tap.Currency) (most decimal.Decimal, missing string) {
	narrowed := *t
	for i := range max(1, len(t.SupportedAssets)) {
		narrowed.SupportedAssets = t.SupportedAssets[i:]
		valuation, missing := tap.Constraints{}.Value(&narrowed, currency, rates.In(tx, currency))
		if missing != "" {
			return most, missing
		}
		most = decimal.Max(most, valuation.Value)
	}
	return most, ""
}

// forgetful reports whether a restored node has yet to learn back what it sent some peer.
func forgetful(tx *state.Tx) bool {
	for _, hold := range state.Scan(tx, threads.Holds, state.All()) {
		if !hold.Backup.IsZero() {
			return true
		}
	}
	return false
}
