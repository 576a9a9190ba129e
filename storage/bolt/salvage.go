package bolt

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/peeragent/agentd/storage"
)

// ErrWhole is the error of salvaging a store that [Open] would open.
var ErrWhole = errors.New("the store and its journal are whole")

// A Loss describes a store whose journal is not whole.
type Loss struct {
	// Cause says what is wrong with the journal.
	Cause string
	// Kept counts the commits that were taken from it, which are all those before the damage.
	Kept int
}

// Check returns the error with which [Open] would refuse the store at path. It changes nothing.
func Check(path string) error {
	if err := inspect(path); err != nil {
		return err
	}
	db, err := open(path, true, smallMap)
	if err != nil {
		return err
	}
	defer db.Close()
	found, err := readRemains(db)
	if err != nil {
		return err
	}
	return found.refusal()
}

// Salvage passes to accept what is left of a store that fails with [ErrJournal].
// No file changes until accept commits a write. That one commit also gives up the
// journal, so the store never opens without whatever accept records of the loss.
func Salvage(ctx context.Context, path string, accept func(storage.Store, Loss) error) (err error) {
	s, found, err := load(path, false)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	s.start()
	defer func() { err = errors.Join(err, s.Close()) }()
	if found.damage == nil {
		return ErrWhole
	}
	// A file that was copied during a checkpoint may be torn too.
	if err := s.View(ctx, readEverything); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	if err := accept(s, Loss{found.damage.Error(), found.commits}); err != nil {
		return err
	}
	if s.recent.Load() == found.recent {
		return nil
	}
	// Until both meta pages hold the result, damage to one would take it back.
	s.writing.Lock()
	defer s.writing.Unlock()
	if err := s.flush(nil); err != nil {
		return err
	}
	if err := os.Remove(s.journalPath()); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func readEverything(tx storage.Tx) error {
	tables, err := tx.Tables()
	for _, table := range tables {
		if err == nil {
			err = tx.Scan(table, storage.Range{}, func(string, []byte) bool { return true })
		}
	}
	return err
}
