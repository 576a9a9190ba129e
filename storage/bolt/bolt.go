// Package bolt keeps a [storage.Store] in one bbolt file.
//
// A bbolt commit rewrites every page on the way to each changed key, and syncs
// twice. So a busy store has a journal, which takes a commit with one write
// and one sync, and keeps what the journal holds in memory too:
//
//	commit ─► journal + recent ── checkpoint ─► bbolt file
//
// A checkpoint is one bbolt commit. It happens when the journal has no room,
// after a second without a commit, and at Close. A store without a journal
// makes every commit a checkpoint.
//
// No confirmed commit is dropped silently. A store whose journal lacks one is
// refused until it is salvaged, and an open store replaces a journal that it loses.
package bolt

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/bbolt"

	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/storage/internal/group"
)

// journalSuffix follows the path of a store in that of its journal.
const journalSuffix = "-journal"

// Store is a store in a file that one process has to itself.
type Store struct {
	db      *bbolt.DB
	writer  *group.Writer
	recent  atomic.Pointer[recent]
	health  atomic.Pointer[Health]
	catalog atomic.Pointer[catalog]
	opened  fs.FileInfo // the bbolt file

	writing   sync.Mutex // held through each commit and each checkpoint
	journal   *journal   // nil if there is none
	settle    *time.Timer
	spare     []write // room that the next commit uses again
	releaseAt int64   // the size of the file at which its pages are next released

	wantsJournal bool
	unmade       error     // why the last try to make a journal failed
	retryAt      time.Time // when to try again
}

// Open opens the file at path, making it if there is none. It fails with
// [storage.ErrLocked] or [storage.ErrDamaged] if the file is so.
func Open(path string) (*Store, error) { return openStore(path, false) }

// OpenJournaled is [Open] for a store that is written often. Its commits are
// faster and just as durable, and until Close part of it is in path-journal. While
// that cannot be made it goes without, and [Store.Health] says so.
func OpenJournaled(path string) (*Store, error) { return openStore(path, true) }

func openStore(path string, journaled bool) (*Store, error) {
	s, left, err := load(path, journaled)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if err = left.refusal(); err == nil && left.journaled {
		s.journal, err = resumeJournal(s.journalPath(), left)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", path, err), s.db.Close())
	}
	s.wantsJournal = journaled
	s.start()
	s.Tend()
	return s, nil
}

// load opens the file, and lays over it what its journal holds.
func load(path string, busy bool) (*Store, remains, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, remains{}, err
	}
	db, err := openFile(path, busy)
	if err != nil {
		return nil, remains{}, err
	}
	s := &Store{db: db}
	var left remains
	// The last process may have died between a checkpoint's last write and its sync.
	if err = db.Sync(); err != nil {
		err = unavailable(err)
	} else if s.opened, err = os.Stat(path); err == nil {
		left, err = readRemains(db)
	}
	if err != nil {
		return nil, left, errors.Join(err, db.Close())
	}
	s.recent.Store(left.recent)
	s.health.Store(&Health{})
	return s, left, nil
}

func (s *Store) start() {
	s.writer = group.NewWriter(s.commit)
	s.settle = time.AfterFunc(quiet, s.rest)
}

// snapshot begins a transaction, and reports whether the file is still the one
// that the recent writes lie over. If not, the file holds them all.
func (s *Store) snapshot() (t *tx, same bool, err error) {
	r := s.recent.Load()
	btx, err := s.db.Begin(false)
	if err != nil {
		return nil, false, unavailable(err)
	}
	if btx.ID() < r.over {
		btx.Rollback()
		return nil, false, fmt.Errorf("%w: its latest checkpoint can no longer be read", storage.ErrDamaged)
	}
	t = &tx{file: file{bolt: btx, catalog: &s.catalog}}
	if same = btx.ID() == r.over; same {
		t.tables = r.tables
	}
	return t, same, nil
}

// synced begins a transaction on what is sure to be on disk. bbolt shows a commit
// before it has synced it, and even if that fails, but nothing may be read, and
// so sent or acknowledged, that a power cut could take back. The caller holds writing.
func (s *Store) synced() (*tx, error) {
	t, same, err := s.snapshot()
	if err != nil || same {
		return t, err
	}
	t.file.bolt.Rollback()
	if err := s.checkpoint(nil, s.journal); err != nil {
		return nil, err
	}
	t, _, err = s.snapshot()
	return t, err
}

func unavailable(cause error) error { return fmt.Errorf("%w: %w", storage.ErrUnavailable, cause) }

// View implements [storage.Store].
func (s *Store) View(ctx context.Context, fn func(storage.Tx) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	return guard(func() error {
		t, same, err := s.snapshot()
		if err == nil && !same {
			t.file.bolt.Rollback()
			t, err = s.afterCheckpoint()
		}
		if err != nil {
			return err
		}
		defer t.file.bolt.Rollback()
		return fn(t)
	})
}

func (s *Store) afterCheckpoint() (*tx, error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	return s.synced()
}

// Update implements [storage.Store].
func (s *Store) Update(ctx context.Context, fn func(storage.Tx) error) error {
	return s.writer.Update(ctx, fn)
}

// commit runs a group and makes its writes durable. A group that changed
// nothing costs no write.
func (s *Store) commit(jobs []*group.Job) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	next, writes, err := s.run(jobs)
	if err != nil || len(writes) == 0 {
		return err
	}
	defer clear(writes)
	if len(writes) < 1<<12 {
		s.spare = writes
	}
	if err := s.checkPlace(); err != nil {
		return err
	}
	defer s.mend()
	if s.journal != nil {
		defer s.settle.Reset(quiet)
		if s.journal.add(writes) {
			s.recent.Store(next)
			return nil
		}
	}
	return s.checkpoint(next.tables, s.journal)
}

// run does the jobs in order, undoing each that fails. No reader sees the result yet.
func (s *Store) run(jobs []*group.Job) (next *recent, writes []write, err error) {
	err = guard(func() error {
		t, err := s.synced()
		if err != nil {
			return err
		}
		defer t.file.bolt.Rollback()
		t.allowWrites(s.spare)
		for _, job := range jobs {
			kept := len(t.writes)
			t.topics = nil
			if job.Err = guard(func() error { return job.Fn(t) }); job.Err == nil {
				job.Topics = t.topics
			} else {
				t.undo(kept)
			}
		}
		next, writes = &recent{t.file.bolt.ID(), t.tables}, t.writes
		return nil
	})
	return next, writes, err
}

// Listen implements [storage.Store].
func (s *Store) Listen(hear func(topic string)) { s.writer.Listen(hear) }

// Shared implements [storage.Store]. It is always false.
func (s *Store) Shared() bool { return false }

// Close implements [storage.Store]. If it succeeds, the file alone is the whole store.
func (s *Store) Close() error {
	s.writer.Stop()
	return errors.Join(s.closeJournal(), s.db.Close())
}
