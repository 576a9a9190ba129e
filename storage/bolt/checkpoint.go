package bolt

import (
	"errors"
	"time"
)

// quiet is how long a store goes without a commit before it empties its journal.
const quiet = time.Second

// checkpoint writes changed to the file, and leaves the file naming keep, which
// is then empty, as its journal. If it fails, nothing is lost.
func (s *Store) checkpoint(changed tables, keep *journal) error {
	if s.journal != nil {
		s.journal.shut() // Even a commit that fails may have moved the file's mark.
	}
	return guard(func() error {
		btx, err := s.db.Begin(true)
		if err != nil {
			return unavailable(err)
		}
		defer btx.Rollback() // After a fault, DB.Update would read pages again and keep its lock.
		id := btx.ID()
		if err = errors.Join(absorb(btx, changed), setMark(btx, keep)); err == nil {
			err = btx.Commit()
		}
		if err != nil {
			return unavailable(err)
		}
		if s.recent.Store(&recent{over: id}); keep != nil {
			keep.restart()
		}
		return nil
	})
}

// flush is a checkpoint of what is already committed.
func (s *Store) flush(keep *journal) error {
	next, _, err := s.run(nil)
	if err != nil {
		return err
	}
	return s.checkpoint(next.tables, keep)
}

// flushTwice leaves the same state behind both of bbolt's meta pages. If the
// newer is damaged, bbolt falls back to the older without a word.
func (s *Store) flushTwice() error {
	if err := s.flush(s.journal); err != nil {
		return err
	}
	return s.flush(s.journal)
}

// rest empties the journal of a quiet store, so that erased records do not stay in it.
func (s *Store) rest() {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.journal != nil && s.journal.used() && s.flushTwice() == nil { // The next commit meets a failure again.
		s.journal.wipe()
	}
}

func (s *Store) closeJournal() error {
	s.writing.Lock()
	defer s.writing.Unlock()
	s.settle.Stop()
	if s.journal == nil {
		return nil
	}
	err := s.flush(nil)
	s.journal.close(err == nil)
	s.journal = nil
	return err
}
