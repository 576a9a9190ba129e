// Package customers keeps the records of account holders: who they are, where
// they are paid, and the limits that hold across all their connections.
package customers

import (
	"slices"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/ledger"
	"github.com/peeragent/agentd/internal/ivms101"
	"github.com/peeragent/agentd/protocols/tap"
)

const (
	table      state.Table[Customer]                     = "customers"            // party key
	byAddress  state.Table[string]                       = "customers_by_address" // address hash → party key
	identities state.Table[state.Sealed[ivms101.Person]] = "customer_identities"  // reference
)

// A Customer is an account holder's record.
type Customer struct {
	// ID is the party's id in TAP messages. It is personal, and stays out of events.
	ID string `json:"id"`
	// Reference stands for the customer in events. It is random, and ends with the record.
	Reference      string        `json:"reference"`
	Name           string        `json:"name,omitempty"`
	Addresses      []tap.Address `json:"addresses,omitempty"`
	AcceptDeposits bool          `json:"accept_deposits,omitzero"`
	Limits         tap.Limits    `json:"limits,omitzero"`
	// Account is the id in the ledger that the limits are checked against.
	Account string    `json:"account,omitempty"`
	Created time.Time `json:"created"`
	Updated time.Time `json:"updated"`
}

// Find returns the customer with an id, compared as [tap.SameID] does.
func Find(tx *state.Tx, id string) (Customer, bool) { return table.Get(tx, state.PartyKey(id)) }

// ByAddress returns the one customer that a deposit address belongs to.
func ByAddress(tx *state.Tx, address tap.Address) (Customer, bool) {
	key, _ := byAddress.Get(tx, addressKey(address))
	return table.Get(tx, key)
}

func addressKey(address tap.Address) string { return state.Hash(address.Canonical()) }

// Identity returns the customer's IVMS101 person, if the record has one.
func (c Customer) Identity(tx *state.Tx) (ivms101.Person, bool) {
	sealed, ok := identities.Get(tx, c.Reference)
	return sealed.Open(tx, c.label()), ok
}

// HasIdentity reports whether the record has an IVMS101 person.
func (c Customer) HasIdentity(tx *state.Tx) bool { return identities.Has(tx, c.Reference) }

func (c Customer) label() string { return "customer identity " + c.Reference }

// HasNameHash reports whether hash, in hex of either case, is the [tap.NameHash] of
// the record's name or of one of its identity's legal names.
func (c Customer) HasNameHash(tx *state.Tx, hash string) bool {
	person, _ := c.Identity(tx)
	return slices.ContainsFunc(append(person.LegalNames(), c.Name), func(name string) bool {
		return name != "" && strings.EqualFold(tap.NameHash(name), hash)
	})
}

// Used returns what the customer has spent in each limited period that at falls in.
func (c Customer) Used(tx *state.Tx, at time.Time) []tap.Usage {
	return ledger.Used(tx, c.Account, c.Limits, at)
}

// Counts reports whether what was spent at a time bears on a limit of a current period.
func (c Customer) Counts(tx *state.Tx, at time.Time) bool {
	return slices.ContainsFunc(c.Used(tx, tx.Now), func(u tap.Usage) bool { return !at.Before(u.Start) })
}
