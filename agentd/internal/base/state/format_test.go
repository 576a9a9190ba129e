package state

import (
	"errors"
	"fmt"
	"path/filepath"
	"testing"
	"time"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/storage/bolt"
)

func TestMigrationIsAtomicAndKeepsACopy(t *testing.T) {
	store := Must(bolt.Open(filepath.Join(t.TempDir(), "state.db")))
	defer store.Close()
	db, released := New(store, nil, time.Now), migrations
	defer func() { migrations = released }()
	const steps Counter = "steps"
	var copies []int
	keep := func(format int) error {
		copies = append(copies, format)
		return nil
	}
	ran := func() int {
		return Must(Read(t.Context(), db, func(tx *Tx) (int, error) { return steps.Add(tx, "ran", 0), nil }))
	}
	step := func(tx *Tx) { steps.Add(tx, "ran", 1) }

	migrations = nil
	OK(t, db.Update(t.Context(), func(tx *Tx) error { Stamp(tx); return nil }))
	migrations = []Migration{step, func(tx *Tx) { tx.Check(errors.New("halfway")) }}
	Contains(t, db.Migrate(t.Context(), unlogged, keep), "halfway")
	migrations[1] = step
	Contains(t, db.Migrate(t.Context(), unlogged, func(int) error { return errors.New("no room") }), "cannot keep a copy")
	Equal(t, ran(), 0)
	OK(t, db.Migrate(t.Context(), unlogged, keep))
	OK(t, db.Migrate(t.Context(), unlogged, keep))
	Equal(t, fmt.Sprint(ran(), copies), "2 [1 1]")
	migrations = nil
	Equal(t, errors.Is(db.Migrate(t.Context(), unlogged, keep), ErrNewerFormat), true)
}
