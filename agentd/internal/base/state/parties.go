package state

import "github.com/peeragent/agentd/protocols/tap"

// PartyKey returns the part of a key that stands for a party, however its id is spelled.
func PartyKey(id string) string { return Hash(tap.CanonicalID(id)) }

// A PartyIndex lists records by a party of theirs. It lists nothing for the empty id.
type PartyIndex string // party key|record id

// ConnectionsByPayer lists the connections that this node decides for a payer. The group
// payments keeps it. It is defined here because the migration to format 2 builds it.
const ConnectionsByPayer PartyIndex = "connections_by_payer"

// Add lists a record.
func (p PartyIndex) Add(tx *Tx, party, id string) {
	if party == "" {
		return
	}
	if key := Key(PartyKey(party), id); !Index(p).Has(tx, key) {
		Index(p).Add(tx, key)
	}
}

// Delete takes a record off the list.
func (p PartyIndex) Delete(tx *Tx, party, id string) { Index(p).Delete(tx, Key(PartyKey(party), id)) }

// Of returns the ids of a party's records.
func (p PartyIndex) Of(tx *Tx, party string) (ids []string) {
	r := Prefix(PartyKey(party))
	for _, key := range Index(p).Keys(tx, r, -1) {
		ids = append(ids, key[len(r.Prefix):])
	}
	return ids
}
