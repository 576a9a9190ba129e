package state

import (
	"errors"
	"path/filepath"
	"testing"
	"time"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/storage/bolt"
)

func newDB(t *testing.T) *DB {
	t.Helper()
	store := Must(bolt.Open(filepath.Join(t.TempDir(), "state.db")))
	t.Cleanup(func() { store.Close() })
	return New(store, nil, time.Now)
}

var errUndone = errors.New("undone")

func TestARunningTotalThatWasUndoneIsNotRemembered(t *testing.T) {
	db, totals := newDB(t), NewMemo[int]("totals")
	add := func(outcome error) (total int) {
		_ = db.Update(t.Context(), func(tx *Tx) error {
			before, _ := totals.Peek(tx, "spent")
			totals.Renew(tx, "spent", before+1)
			total, _ = totals.Peek(tx, "spent")
			return outcome
		})
		return total
	}
	Equal(t, [...]int{add(nil), add(errUndone), add(errUndone), add(nil), add(nil)}, [...]int{1, 2, 2, 2, 3})
}

func TestATableIsEmptyOnlyUntilItIsWritten(t *testing.T) {
	const revoked Index = "revoked"
	OK(t, newDB(t).Update(t.Context(), func(tx *Tx) error {
		Equal(t, revoked.IsEmpty(tx), true)
		revoked.Add(tx, "key")
		Equal(t, revoked.IsEmpty(tx), false)
		return nil
	}))
}

func TestOnlyARecordThatStandsIsHandedOver(t *testing.T) {
	db, h := newDB(t), Handover[string]{Table: "transactions"}
	give := func(record string, outcome error) {
		_ = db.Update(t.Context(), func(tx *Tx) error {
			h.Put(tx, "id", record)
			h.Give(tx, "id", &record)
			return outcome
		})
	}
	take := func() *string {
		return Must(Read(t.Context(), db, func(tx *Tx) (*string, error) { return h.Take(tx, "id"), nil }))
	}
	give("pending", nil)
	Equal(t, take() == nil, true) // Nobody was waiting.

	defer h.Await("id")()
	give("authorized", errUndone)
	Equal(t, take() == nil, true)
	give("rejected", nil)
	Equal(t, *take(), "rejected")
	Equal(t, take() == nil, true)
}
