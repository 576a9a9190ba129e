package bolt

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"go.etcd.io/bbolt"

	"github.com/peeragent/agentd/storage"
)

// ErrJournal comes with [storage.ErrDamaged] when the file can be read, and its
// journal is missing, damaged or of another moment. [Salvage] opens such a store.
var ErrJournal = errors.New("its latest commits may be lost")

// remains are what a store's last process left beside its file.
type remains struct {
	journaled bool // whether the file names a journal
	named     naming
	content   []byte
	// recent holds the journal's commits up to the first that is not whole, and end is where they end.
	recent  *recent
	commits int
	end     int
	// damage says why there may have been more.
	damage error
}

// readRemains changes nothing.
func readRemains(db *bbolt.DB) (r remains, err error) {
	err = guard(func() error {
		return db.View(func(btx *bbolt.Tx) error {
			t := &tx{file: file{bolt: btx}}
			t.allowWrites(nil)
			r.recent = &recent{btx.ID(), t.tables}
			if r.named, r.journaled, err = t.file.naming(); err != nil {
				return err
			}
			return r.read(db.Path()+journalSuffix, t)
		})
	})
	return r, err
}

func (r *remains) read(path string, t *tx) (err error) {
	name := filepath.Base(path)
	r.content, err = readJournal(path)
	var damage error
	switch {
	case !r.journaled:
		damage = checkUnnamed(r.content, uint64(t.file.bolt.ID())) //nolint:gosec // An id is not negative.
	case errors.Is(err, fs.ErrNotExist):
		r.damage = fmt.Errorf("the store was not closed, and needs %s, which is missing", name)
	case errors.Is(err, fs.ErrPermission):
		return err
	case err != nil:
		r.end, r.commits = replayRecords(r.content, r.named.mark, t.set)
		damage = fmt.Errorf("cannot be read (%w)", err)
	default:
		r.end, r.commits = replayRecords(r.content, r.named.mark, t.set)
		damage = checkJournal(r.content, r.named, r.end)
	}
	if damage != nil {
		r.damage = fmt.Errorf("%s %w", name, damage)
	}
	return nil
}

// refusal returns the error of remains that are not whole.
func (r *remains) refusal() error {
	if r.damage == nil {
		return nil
	}
	return fmt.Errorf("%w: %w, so %w", storage.ErrDamaged, r.damage, ErrJournal)
}

// readJournal returns as much as it could read, even with an error.
func readJournal(path string) ([]byte, error) {
	file, err := os.Open(path) //nolint:gosec // It lies beside the store.
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, journalSize))
}

// replayRecords replays the records with a mark up to the first that is not whole.
func replayRecords(content []byte, m mark, replay func(table, key string, value []byte)) (end, commits int) {
	for end = block; end+headSize <= len(content); commits++ {
		writes, whole := recordAt(content[end:], m)
		if !whole || !readWrites(writes, func(string, string, []byte) {}) {
			break
		}
		readWrites(writes, replay)
		end += padded(headSize + len(writes))
	}
	return end, commits
}

// checkJournal fails if a commit may have been confirmed beyond the records that stop at end.
func checkJournal(content []byte, named naming, end int) error {
	m := named.mark
	if len(content) < journalSize {
		return fmt.Errorf("has %d of its %d bytes", len(content), journalSize)
	}
	if !bytes.HasPrefix(content, m[:idSize]) {
		return errors.New("is not this store's journal")
	}
	// A crash can tear only the last record, whose commit had not returned.
	for at := end; at < journalSize; at += block {
		switch order := bytes.Compare(content[at:at+len(m)], m[:]); {
		case !bytes.HasPrefix(content[at:], m[:idSize]):
		case order > 0:
			return errNewer
		case order == 0 && at > end:
			return errors.New("has a record that fails its checksum")
		case order == 0:
			if _, whole := recordAt(content[at:], m); whole {
				return errors.New("has a record that cannot be read")
			}
		}
	}
	return checkSeals(content, named, end)
}

func recordAt(rest []byte, m mark) (writes []byte, whole bool) {
	length, sum := binary.BigEndian.Uint32(rest[len(m):]), binary.BigEndian.Uint32(rest[len(m)+4:])
	if mark(rest) != m || length == 0 || int64(length) > int64(len(rest)-headSize) {
		return nil, false
	}
	writes = rest[headSize:][:length]
	return writes, crc32.Checksum(writes, castagnoli) == sum
}

// readWrites reports whether all of a record's writes could be read.
func readWrites(rest []byte, replay func(table, key string, value []byte)) bool {
	for len(rest) > 0 {
		var fields [3][]byte
		kind := rest[0]
		rest = rest[1:]
		for i := range fields {
			if len(rest) < 4 || int64(binary.BigEndian.Uint32(rest)) > int64(len(rest)-4) {
				return false
			}
			end := 4 + binary.BigEndian.Uint32(rest)
			fields[i], rest = rest[4:end:end], rest[end:]
		}
		if kind == kindDelete {
			fields[2] = nil
		}
		replay(string(fields[0]), string(fields[1]), fields[2])
	}
	return true
}
