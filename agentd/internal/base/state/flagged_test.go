package state

import (
	"fmt"
	"path/filepath"
	"testing"
	"time"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/storage/bolt"
)

func TestMigrationFindsWhatFormat1Flagged(t *testing.T) {
	store := Must(bolt.Open(filepath.Join(t.TempDir(), "state.db")))
	defer store.Close()
	db := New(store, nil, time.Now)
	type record struct {
		Flags []string `json:"flags,omitempty"`
		Memo  string   `json:"memo"`
	}
	var want []string
	OK(t, db.Update(t.Context(), func(tx *Tx) error {
		meta.Put(tx, formatKey, 1)
		Table[record]("connections").Put(tx, "c", record{Flags: []string{"odd"}})
		for i := range 4100 {
			key, r := fmt.Sprintf("%05d", i), record{Memo: "flags"}
			if i%2 == 0 {
				r.Flags = []string{"odd"}
				want = append(want, key)
			}
			Table[record]("transactions").Put(tx, key, r)
		}
		return nil
	}))
	OK(t, db.Migrate(t.Context(), unlogged, func(int) error { return nil }))
	OK(t, db.View(t.Context(), func(tx *Tx) error {
		Equal(t, fmt.Sprint(Flagged("transactions").Keys(tx, All(), -1)), fmt.Sprint(want))
		Equal(t, fmt.Sprint(CountFlagged(tx, "connections"), CountFlagged(tx, "transactions")), "1 2050")
		return nil
	}))
}
