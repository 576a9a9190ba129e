package bolt_test

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"

	"go.etcd.io/bbolt"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/storage/bolt"
)

// tooLarge is a value whose commit is a checkpoint.
var tooLarge = strings.Repeat("9", 2<<20)

func (i image) refused(t *testing.T, why string) {
	t.Helper()
	_, err := i.open(t)
	Contains(t, err, why)
	Equal(t, errors.Is(err, storage.ErrDamaged) && errors.Is(err, bolt.ErrJournal), true)
}

func (i image) holds(t *testing.T, want string) {
	t.Helper()
	j, err := i.open(t)
	OK(t, err)
	Equal(t, j.records(), want)
}

func (i image) flipped(at int) image {
	i.journal = bytes.Clone(i.journal)
	i.journal[at] ^= 1
	return i
}

func (i image) zeroed(from, to int) image {
	i.journal = bytes.Clone(i.journal)
	clear(i.journal[from:to])
	return i
}

// sealedAs returns the image with the first bytes of another's journal.
func (i image) sealedAs(other image, size int) image {
	return image{i.file, slices.Concat(other.journal[:size], i.journal[size:])}
}

func TestLostLastRecordsAreRefused(t *testing.T) {
	j := newJournaled(t)
	j.set("a", "1")
	j.set("b", "2")
	now := j.crash()
	for _, at := range []int{0, 27, 28, 40} { // The mark, the length, the checksum and a write.
		now.flipped(2*block+at).refused(t, "has lost its latest records")
	}
	now.zeroed(2*block, 3*block).refused(t, "has lost its latest records")
	now.zeroed(block, 3*block).refused(t, "has lost its latest records")
	now.zeroed(16, 3*block).refused(t, "has lost its seal")
	for _, seal := range []int{sector, 2 * sector} {
		now.flipped(seal+9).holds(t, "a=1 b=2")
		now.flipped(seal+9).flipped(2*block+40).refused(t, "has lost its latest records")
	}
}

func TestAFileAndAJournalOfDifferentMomentsAreRefused(t *testing.T) {
	j := newJournaled(t)
	var moments []image
	for _, step := range []func(){
		func() { j.set("a", "1") },
		func() { j.set("b", tooLarge) },
		func() { j.set("b", "2"); j.Rest() },
		func() { j.set("c", "3"); j.Rest(); j.set("d", "4") },
	} {
		step()
		moments = append(moments, j.crash())
	}
	for i, earlier := range moments {
		for _, later := range moments[i+1:] {
			image{earlier.file, later.journal}.refused(t, "is newer than the store")
			image{later.file, earlier.journal}.refused(t, "is older than the store")
		}
	}

	OK(t, j.Close())
	stopped := ReadFile(t, j.path)
	j.Store = Must(bolt.OpenJournaled(j.path))
	defer j.Close()
	j.set("e", "5")
	image{stopped, j.crash().journal}.refused(t, "is newer than the store")
	recovered := Must(j.crash().open(t))
	recovered.set("f", "6")
	image{stopped, recovered.crash().journal}.refused(t, "is newer than the store")
}

// A power cut leaves the seal of the last sync, or a later one, or a sector of each.
func TestEverySealThatAPowerCutLeavesOpens(t *testing.T) {
	j := newJournaled(t)
	j.set("a", "1")
	synced := j.crash()
	type cut struct {
		image
		want string
	}
	var cuts []cut
	note := func(want string) {
		now := j.crash()
		cuts = append(cuts, cut{now.sealedAs(synced, block), want}, cut{now.sealedAs(synced, 2*sector), want}, cut{now, want})
	}
	var atSync string
	j.AtSyncs(func() {
		note(atSync)
		synced = j.crash()
	})
	for _, step := range []struct {
		do            func()
		atSync, after string
	}{
		{func() { j.set("b", "2") }, "a=1 b=2", "a=1 b=2"},
		{func() { j.set("b", tooLarge) }, "a=1 b=2", "a=1 b=999"},
		{func() { j.set("b", "3") }, "a=1 b=3", "a=1 b=3"},
		{j.Rest, "a=1 b=3", "a=1 b=3"},
		{func() { j.set("a", "") }, "b=3", "b=3"},
	} {
		atSync = step.atSync
		step.do()
		note(step.after)
	}
	for _, c := range cuts {
		t.Run("", func(t *testing.T) { c.holds(t, c.want) })
	}
}

func TestARecoveredCommitIsSealedBeforeItIsRead(t *testing.T) {
	j := newJournaled(t)
	var unsealed image
	syncs := 0
	j.AtSyncs(func() { unsealed, syncs = j.crash(), syncs+1 })
	j.set("a", "1")
	Equal(t, syncs, 1)
	recovered := Must(unsealed.open(t))
	Equal(t, recovered.records(), "a=1")
	recovered.crash().flipped(block+40).refused(t, "has lost its latest records")
}

func TestAJournalOfTheFirstReleaseReplaysAndIsThenSealed(t *testing.T) {
	j := newJournaled(t)
	stale := j.crash()
	j.set("a", "1")
	j.Rest()
	j.set("b", "2")
	old := j.crash().zeroed(sector, block)
	path := old.write(t)
	db := Must(bbolt.Open(path, 0o600, nil))
	OK(t, db.Update(func(tx *bbolt.Tx) error { return tx.Bucket([]byte("\x00journal")).Delete([]byte("sealed")) }))
	OK(t, db.Close())
	old.file = ReadFile(t, path)
	old.sealedAs(stale, block).holds(t, "a=1 b=2") // That release went on with a journal of ours.

	upgraded := Must(old.open(t))
	Equal(t, upgraded.records(), "a=1 b=2")
	upgraded.set("c", "3")
	upgraded.set("d", "4")
	upgraded.crash().holds(t, "a=1 b=2 c=3 d=4")
	upgraded.crash().zeroed(sector, 9*block).refused(t, "has lost its seal")
}
