package bolt

import (
	"io"
	"os"
)

// Rest does now what a store does after a quiet second.
func (s *Store) Rest() { s.rest() }

// Restless keeps a store from resting until its next commit.
func (s *Store) Restless() { s.settle.Stop() }

// FailSyncs makes every sync of the journal fail and, if full, the file unable to grow.
func (s *Store) FailSyncs(full bool) {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.journal.sync = func(*os.File) error { return io.ErrClosedPipe }; full {
		s.db.MaxSize = 1
	}
}
