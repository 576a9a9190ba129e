package bolt_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/storage/bolt"
	"github.com/peeragent/agentd/storage/internal/conformance"
)

const block, sector = 4096, 512

// resting makes a checkpoint after every few updates, so that reads meet
// records in the file, in the journal and in both.
type resting struct {
	*bolt.Store
	updates atomic.Int64
}

func (r *resting) Update(ctx context.Context, fn func(storage.Tx) error) error {
	err := r.Store.Update(ctx, fn)
	if r.updates.Add(1)%5 == 1 {
		r.Rest()
	}
	return err
}

func TestConformanceWithAJournal(t *testing.T) {
	conformance.Run(t, func(t *testing.T) func() storage.Store {
		path := filepath.Join(t.TempDir(), "db")
		return func() storage.Store { return &resting{Store: Must(bolt.OpenJournaled(path))} }
	})
}

// A journaled is an open store, and an image what a crash would leave of it.
type journaled struct {
	*bolt.Store
	t    *testing.T
	path string
}

type image struct{ file, journal []byte }

func newJournaled(t *testing.T) journaled {
	path := filepath.Join(t.TempDir(), "db")
	j := journaled{Must(bolt.OpenJournaled(path)), t, path}
	t.Cleanup(func() { j.Close() })
	return j
}

// set commits a value, or with "" a deletion.
func (j journaled) set(key, value string) {
	OK(j.t, j.Update(j.t.Context(), func(tx storage.Tx) error {
		if value == "" {
			return tx.Delete("t", key)
		}
		return tx.Put("t", key, []byte(value))
	}))
	j.Restless()
}

func (j journaled) crash() image {
	return image{ReadFile(j.t, j.path), ReadFile(j.t, j.path+"-journal")}
}

// write puts the image in a new folder, and returns the store's path.
func (i image) write(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "db")
	OK(t, os.WriteFile(path, i.file, 0o600))
	if i.journal != nil {
		OK(t, os.WriteFile(path+"-journal", i.journal, 0o600))
	}
	return path
}

func (i image) open(t *testing.T) (journaled, error) {
	path := i.write(t)
	store, err := bolt.Open(path)
	if err == nil {
		t.Cleanup(func() { store.Close() })
	}
	return journaled{store, t, path}, err
}

// records returns every key with the start of its value.
func (j journaled) records() string {
	var rows []string
	OK(j.t, j.View(j.t.Context(), func(tx storage.Tx) error {
		return tx.Scan("t", storage.Range{}, func(key string, value []byte) bool {
			rows = append(rows, fmt.Sprintf("%s=%.3s", key, value))
			return true
		})
	}))
	return strings.Join(rows, " ")
}

func TestACrashLosesNoCommit(t *testing.T) {
	j := newJournaled(t)
	for _, step := range []struct{ key, value, want string }{
		{"a", "1", "a=1"},
		{"b", strings.Repeat("2", 3<<19), "a=1 b=222"},
		{"c", strings.Repeat("3", 1<<20), "a=1 b=222 c=333"}, // The journal has no room for it.
		{"a", "", "b=222 c=333"},
		{"d", "4", "b=222 c=333 d=4"},
		{"d", "", "b=222 c=333"},
		{"b", "5", "b=5 c=333"},
	} {
		j.set(step.key, step.value)
		Equal(t, j.records(), step.want)
		j = Must(j.crash().open(t)) // Each step also goes on from a recovery.
		Equal(t, j.records(), step.want)
	}
}

func TestATornCommitIsLeftOutWhole(t *testing.T) {
	j := newJournaled(t)
	j.set("a", "1")
	var whole image
	j.AtSyncs(func() { whole = j.crash() })
	j.set("b", strings.Repeat("2", 2*block))
	for lost := 2 * block; lost <= 4*block; lost += sector {
		torn := image{whole.file, bytes.Clone(whole.journal)}
		clear(torn.journal[lost : lost+sector])
		recovered := Must(torn.open(t))
		Equal(t, recovered.records(), "a=1")
		recovered.set("c", "3")
		Equal(t, Must(recovered.crash().open(t)).records(), "a=1 c=3")
	}
}

