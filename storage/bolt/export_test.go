package bolt

import (
	"io"
	"os"
	"time"
)

// Rest does now what a store does after a quiet second.
func (s *Store) Rest() { s.rest() }

// Restless keeps a store from resting until its next commit.
func (s *Store) Restless() { s.settle.Stop() }

// Retry lets a store that could not make its journal try again now.
func (s *Store) Retry() {
	s.writing.Lock()
	s.retryAt = time.Time{}
	s.writing.Unlock()
	s.Tend()
}

// AtSyncs calls hook before each sync of the journal.
func (s *Store) AtSyncs(hook func()) {
	s.writing.Lock()
	defer s.writing.Unlock()
	s.journal.sync = func(file *os.File) error {
		hook()
		return syncData(file)
	}
}

// FailSyncs makes every sync of the journal fail and, if full, the file unable to grow.
func (s *Store) FailSyncs(full bool) {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.journal.sync = func(*os.File) error { return io.ErrClosedPipe }; full {
		s.db.MaxSize = 1
	}
}
