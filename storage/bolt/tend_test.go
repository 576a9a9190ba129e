package bolt_test

import (
	"errors"
	"math/bits"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/storage/bolt"
)

func needMovableFiles(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows does not let an open file be deleted or replaced")
	}
}

func replace(path string, content []byte) error {
	return errors.Join(os.WriteFile(path+".new", content, 0o600), os.Rename(path+".new", path))
}

func TestAnOpenStoreReplacesAJournalThatItLoses(t *testing.T) {
	needMovableFiles(t)
	for cause, harm := range map[string]func(path string, earlier []byte) error{
		"deleted":     func(path string, _ []byte) error { return os.Remove(path) },
		"cut short":   func(path string, _ []byte) error { return os.Truncate(path, block) },
		"overwritten": func(path string, earlier []byte) error { return os.WriteFile(path, earlier, 0o600) },
		"replaced":    replace,
	} {
		for name, next := range map[string]struct {
			do   func(journaled)
			want string
		}{
			"commit":     {func(j journaled) { j.set("b", "2") }, "a=1 b=2"},
			"checkpoint": {func(j journaled) { j.set("b", tooLarge) }, "a=1 b=999"},
			"rest":       {journaled.Rest, "a=1"},
			"idle":       {journaled.Tend, "a=1"},
		} {
			t.Run(cause+" "+name, func(t *testing.T) {
				j := newJournaled(t)
				earlier := j.crash().journal
				j.set("a", "1")
				OK(t, harm(j.path+"-journal", earlier))
				next.do(j)
				j.crash().holds(t, next.want)
				health := j.Health()
				OK(t, health.Problem)
				Equal(t, health.Dropped, 1)
				Contains(t, health.Cause, "db-journal was "+cause)
				j.set("c", "3")
				j.crash().flipped(block+40).refused(t, "has lost its latest records")
			})
		}
	}
}

func TestAStoreWhoseFileIsReplacedConfirmsNothing(t *testing.T) {
	needMovableFiles(t)
	j := newJournaled(t)
	earlier := j.crash().file
	j.set("a", tooLarge)
	OK(t, replace(j.path, earlier))
	Contains(t, j.Update(t.Context(), func(tx storage.Tx) error { return tx.Put("t", "b", nil) }), "db was replaced")
	Contains(t, j.Health().Problem, "db was replaced")
	Contains(t, j.Close(), "db was replaced")
	j.crash().refused(t, "is newer than the store")
}

func TestAJournalThatCannotBeMadeIsReportedAndMadeLater(t *testing.T) {
	path := filepath.Join(t.TempDir(), "db")
	OK(t, os.Mkdir(path+"-journal", 0o700))
	j := journaled{Must(bolt.OpenJournaled(path)), t, path}
	defer j.Close()
	j.set("a", "1")
	Contains(t, j.Health().Problem, "there is no journal", "db-journal")
	image{ReadFile(t, path), nil}.holds(t, "a=1")
	OK(t, os.Remove(path+"-journal"))
	j.Retry()
	OK(t, j.Health().Problem)
	j.set("b", "2")
	j.crash().holds(t, "a=1 b=2")
}

func TestTheFileGrowsUnderALongRead(t *testing.T) {
	if runtime.GOOS == "windows" || bits.UintSize == 32 {
		t.Skip("the map has little room to spare here")
	}
	j := newJournaled(t)
	Equal(t, len(j.crash().file) < 2<<20, true)
	grown := make(chan struct{})
	OK(t, j.View(t.Context(), func(storage.Tx) error {
		go func() {
			defer close(grown)
			j.set("a", tooLarge)
			j.set("b", tooLarge)
		}()
		Eventually(t, true, func() bool {
			select {
			case <-grown:
				return true
			default:
				return false
			}
		})
		return nil
	}))
	Equal(t, j.records(), "a=999 b=999")
}
