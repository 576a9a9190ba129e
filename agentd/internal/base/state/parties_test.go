package state

import (
	"fmt"
	"path/filepath"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/tap"
	"github.com/peeragent/agentd/storage/bolt"
)

func TestMigrationListsByPayer(t *testing.T) {
	store := Must(bolt.Open(filepath.Join(t.TempDir(), "state.db")))
	defer store.Close()
	db, ana := New(store, nil, time.Now), tap.Party{ID: "did:pkh:eip155:1:0xAB"}
	OK(t, db.Update(t.Context(), func(tx *Tx) error {
		meta.Put(tx, formatKey, 1)
		connections, transactions := Table[api.Connection]("connections"), Table[api.Transaction]("transactions")
		deciding := api.Thread{Role: api.Authorizer}
		for i := range 1100 {
			connections.Put(tx, fmt.Sprint(i), api.Connection{Thread: deciding, Principal: ana})
		}
		connections.Put(tx, "asked", api.Connection{Thread: api.Thread{Role: api.Requester}, Principal: ana})
		payment := tap.Transaction{Kind: tap.KindPayment, Originator: ana}
		transactions.Put(tx, "alone", api.Transaction{Thread: deciding, Transaction: payment})
		transactions.Put(tx, "connected", api.Transaction{Thread: deciding, Transaction: payment, Connection: "1"})
		return nil
	}))
	OK(t, db.Migrate(t.Context(), unlogged, func(int) error { return nil }))
	OK(t, db.View(t.Context(), func(tx *Tx) error {
		Equal(t, len(ConnectionsByPayer.Of(tx, "did:pkh:eip155:1:0xab")), 1100)
		Equal(t, fmt.Sprint(OfParty(ana.ID).IDs(tx)), "[alone connected]")
		return nil
	}))
}
