package state

import (
	"bytes"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/protocols/tap"
)

// PartyKey returns the part of a key that stands for a party, however its id is spelled.
func PartyKey(id string) string { return Hash(tap.CanonicalID(id)) }

// A PartyIndex lists records by a party of theirs. It lists nothing for the empty id.
type PartyIndex string // party key|record id

// These list what this node decides for a payer. The group payments keeps them.
// They are defined here because the migration to format 2 builds them.
const (
	ConnectionsByPayer PartyIndex = "connections_by_payer"
	// TransactionsByPayer has only the transactions with no connection.
	TransactionsByPayer PartyIndex = "transactions_by_payer"
)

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

// parties is the part of a format 1 connection or transaction that says who pays.
type parties struct {
	Role       api.Role  `json:"role"`
	Kind       tap.Kind  `json:"type"`
	Connection string    `json:"connection"`
	Principal  partyOnly `json:"principal"`
	Originator partyOnly `json:"originator"`
}

type partyOnly struct {
	ID string `json:"@id"`
}

// indexPayers builds the indexes by payer.
func indexPayers(tx *Tx) {
	ConnectionsByPayer.build(tx, "connections", `"principal"`, func(p parties) string { return p.Principal.ID })
	TransactionsByPayer.build(tx, "transactions", `"Payment"`, func(p parties) string {
		if p.Kind != tap.KindPayment || p.Connection != "" {
			return ""
		}
		return p.Originator.ID
	})
}

// build holds one record and a batch of keys at a time, and decodes only the records that contain mark.
func (p PartyIndex) build(tx *Tx, table Table[parties], mark string, payer func(parties) string) {
	const batch = 1000
	type entry struct{ party, id string }
	for rest := All(); tx.err == nil; {
		var entries []entry
		tx.Check(tx.raw.Scan(string(table), rest, func(key string, value []byte) bool {
			if !bytes.Contains(value, []byte(mark)) {
				return true
			}
			if record, _ := table.decode(tx, value); record.Role == api.Authorizer {
				entries = append(entries, entry{payer(record), key})
			}
			return len(entries) < batch
		}))
		for _, e := range entries {
			p.Add(tx, e.party, e.id)
		}
		if len(entries) < batch {
			return
		}
		rest.After = entries[batch-1].id
	}
}
