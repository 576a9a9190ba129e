package state

import (
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/protocols/tap"
)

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

// oldConnection is the part of a format 1 connection that says who pays.
type oldConnection struct {
	Role      api.Role  `json:"role"`
	Principal partyOnly `json:"principal"`
}

type partyOnly struct {
	ID string `json:"@id"`
}

const oldConnections Table[oldConnection] = "connections"

// indexPayers builds [ConnectionsByPayer]. It holds one record and a batch of keys at a time.
func indexPayers(tx *Tx) {
	const batch = 1000
	for rest := All(); ; {
		ids := oldConnections.Keys(tx, rest, batch)
		for _, id := range ids {
			if c, _ := oldConnections.Get(tx, id); c.Role == api.Authorizer {
				ConnectionsByPayer.Add(tx, c.Principal.ID, id)
			}
		}
		if len(ids) < batch {
			return
		}
		rest.After = ids[batch-1]
	}
}
