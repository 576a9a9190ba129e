// Package bolt keeps a [storage.Store] in one bbolt file.
package bolt

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime/debug"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/storage/internal/group"
)

// Store is a store in a file that one process has to itself.
type Store struct {
	db     *bbolt.DB
	writer *group.Writer
}

// Open opens the file at path, making it if there is none. It fails with
// [storage.ErrLocked] or [storage.ErrDamaged] if the file is so.
func Open(path string) (*Store, error) {
	if err := inspect(path); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	db, err := open(path, false)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	s := &Store{db: db}
	s.writer = group.NewWriter(s.commit)
	return s, nil
}

func open(path string, readOnly bool) (db *bbolt.DB, err error) {
	err = guard(func() error {
		db, err = bbolt.Open(path, 0o600, &bbolt.Options{
			Timeout:      200 * time.Millisecond,
			ReadOnly:     readOnly,
			FreelistType: bbolt.FreelistMapType,
			NoStatistics: true,
			// A small file would be synced and mapped again each time it doubles.
			InitialMmapSize: 1 << 20,
		})
		return err
	})
	var pathErr *fs.PathError
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, storage.ErrLocked
	case err != nil && !errors.As(err, &pathErr) && !errors.Is(err, storage.ErrDamaged):
		return nil, fmt.Errorf("%w: %w", storage.ErrDamaged, err)
	}
	return db, err
}

// inspect refuses a file that was cut short. bbolt would take an empty file
// for a new store, and would read past the end of a longer one.
func inspect(path string) error {
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	if info.Size() == 0 {
		return fmt.Errorf("%w: the file is empty", storage.ErrDamaged)
	}
	db, err := open(path, true)
	if err != nil {
		return err
	}
	defer db.Close()
	return db.View(func(tx *bbolt.Tx) error {
		if info.Size() < tx.Size() {
			return fmt.Errorf("%w: the file has %d of its %d bytes", storage.ErrDamaged, info.Size(), tx.Size())
		}
		return nil
	})
}

// guard turns the panics and memory faults with which bbolt meets a damaged
// page into an error.
func guard(fn func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v", storage.ErrDamaged, cause)
		}
	}()
	return fn()
}

// View implements [storage.Store].
func (s *Store) View(ctx context.Context, fn func(storage.Tx) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	return guard(func() error {
		btx, err := s.db.Begin(false)
		if err != nil {
			return fmt.Errorf("%w: %w", storage.ErrUnavailable, err)
		}
		defer btx.Rollback()
		return fn(&tx{bolt: btx})
	})
}

// Update implements [storage.Store].
func (s *Store) Update(ctx context.Context, fn func(storage.Tx) error) error {
	return s.writer.Update(ctx, fn)
}

// commit runs a group in one bbolt transaction. A job that fails is undone
// alone, and a group that changed nothing costs no write.
func (s *Store) commit(jobs []*group.Job) error {
	return guard(func() error {
		btx, err := s.db.Begin(true)
		if err != nil {
			return fmt.Errorf("%w: %w", storage.ErrUnavailable, err)
		}
		defer btx.Rollback()
		t := &tx{bolt: btx}
		changed := false
		for _, job := range jobs {
			t.undo, t.topics = t.undo[:0], nil
			if job.Err = guard(func() error { return job.Fn(t) }); job.Err == nil {
				job.Topics = t.topics
				changed = changed || len(t.undo) > 0
			} else if err := t.rollBack(); err != nil {
				return err
			}
		}
		if !changed {
			return nil
		}
		if err := btx.Commit(); err != nil {
			return fmt.Errorf("%w: %w", storage.ErrUnavailable, err)
		}
		return nil
	})
}

// Listen implements [storage.Store].
func (s *Store) Listen(hear func(topic string)) { s.writer.Listen(hear) }

// Shared implements [storage.Store]. It is always false.
func (s *Store) Shared() bool { return false }

// Close implements [storage.Store].
func (s *Store) Close() error {
	s.writer.Stop()
	return s.db.Close()
}
