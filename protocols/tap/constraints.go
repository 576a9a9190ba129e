package tap

import (
	"fmt"
	"slices"
	"strings"
)

// Constraints bound what a connection may be used for (TAIP-15). A nil list
// allows anything, and an empty one allows nothing.
type Constraints struct {
	Purposes                   []Purpose `json:"purposes,omitzero"`
	CategoryPurposes           []Purpose `json:"categoryPurposes,omitzero"`
	Limits                     Limits    `json:"limits,omitzero"`
	AllowedBeneficiaries       []Party   `json:"allowedBeneficiaries,omitzero"`
	AllowedAssets              []Asset   `json:"allowedAssets,omitzero"`
	AllowedSettlementAddresses []Address `json:"allowedSettlementAddresses,omitzero"`
}

// A Check is one rule applied to one transaction.
type Check struct {
	Name   string `json:"name"`
	Passed bool   `json:"passed"`
	// Detail says in plain words what was compared.
	Detail string `json:"detail,omitempty"`
}

// Checks are the rules applied to a transaction, in order.
type Checks []Check

// Add records a check. failure is the detail if it did not pass.
func (c *Checks) Add(name string, passed bool, success, failure string) {
	if !passed {
		success = failure
	}
	*c = append(*c, Check{name, passed, success})
}

// Reason says why the transaction fails, or is "" if it passed every check.
func (c Checks) Reason() string {
	var reasons []string
	for _, check := range c {
		if !check.Passed {
			reasons = append(reasons, check.Detail)
		}
	}
	return strings.Join(reasons, "; ")
}

const purposeRequired = "a purpose is required"

// Check applies every constraint but the limits. A missing purpose passes,
// as TAIP-15 has it, unless requirePurpose is set.
func (c Constraints) Check(t *Transaction, principal Party, requirePurpose bool) Checks {
	var checks Checks
	originator := "originator"
	if t.Kind == KindPayment {
		originator = "customer"
	}
	switch {
	case t.Originator.ID == "" && t.Kind == KindPayment:
		checks.Add("originator", true, "names no customer, so it is the principal's", "")
	case t.Originator.ID == "":
		checks.Add("originator", false, "", "the originator is missing; it must be the connection's principal")
	default:
		checks.Add("originator", SameID(t.Originator.ID, principal.ID),
			"is the connection's principal", "the "+originator+" is not the connection's principal")
	}
	if requirePurpose && t.Purpose == "" {
		checks.Add("purpose", false, "", purposeRequired)
	} else {
		checks.addPurpose("purpose", t.Purpose, c.Purposes)
	}
	checks.addPurpose("category purpose", t.CategoryPurpose, c.CategoryPurposes)
	switch {
	case c.AllowedBeneficiaries == nil:
	case t.Beneficiary.ID == "":
		checks.Add("beneficiary", false, "", "the beneficiary is missing; this connection pays only listed beneficiaries")
	default:
		checks.Add("beneficiary", slices.ContainsFunc(c.AllowedBeneficiaries, func(p Party) bool { return SameID(p.ID, t.Beneficiary.ID) }),
			"is allowed", "the beneficiary is not one that this connection allows")
	}
	if c.AllowedAssets != nil {
		price, ok := c.SettlementPrice(t)
		checks.Add("asset", ok, price.Unit+" is allowed", "the asset "+t.Unit()+" is not allowed; this connection allows "+list(c.AllowedAssets))
	}
	return append(checks, c.CheckAddresses(t.Addresses()...)...)
}

func (c *Checks) addPurpose(name string, given Purpose, allowed []Purpose) {
	switch {
	case allowed == nil:
	case given == "":
		c.Add(name, true, "none given", "")
	case slices.Contains(allowed, given):
		c.Add(name, true, string(given)+" is allowed", "")
	default:
		c.Add(name, false, "", fmt.Sprintf("the %s %s is not allowed; this connection allows %s", name, given, list(allowed)))
	}
}

// CheckAddresses checks settlement addresses, wherever they appeared.
func (c Constraints) CheckAddresses(addresses ...Address) Checks {
	var checks Checks
	for _, address := range addresses {
		if c.AllowedSettlementAddresses != nil && address != "" {
			allowed := slices.ContainsFunc(c.AllowedSettlementAddresses, func(a Address) bool { return a.Canonical() == address.Canonical() })
			checks.Add("settlement address", allowed, "is allowed", "a settlement address is not one that this connection allows")
		}
	}
	return checks
}

// SettlementPrice returns what a transaction will be settled in: its own
// asset, or the first allowed one that a Payment in a currency supports.
func (c Constraints) SettlementPrice(t *Transaction) (Price, bool) {
	options := t.SupportedAssets
	if t.Asset != "" {
		options = []Price{{Unit: string(t.Asset), Amount: t.Amount}}
	}
	for _, option := range options {
		if c.allowsAsset(option.Asset()) {
			return option, true
		}
	}
	return Price{}, false
}

func (c Constraints) allowsAsset(asset Asset) bool {
	return c.AllowedAssets == nil || slices.ContainsFunc(c.AllowedAssets, asset.Same)
}

func list[T ~string](items []T) string {
	if len(items) == 0 {
		return "none"
	}
	const most = 8
	var names []string
	for _, item := range items[:min(len(items), most)] {
		names = append(names, string(item))
	}
	if len(items) > most {
		names = append(names, fmt.Sprintf("and %d more", len(items)-most))
	}
	return strings.Join(names, ", ")
}
