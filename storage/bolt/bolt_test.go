package bolt_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/storage/bolt"
	"github.com/peeragent/agentd/storage/internal/conformance"
)

func TestConformance(t *testing.T) {
	conformance.Run(t, func(t *testing.T) func() storage.Store {
		path := filepath.Join(t.TempDir(), "db")
		return func() storage.Store { return Must(bolt.Open(path)) }
	})
}

func TestSecondOpenIsRefused(t *testing.T) {
	path := filepath.Join(t.TempDir(), "db")
	defer Must(bolt.Open(path)).Close()
	if _, err := bolt.Open(path); !errors.Is(err, storage.ErrLocked) {
		t.Fatal(err)
	}
}

func filled(t *testing.T) []byte {
	path := filepath.Join(t.TempDir(), "db")
	store := Must(bolt.Open(path))
	OK(t, store.Update(t.Context(), func(tx storage.Tx) (err error) {
		for i := range 2000 {
			err = errors.Join(err, tx.Put("t", fmt.Sprintf("%05d", i), []byte("an amount of 100")))
		}
		return err
	}))
	OK(t, store.Close())
	return ReadFile(t, path)
}

func readAll(t *testing.T, content []byte) (rows int, err error) {
	path := filepath.Join(t.TempDir(), "db")
	OK(t, os.WriteFile(path, content, 0o600))
	store, err := bolt.Open(path)
	if err != nil {
		return 0, err
	}
	defer store.Close()
	err = store.View(t.Context(), func(tx storage.Tx) error {
		return tx.Scan("t", storage.Range{}, func(string, []byte) bool { rows++; return true })
	})
	return rows, err
}

func TestDamageIsAnError(t *testing.T) {
	whole := filled(t)
	for name, content := range map[string][]byte{
		"empty":         nil,
		"one page":      whole[:4096],
		"cut short":     whole[:5*4096],
		"not a store":   bytes.Repeat([]byte("text"), 8192),
		"changed digit": bytes.Replace(whole, []byte("of 100"), []byte("of 900"), 1),
	} {
		if _, err := readAll(t, content); !errors.Is(err, storage.ErrDamaged) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestOverwrittenPagesNeverPanicOrHideRecords(t *testing.T) {
	whole := filled(t)
	random := rand.NewChaCha8([32]byte{1})
	for page := 2; page < len(whole)/4096; page++ {
		content := bytes.Clone(whole)
		Must(random.Read(content[page*4096 : (page+1)*4096]))
		if rows, err := readAll(t, content); !errors.Is(err, storage.ErrDamaged) && rows != 2000 {
			t.Errorf("page %d: %d rows, %v", page, rows, err)
		}
	}
}

func TestAFileCutShortWhileOpenHangsNothing(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows does not let a mapped file be cut")
	}
	path := filepath.Join(t.TempDir(), "db")
	store := Must(bolt.Open(path))
	put := func(tx storage.Tx) error { return tx.Put("t", "a", nil) }
	OK(t, store.Update(t.Context(), put))
	OK(t, os.Truncate(path, int64(2*os.Getpagesize())))
	for range 2 {
		Equal(t, errors.Is(store.Update(t.Context(), put), storage.ErrDamaged), true)
	}
	OK(t, store.Close())
}
