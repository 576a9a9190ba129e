package bolt_test

import (
	"bytes"
	"errors"
	"io"
	"testing"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/storage/bolt"
)

func TestSalvageKeepsTheCommitsBeforeTheDamage(t *testing.T) {
	j := newJournaled(t)
	j.set("a", "1")
	j.Rest()
	for _, key := range []string{"b", "c", "d"} {
		j.set(key, "2")
	}
	now := j.crash()
	j.Rest()
	for _, c := range []struct {
		image
		kept int
		want string
	}{
		{image{now.file, nil}, 0, "a=1 z=yes"},
		{image{now.file, j.crash().journal}, 0, "a=1 z=yes"},
		{image{now.file, now.journal[:2*block+35]}, 1, "a=1 b=2 z=yes"},
		{now.flipped(2*block + 40), 1, "a=1 b=2 z=yes"},
		{now.flipped(3*block + 40), 2, "a=1 b=2 c=2 z=yes"},
		{now.zeroed(0, block), 3, "a=1 b=2 c=2 d=2 z=yes"},
	} {
		path := c.write(t)
		for _, result := range []error{io.EOF, nil} { // With no commit, the store stays refused.
			Equal(t, errors.Is(bolt.Salvage(t.Context(), path, func(storage.Store, bolt.Loss) error { return result }), result), true)
			Equal(t, errors.Is(bolt.Check(path), bolt.ErrJournal), true)
			Equal(t, bytes.Equal(ReadFile(t, path), c.file), true)
		}
		OK(t, bolt.Salvage(t.Context(), path, func(store storage.Store, loss bolt.Loss) error {
			Equal(t, loss.Kept, c.kept)
			Contains(t, loss.Cause, "db-journal")
			return store.Update(t.Context(), func(tx storage.Tx) error { return tx.Put("t", "z", []byte("yes")) })
		}))
		OK(t, bolt.Check(path))
		image{ReadFile(t, path), nil}.holds(t, c.want)
	}
}

func TestSalvageRefusesAWholeARunningAndADamagedFile(t *testing.T) {
	j := newJournaled(t)
	j.set("a", "1")
	j.set("b", "an amount of 100")
	whole := j.crash()
	j.Rest()
	damaged := image{bytes.ReplaceAll(j.crash().file, []byte("of 100"), []byte("of 900")), nil}
	for path, want := range map[string]error{j.path: storage.ErrLocked, whole.write(t): bolt.ErrWhole, damaged.write(t): storage.ErrDamaged} {
		err := bolt.Salvage(t.Context(), path, func(storage.Store, bolt.Loss) error { return nil })
		Equal(t, errors.Is(err, want), true)
	}
}
