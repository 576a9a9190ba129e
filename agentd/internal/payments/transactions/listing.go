package transactions

import (
	"slices"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/protocols/tap"
)

// principal returns the id of the party that the transaction's connection is for, or "".
func (r *record) principal(tx *state.Tx) string {
	c, _ := connections.Peek(tx, r.Connection)
	return c.Principal.ID
}

// list puts the transaction where searches by date, peer and customer find it. before is its stored state.
func (r *record) list(tx *state.Tx, before tap.State) {
	if before == "" {
		state.Listings.Add(tx, state.Everything.Key(r.Created, r.ID))
	}
	if before == "" && r.Spender != "" {
		for _, id := range slices.Compact([]string{r.Spender, state.SubjectOf(r.Spender)}) {
			state.Listings.Add(tx, state.OfSpender(id).Key(r.Created, r.ID))
		}
	}
	if r.Erased {
		r.relist(tx, state.ListingsOf(r.Inner.PeerID))
		return
	}
	parties := slices.Compact([]string{r.Beneficiary.ID, r.Originator.ID, r.principal(tx)}) // The last two are mostly one.
	r.relist(tx, state.ListingsOf(r.Inner.PeerID, parties...))
}

// unlistParties takes a transaction that is about to be erased off its parties' lists.
func (r *record) unlistParties(tx *state.Tx) {
	if r.Lists == nil {
		r.Lists = state.ListingsOf(r.Inner.PeerID, r.Originator.ID, r.Beneficiary.ID)
	}
	r.relist(tx, state.ListingsOf(r.Inner.PeerID))
}

func (r *record) relist(tx *state.Tx, lists []state.Listing) {
	for _, list := range r.Lists {
		if !slices.Contains(lists, list) {
			state.Listings.Delete(tx, list.Key(r.Created, r.ID))
		}
	}
	for _, list := range lists {
		if !slices.Contains(r.Lists, list) {
			state.Listings.Add(tx, list.Key(r.Created, r.ID))
		}
	}
	r.Lists = lists
}
