package console

import (
	"cmp"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/customers"
	"github.com/peeragent/agentd/protocols/tap"
)

// A party is a payer or a payee, under the name that this node has for it if there is one.
type party struct {
	tap.Party
	// Customer is set if the party is one of this node's customers.
	Customer bool
	// Claimed is set if Name is only the partner's word. Alias is the partner's word, where it differs from this node's.
	Claimed bool
	Alias   string
}

func partyIn(tx *state.Tx, thread api.Thread, given tap.Party) party {
	theirs := thread.Role != api.Requester
	p := party{Party: given, Claimed: theirs && given.Name != ""}
	customer, found := customers.Find(tx, given.ID)
	p.Customer = found
	if customer.Name == "" {
		return p
	}
	if p.Claimed && given.Name != customer.Name {
		p.Alias = given.Name
	}
	p.Name, p.Claimed = customer.Name, false
	return p
}

// Party describes a party that a thread names.
func (v view) Party(thread api.Thread, given tap.Party) (party, error) {
	return state.Read(v.request.Context(), v.console.Events.DB, func(tx *state.Tx) (party, error) {
		return partyIn(tx, thread, given), nil
	})
}

// Payer describes who pays. A transfer on a connection need not repeat its customer's name.
func (v view) Payer(t api.Transaction) (party, error) {
	return state.Read(v.request.Context(), v.console.Events.DB, func(tx *state.Tx) (party, error) {
		payer := t.Originator
		if c, found := connections.Peek(tx, t.Connection); found && tap.SameID(c.Principal.ID, payer.ID) {
			payer.Name = cmp.Or(payer.Name, c.Principal.Name)
		}
		return partyIn(tx, t.Thread, payer), nil
	})
}
