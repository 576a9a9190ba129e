package state

import (
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/protocols/tap"
)

// toFormat2 begins the migration to format 2, which adds indexes, and facts and tables that format 1's
// reader would ignore, such as a hold after a restore. Format 1's records read as they are.
func toFormat2(tx *Tx) {
	upgrades.Put(tx, "2", tx.Now)
	for table := range indexers {
		backfill.Put(tx, table, "")
	}
}

// indexers add some of a table's records to format 2's indexes.
var indexers = map[string]func(tx *Tx, ids []string){
	"peers": indexPeers, "connections": indexConnections, "transactions": indexTransactions,
}

// claimant is the part of a format 1 peer that says what it calls itself. Its tier is left to the reader.
type claimant struct {
	Name     string `json:"name"`
	Stranger string `json:"stranger"`
}

func indexPeers(tx *Tx, ids []string) {
	for _, id := range ids {
		peer, _ := Table[claimant]("peers").Get(tx, id)
		if look := LookKey(peer.Name); look != "" && peer.Stranger == "" {
			PeerLooks.Add(tx, Key(look, id))
		}
	}
}

// oldConnection is the part of a format 1 connection that is indexed.
type oldConnection struct {
	Role      api.Role  `json:"role"`
	Flags     []string  `json:"flags"`
	Principal partyOnly `json:"principal"`
}

type partyOnly struct {
	ID string `json:"@id"`
}

const oldConnections Table[oldConnection] = "connections"

func indexConnections(tx *Tx, ids []string) {
	for _, id := range ids {
		c, _ := oldConnections.Get(tx, id)
		indexThread(tx, "connections", id, c.Flags)
		if c.Role == api.Authorizer {
			ConnectionsByPayer.Add(tx, c.Principal.ID, id)
		}
	}
}

func indexThread(tx *Tx, table, id string, flags []string) {
	ShortIndex(table).Add(tx, id)
	if len(flags) > 0 {
		SetFlagged(tx, table, id, true)
	}
}

// oldTransaction is the part of a format 1 transaction that is indexed and totalled.
type oldTransaction struct {
	State       tap.State `json:"state"`
	Created     time.Time `json:"created"`
	Flags       []string  `json:"flags"`
	Erased      bool      `json:"erased"`
	Connection  string    `json:"connection"`
	Originator  partyOnly `json:"originator"`
	Beneficiary partyOnly `json:"beneficiary"`
	Decision    struct {
		Valuation *tap.Valuation `json:"valuation"`
	} `json:"decision"`
	Inner struct {
		PeerID string `json:"peer_id"`
	} `json:"inner"`
}

func indexTransactions(tx *Tx, ids []string) {
	principals := map[string]string{"": ""}
	for _, id := range ids {
		t, _ := Table[oldTransaction]("transactions").Get(tx, id)
		if _, known := principals[t.Connection]; !known {
			c, _ := oldConnections.Get(tx, t.Connection)
			principals[t.Connection] = c.Principal.ID
		}
		indexThread(tx, "transactions", id, t.Flags)
		t.list(tx, id, principals[t.Connection])
		NewTally(t.Created, t.Decision.Valuation).Count(tx, Outcome(t.State), 1)
	}
}

func (t oldTransaction) list(tx *Tx, id, principal string) {
	if t.Erased {
		principal = ""
	}
	evident := ListingsOf(t.Inner.PeerID, t.Originator.ID, t.Beneficiary.ID)
	lists := ListingsOf(t.Inner.PeerID, t.Originator.ID, t.Beneficiary.ID, principal)
	Listings.Add(tx, Everything.Key(t.Created, id))
	for _, list := range lists {
		Listings.Add(tx, list.Key(t.Created, id))
	}
	if len(lists) == len(evident) {
		return
	}
	// A connection is erased before its transactions, so only the record can say where it is listed.
	const whole Table[map[string]jsontext.Value] = "transactions"
	record, ok := whole.Get(tx, id)
	encoded, err := strictjson.Marshal(lists)
	if tx.Check(err) && ok {
		record["lists"] = encoded
		whole.Put(tx, id, record)
	}
}
