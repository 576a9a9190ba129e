package state

import (
	"context"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/protocols/tap"
	"github.com/peeragent/agentd/storage"
)

// backfill has one record while transactions of format 1 are yet to be listed and
// totalled: the id of the last one done. There may be too many for one commit.
const backfill Table[string] = "backfill"

const (
	backfillKey   = "transactions"
	backfillBatch = 1000
)

// oldTransaction is the part of a format 1 transaction that is listed and totalled.
type oldTransaction struct {
	State       tap.State `json:"state"`
	Created     time.Time `json:"created"`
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

// finishBackfill goes on from wherever an earlier start, or another replica, has got to.
func (db *DB) finishBackfill(ctx context.Context) error {
	more, err := Read(ctx, db, func(tx *Tx) (bool, error) { return backfill.Has(tx, backfillKey), nil })
	for more && err == nil {
		more, err = Write(ctx, db, func(tx *Tx) (bool, error) { return backfillSome(tx), nil })
	}
	return err
}

func backfillSome(tx *Tx) (more bool) {
	const transactions Table[oldTransaction] = "transactions"
	after, due := backfill.Get(tx, backfillKey)
	if !due {
		return false
	}
	ids := transactions.Keys(tx, storage.Range{After: after}, backfillBatch)
	principals := map[string]string{"": ""}
	for _, id := range ids {
		t, _ := transactions.Get(tx, id)
		if _, known := principals[t.Connection]; !known {
			c, _ := oldConnections.Get(tx, t.Connection)
			principals[t.Connection] = c.Principal.ID
		}
		t.list(tx, id, principals[t.Connection])
		NewTally(t.Created, t.Decision.Valuation).Count(tx, Outcome(t.State), 1)
	}
	if len(ids) < backfillBatch {
		backfill.Delete(tx, backfillKey)
		return false
	}
	backfill.Put(tx, backfillKey, ids[len(ids)-1])
	return true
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
