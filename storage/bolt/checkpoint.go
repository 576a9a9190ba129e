package bolt

import (
	"errors"
	"time"
)

// quiet is how long a store goes without a commit before it empties its journal.
const quiet = time.Second

// checkpoint writes changed to the file, and leaves the file naming keep, which
// is then empty, as its journal. A journal that is not kept, or has a fault, is
// given up. If the checkpoint fails, nothing is lost.
func (s *Store) checkpoint(changed tables, keep *journal) error {
	if s.journal != nil {
		s.journal.shut() // Even a commit that fails may have moved the file's mark.
	}
	if keep != nil && !keep.announce() {
		keep = nil
	}
	return guard(func() error {
		btx, err := s.db.Begin(true)
		if err != nil {
			return unavailable(err)
		}
		defer btx.Rollback() // After a fault, DB.Update would read pages again and keep its lock.
		id := btx.ID()
		s.pace(btx)
		if err = errors.Join(absorb(btx, changed), setMark(btx, keep)); err == nil {
			err = btx.Commit()
		}
		if err != nil {
			return unavailable(err)
		}
		if keep != nil {
			keep.restart(len(changed) > 0)
		} else if s.journal != nil {
			s.dropJournal()
		}
		s.recent.Store(&recent{over: id})
		return nil
	})
}

// flush is a checkpoint of what is already committed.
func (s *Store) flush(keep *journal) error {
	next, _, err := s.run(nil)
	if err != nil {
		return err
	}
	if s.journal == nil { // The run may have given it up.
		keep = nil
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
	if s.journal == nil || !s.journal.used() || s.checkPlace() != nil {
		return
	}
	if s.flushTwice() == nil && s.journal != nil { // The next commit meets a failure again.
		s.journal.wipe()
	}
	s.mend()
}

func (s *Store) closeJournal() error {
	s.writing.Lock()
	defer s.writing.Unlock()
	s.settle.Stop()
	s.wantsJournal = false
	if s.journal == nil {
		return nil
	}
	// Beside a file that was replaced, the journal stays: it completes that file, or shows it to be old.
	err := s.checkPlace()
	if err == nil || errors.Is(err, errGone) {
		err = s.flush(nil)
	}
	if s.journal != nil {
		s.journal.close(false)
		s.journal = nil
	}
	return err
}
