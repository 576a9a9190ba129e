package bolt

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime/debug"
	"syscall"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/peeragent/agentd/storage"
)

func openFile(path string, busy bool) (*bbolt.DB, error) {
	if err := inspect(path); err != nil {
		return nil, err
	}
	if busy {
		var size int64
		if info, err := os.Stat(path); err == nil {
			size = info.Size()
		}
		// A process may be allowed too few addresses for this.
		if db, err := open(path, false, roomyMap(size)); !errors.Is(err, syscall.ENOMEM) {
			return db, err
		}
	}
	return open(path, false, smallMap)
}

func open(path string, readOnly bool, mapSize int) (db *bbolt.DB, err error) {
	err = guard(func() error {
		db, err = bbolt.Open(path, 0o600, &bbolt.Options{
			Timeout:         200 * time.Millisecond,
			ReadOnly:        readOnly,
			FreelistType:    bbolt.FreelistMapType,
			NoStatistics:    true,
			InitialMmapSize: mapSize,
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
	db, err := open(path, true, smallMap)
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
