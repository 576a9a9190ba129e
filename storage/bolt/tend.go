package bolt

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"
)

// retryEvery is how often a store that could not make a journal tries again.
const retryEvery = 10 * time.Second

var errGone = errors.New("was deleted or moved while in use")

// Health is what has gone wrong with an open store's files.
type Health struct {
	// Problem says why the store has no working journal, or takes no commit. It is nil if all is well.
	Problem error
	// Dropped counts the journals that were given up with no commit lost, and Cause says why the last one was.
	Dropped int
	Cause   error
}

// Health returns what the last commit or [Store.Tend] found. It never waits.
func (s *Store) Health() Health { return *s.health.Load() }

// Tend looks at the store's files, as each commit does. If the journal was deleted,
// replaced or cut short, it moves what that held from memory to the file, and makes
// a new one. Call it often, so that an idle store does not stay unable to restart.
func (s *Store) Tend() {
	s.writing.Lock()
	defer s.writing.Unlock()
	if !s.wantsJournal || s.checkPlace() != nil {
		return
	}
	if s.journal != nil && !s.journal.intact() {
		_ = s.flush(nil) // Health shows the journal's fault until this succeeds.
	}
	s.mend()
}

// mend makes a journal if the store lacks one, and brings its health up to date.
func (s *Store) mend() {
	if s.wantsJournal && s.journal == nil && !time.Now().Before(s.retryAt) {
		s.startJournal()
	}
	problem := s.unmade
	if s.journal != nil {
		problem = s.journal.fault
	}
	s.report(problem)
}

func (s *Store) report(problem error) {
	if health := s.Health(); !errors.Is(health.Problem, problem) {
		health.Problem = problem
		s.health.Store(&health)
	}
}

func (s *Store) startJournal() {
	j, err := createJournal(s.journalPath(), s.recent.Load().over)
	if err == nil {
		s.journal = j
		_ = s.flushTwice() // Until a checkpoint succeeds, the journal takes nothing.
		err = j.fault
	}
	s.unmade = nil
	if err != nil {
		s.unmade = fmt.Errorf("there is no journal, so commits are safe but slower: %w", err)
		s.retryAt = time.Now().Add(retryEvery)
	}
}

// dropJournal lets go of a journal that the file no longer names.
func (s *Store) dropJournal() {
	if cause := s.journal.fault; cause != nil {
		health := s.Health()
		health.Dropped++
		health.Cause = cause
		s.health.Store(&health)
	}
	s.journal.close(true)
	s.journal = nil
}

// checkPlace fails if the next start would not find the bbolt file that is open.
func (s *Store) checkPlace() error {
	_, err := stillAt(s.db.Path(), s.opened)
	if err != nil {
		err = unavailable(err)
		s.report(err)
	}
	return err
}

// stillAt fails unless path names the file that was opened.
func stillAt(path string, opened fs.FileInfo) (fs.FileInfo, error) {
	now, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%s %w", opened.Name(), errGone)
	case err != nil:
		return nil, err
	case !os.SameFile(now, opened):
		return nil, fmt.Errorf("%s was replaced while in use", opened.Name())
	}
	return now, nil
}

func (s *Store) journalPath() string { return s.db.Path() + journalSuffix }
