package state

import (
	"fmt"
	"path/filepath"
	"testing"
	"time"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/storage/bolt"
)

func TestMigrationListsShortIDsAndClaims(t *testing.T) {
	store := Must(bolt.Open(filepath.Join(t.TempDir(), "state.db")))
	defer store.Close()
	db, id := New(store, nil, time.Now), NewID()
	OK(t, db.Update(t.Context(), func(tx *Tx) error {
		meta.Put(tx, formatKey, 1)
		Index("connections").Add(tx, id)
		Index("transactions").Add(tx, id)
		Table[claimant]("peers").Put(tx, "known", claimant{Name: "Acme"})
		Table[claimant]("peers").Put(tx, "stranger", claimant{Name: "Acme", Stranger: "1"})
		return nil
	}))
	OK(t, db.Migrate(t.Context(), unlogged, func(int) error { return nil }))
	OK(t, db.View(t.Context(), func(tx *Tx) error {
		for _, index := range []ShortIndex{"connections", "transactions"} {
			Equal(t, fmt.Sprint(index.Find(tx, id[28:]), index.Find(tx, id[20:])), "["+id+"] ["+id+"]")
			Equal(t, fmt.Sprint(index.Find(tx, id[:8]), index.Find(tx, id[29:]), index.Find(tx, "--"+id[28:])), "[] [] []")
		}
		Equal(t, fmt.Sprint(PeerLooks.Keys(tx, All(), -1)), "["+Key(LookKey("ACME"), "known")+"]")
		return nil
	}))
}

func TestShortIDsAreFoundInEveryVolume(t *testing.T) {
	const index ShortIndex = "transactions"
	first, last := NewID()[:28]+"0000abcd", NewID()[:28]+"0000abcd"
	OK(t, newDB(t).Update(t.Context(), func(tx *Tx) error {
		index.Add(tx, first)
		shortCounts.Add(tx, string(index), 2*volumeSize-2)
		index.Add(tx, last)
		Equal(t, fmt.Sprint(index.Find(tx, "0000abcd")), "["+first+" "+last+"]")
		return nil
	}))
}