func TestADamagedJournalIsAnError(t *testing.T) {
	j, other := newJournaled(t), newJournaled(t)
	j.set("a", "1")
	earlier := j.crash()
	j.Rest()
	j.set("b", "an amount of 100")
	j.set("c", "3")
	now := j.crash()
	headless := bytes.Clone(now.journal)
	clear(headless[block : 2*block])
	for want, images := range map[string][]image{
		"db-journal, which is missing": {{now.file, nil}},
		"has 8192 of its":              {{now.file, now.journal[:2*block]}},
		"is not this store's":          {{now.file, other.crash().journal}, {now.file, make([]byte, len(now.journal))}},
		"is newer than the store":      {{earlier.file, now.journal}},
		"fails its checksum":           {{now.file, headless}, {now.file, bytes.Replace(now.journal, []byte("of 100"), []byte("of 900"), 1)}},
	} {
		for _, damaged := range images {
			_, err := damaged.open(t)
			Equal(t, errors.Is(err, storage.ErrDamaged), true)
			Contains(t, err, want)
		}
	}
}

// newestMeta returns a place in the meta page of a bbolt file's latest commit.
func newestMeta(file []byte) int {
	const commitID, root = 64, 40
	if size := os.Getpagesize(); binary.NativeEndian.Uint64(file[size+commitID:]) > binary.NativeEndian.Uint64(file[commitID:]) {
		return size + root
	}
	return root
}

func TestADamagedMetaPageNeverGivesOlderState(t *testing.T) {
	j := newJournaled(t)
	damaged := func() (journaled, error) {
		i := j.crash()
		i.file[newestMeta(i.file)] ^= 1
		return i.open(t)
	}
	j.set("a", "1")
	Contains(t, Err(damaged()), "is newer than the store")
	j.Rest()
	Equal(t, Must(damaged()).records(), "a=1")

	file := Must(os.OpenFile(j.path, os.O_WRONLY, 0))
	defer file.Close()
	Must(file.WriteAt([]byte("flipped"), int64(newestMeta(j.crash().file))))
	Contains(t, j.View(t.Context(), func(storage.Tx) error { return nil }), "the store is damaged")
}

func TestAFailedJournalLeavesTheCommitToTheFile(t *testing.T) {
	j := newJournaled(t)
	j.set("a", "1")
	j.FailSyncs(false)
	j.set("b", "2")
	Equal(t, Must(j.crash().open(t)).records(), "a=1 b=2")

	j.FailSyncs(true)
	err := j.Update(t.Context(), func(tx storage.Tx) error { return tx.Put("t", "c", make([]byte, 3<<19)) })
	Equal(t, errors.Is(err, storage.ErrUnavailable), true)
	Equal(t, j.records(), "a=1 b=2")
	Equal(t, Must(j.crash().open(t)).records(), "a=1 b=2")
}

func TestAClosedStoreIsOneFile(t *testing.T) {
	j := newJournaled(t)
	j.set("a", "1")
	stale := j.crash().journal
	j.set("a", "2")
	OK(t, j.Close())
	Equal(t, len(Must(os.ReadDir(filepath.Dir(j.path)))), 1)
	for _, journal := range [][]byte{nil, stale} {
		Equal(t, Must(image{ReadFile(t, j.path), journal}.open(t)).records(), "a=2")
	}
}

func TestAQuietStoreEmptiesItsJournal(t *testing.T) {
	j := newJournaled(t)
	j.set("a", "a customer's name")
	Equal(t, bytes.Contains(j.crash().journal, []byte("customer")), true)
	OK(t, j.Update(t.Context(), func(tx storage.Tx) error { return tx.Put("t", "a", []byte("erased")) }))
	Eventually(t, false, func() bool { return bytes.Contains(ReadFile(t, j.path+"-journal"), []byte("customer")) })
	Equal(t, Must(j.crash().open(t)).records(), "a=era")
}

func BenchmarkLoneCommit(b *testing.B) {
	for name, open := range map[string]func(string) (*bolt.Store, error){"plain": bolt.Open, "journaled": bolt.OpenJournaled} {
		b.Run(name, func(b *testing.B) {
			store, n := Must(open(filepath.Join(b.TempDir(), "db"))), 0
			defer store.Close()
			for ; b.Loop(); n++ {
				OK(b, store.Update(b.Context(), func(tx storage.Tx) (err error) {
					for _, table := range strings.Fields("a b c d e f g h") {
						err = errors.Join(err, tx.Put(table, fmt.Sprintf("%09d", n), make([]byte, 500)))
					}
					return err
				}))
			}
		})
	}
}
