package tap

import (
	"cmp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/didcomm"
)

// A Transaction is a Transfer (TAIP-3) or a Payment (TAIP-14). A Payment's
// customer is its Originator and its merchant its Beneficiary.
type Transaction struct {
	Kind            Kind      `json:"type"`
	Asset           Asset     `json:"asset,omitzero,omitempty"`
	Currency        Currency  `json:"currency,omitzero,omitempty"`
	Amount          Amount    `json:"amount"`
	Originator      Party     `json:"originator,omitzero"`
	Beneficiary     Party     `json:"beneficiary,omitzero"`
	Purpose         Purpose   `json:"purpose,omitzero,omitempty"`
	CategoryPurpose Purpose   `json:"category_purpose,omitzero,omitempty"`
	Memo            string    `json:"memo,omitempty"`
	Expiry          Time      `json:"expiry,omitzero"`
	DeclaredValue   Money     `json:"declared_value,omitzero"`
	SupportedAssets []Price   `json:"supported_assets,omitempty"`
	Fallbacks       []Address `json:"fallback_addresses,omitempty"`
	// Invoice is what a Payment is for.
	Invoice Invoice `json:"invoice,omitzero"`
	// NamedAgents are those that the opening message names.
	NamedAgents []Agent `json:"-"`
	// Paid is set if the opening message says that it was settled already.
	Paid SettlementID `json:"-"`
}

// Unit returns what the amount is counted in: the asset, or else the currency.
func (t *Transaction) Unit() string { return cmp.Or(t.Asset.Canonical(), string(t.Currency)) }

// Addresses returns every settlement address that the transaction names, once
// each: by an agent, as a fallback, or as the beneficiary's account or did:pkh.
func (t *Transaction) Addresses() []Address {
	named := slices.Concat(SettlementAddresses(t.NamedAgents), t.Fallbacks)
	if t.Beneficiary.Account != "" {
		if address, err := ParseAddress(t.Beneficiary.Account); err == nil {
			named = append(named, address)
		}
	}
	for _, id := range []string{t.Beneficiary.Account, t.Beneficiary.ID} {
		if account, ok := strings.CutPrefix(id, pkhPrefix); ok {
			named = append(named, Address(account))
		}
	}
	var addresses []Address
	for _, address := range named {
		if !slices.ContainsFunc(addresses, address.Same) {
			addresses = append(addresses, address)
		}
	}
	return addresses
}

type transactionJSON struct {
	linked
	Asset           Asset          `json:"asset,omitzero,omitempty"`
	Currency        Currency       `json:"currency,omitzero,omitempty"`
	Amount          Amount         `json:"amount"`
	Originator      Party          `json:"originator,omitzero"`
	Beneficiary     Party          `json:"beneficiary,omitzero"`
	Customer        Party          `json:"customer,omitzero"`
	Merchant        Party          `json:"merchant,omitzero"`
	Purpose         Purpose        `json:"purpose,omitzero,omitempty"`
	CategoryPurpose Purpose        `json:"categoryPurpose,omitzero,omitempty"`
	Memo            string         `json:"memo,omitempty"`
	Expiry          Time           `json:"expiry,omitzero"`
	DeclaredValue   Money          `json:"transactionValue,omitzero"`
	SupportedAssets []Price        `json:"supportedAssets,omitempty"`
	Fallbacks       []Address      `json:"fallbackSettlementAddresses,omitempty"`
	Address         Address        `json:"settlementAddress,omitzero,omitempty"` // not in TAIP-14, but sent by @taprsvp/agent
	SettlementID    SettlementID   `json:"settlementId,omitzero,omitempty"`
	Invoice         jsontext.Value `json:"invoice,omitzero,omitempty"`
	Agents          []Agent        `json:"agents"`
}

func (t *Transaction) kind() Kind { return t.Kind }

func (t *Transaction) wire() any {
	out := transactionJSON{
		Asset: t.Asset, Currency: t.Currency, Amount: t.Amount, Purpose: t.Purpose, CategoryPurpose: t.CategoryPurpose, Memo: t.Memo,
		Expiry: t.Expiry, DeclaredValue: t.DeclaredValue, SupportedAssets: t.SupportedAssets, Fallbacks: t.Fallbacks, Agents: agentsOnWire(t.NamedAgents),
	}
	out.SettlementID = t.Paid
	if t.Kind == KindPayment {
		out.Customer, out.Merchant = t.Originator, t.Beneficiary
		out.Invoice, _ = t.Invoice.MarshalJSON()
	} else {
		out.Originator, out.Beneficiary = t.Originator, t.Beneficiary
	}
	return &out
}

func (v *validation) transaction(m *didcomm.Message, kind Kind) *Transaction {
	var in transactionJSON
	if !v.decode(m, &in, &in.linked, kind) {
		return nil
	}
	t := &Transaction{
		Kind: kind, Asset: in.Asset, Currency: in.Currency, Amount: in.Amount, Purpose: in.Purpose, CategoryPurpose: in.CategoryPurpose,
		Memo: in.Memo, Expiry: in.Expiry, DeclaredValue: in.DeclaredValue, SupportedAssets: in.SupportedAssets, Fallbacks: in.Fallbacks,
		NamedAgents: in.Agents, Originator: in.Originator, Beneficiary: in.Beneficiary, Paid: in.SettlementID,
	}
	if in.Address != "" {
		t.Fallbacks = append(t.Fallbacks, in.Address)
	}
	if kind == KindPayment {
		t.Originator, t.Beneficiary = in.Customer, in.Merchant
		v.require("asset or currency", t.Unit() != "")
		v.party("customer", in.Customer, false)
		v.party("merchant", in.Merchant, true)
		if in.Invoice != nil && t.Invoice.UnmarshalJSON(in.Invoice) != nil {
			v.fail("invoice", "must be an object or a URL")
		}
		v.invoice(t)
	} else {
		if t.Amount == "" && t.Asset.isToken() {
			t.Amount = "1"
		}
		v.require("asset", t.Asset != "")
		v.party("originator", in.Originator, false)
		v.party("beneficiary", in.Beneficiary, false)
	}
	v.require("amount", t.Amount != "")
	v.require("transactionValue.amount or currency", (t.DeclaredValue.Amount == "") == (t.DeclaredValue.Currency == ""))
	if len(t.SupportedAssets) > 64 || len(t.Fallbacks) > 64 || slices.Contains(t.Fallbacks, "") {
		v.fail("supportedAssets and fallbackSettlementAddresses", "may list 64 each, none of them null")
	}
	v.settlementID(t.Paid, t.Asset.IsFiat())
	v.agents(t.NamedAgents)
	return t
}
