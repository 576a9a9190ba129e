package bolt

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/peeragent/agentd/storage"
)

// A journal is a file of fixed size, so a write to it needs no room on the disk
// and changes nothing else there. Its first block holds its id. One record for
// each commit follows, padded to whole blocks so that no write touches an
// earlier one:
//
//	record: mark | length of writes (4) | CRC-32C of writes (4) | writes
//	write:  kind (1) | table | key | value, each after its length (4)
type journal struct {
	file   *os.File
	sync   func(*os.File) error
	mark   mark
	end    int // where the next record goes; journalSize while the journal is shut
	dirty  int // where the blocks end that have held a record since the last wipe
	buffer []byte
}

const (
	journalSize = 2 << 20
	block       = 4096
	idSize      = 16
	headSize    = len(mark{}) + 8

	kindPut, kindDelete = 'P', 'D'
)

// A mark is a journal's random id, then the count of its checkpoints. The bbolt
// file holds the present mark, and records with an earlier one are in the file already.
type mark [idSize + 8]byte

// createJournal makes a journal, which is shut until a checkpoint names it.
func createJournal(path string) (*journal, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_TRUNC, 0o600) //nolint:gosec // It lies beside the store.
	if err != nil {
		return nil, err
	}
	j := &journal{file: file, sync: syncData, end: journalSize}
	rand.Read(j.mark[:idSize])
	_, err = file.Write(append(make([]byte, 0, block), j.mark[:idSize]...)[:block])
	if err = errors.Join(err, j.zero(journalSize), file.Sync()); err != nil {
		j.close(true)
		return nil, err
	}
	if folder, err := os.Open(filepath.Dir(path)); err == nil {
		_ = folder.Sync() // Windows cannot sync a folder.
		folder.Close()
	}
	return j, nil
}

// openJournal opens the journal with a mark, and passes its writes to replay.
func openJournal(path string, m mark, replay func(table, key string, value []byte)) (*journal, error) {
	file, err := os.OpenFile(path, os.O_RDWR, 0) //nolint:gosec // It lies beside the store.
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w: it was not closed, and its latest commits are in %s, which is missing", storage.ErrDamaged, filepath.Base(path))
	} else if err != nil {
		return nil, err
	}
	j := &journal{file: file, sync: syncData, mark: m, dirty: journalSize}
	content, err := io.ReadAll(io.LimitReader(file, journalSize))
	if err == nil {
		if j.end, err = readRecords(content, m, replay); err != nil {
			err = fmt.Errorf("%w: %s %w", storage.ErrDamaged, filepath.Base(path), err)
		}
	}
	if err == nil {
		err = j.sync(file) // The last process may have died between its write and its sync.
	}
	if err != nil {
		j.close(false)
		return nil, err
	}
	return j, nil
}

// readRecords replays the records with a mark, and returns where they end.
func readRecords(content []byte, m mark, replay func(table, key string, value []byte)) (end int, err error) {
	if len(content) < journalSize {
		return 0, fmt.Errorf("has %d of its %d bytes", len(content), journalSize)
	}
	if !bytes.HasPrefix(content, m[:idSize]) {
		return 0, errors.New("is not this store's journal")
	}
	for end = block; end < journalSize; {
		writes, whole := recordAt(content[end:], m)
		if !whole {
			break
		}
		if err := readWrites(writes, replay); err != nil {
			return 0, err
		}
		end += padded(headSize + len(writes))
	}
	// A crash can tear only the last record, whose commit had not returned.
	// Damage looks the same unless the head of a later record survives it.
	for at := end; at < journalSize; at += block {
		switch order := bytes.Compare(content[at:at+len(m)], m[:]); {
		case !bytes.HasPrefix(content[at:], m[:idSize]):
		case order > 0:
			return 0, errors.New("is newer than the store")
		case order == 0 && at > end:
			return 0, errors.New("has a record that fails its checksum")
		}
	}
	return end, nil
}

func recordAt(rest []byte, m mark) (writes []byte, whole bool) {
	length, sum := binary.BigEndian.Uint32(rest[len(m):]), binary.BigEndian.Uint32(rest[len(m)+4:])
	if mark(rest) != m || length == 0 || int64(length) > int64(len(rest)-headSize) {
		return nil, false
	}
	writes = rest[headSize:][:length]
	return writes, crc32.Checksum(writes, castagnoli) == sum
}

func readWrites(rest []byte, replay func(table, key string, value []byte)) error {
	for len(rest) > 0 {
		var fields [3][]byte
		kind := rest[0]
		rest = rest[1:]
		for i := range fields {
			if len(rest) < 4 || int64(binary.BigEndian.Uint32(rest)) > int64(len(rest)-4) {
				return errors.New("has a record that cannot be read")
			}
			end := 4 + binary.BigEndian.Uint32(rest)
			fields[i], rest = rest[4:end:end], rest[end:]
		}
		if kind == kindDelete {
			fields[2] = nil
		}
		replay(string(fields[0]), string(fields[1]), fields[2])
	}
	return nil
}

func padded(size int) int { return (size + block - 1) / block * block }

func appendField[T string | []byte](record []byte, field T) []byte {
	return append(binary.BigEndian.AppendUint32(record, uint32(len(field))), field...) //nolint:gosec // It fits in the journal.
}

// add puts one commit on disk. If it reports that it could not, the commit
// must be a checkpoint, which also voids whatever part of it was written.
func (j *journal) add(writes []write) bool {
	size := headSize
	for _, w := range writes {
		size += 1 + 3*4 + len(w.table) + len(w.key) + len(w.value)
	}
	if padded(size) > journalSize-j.end {
		return false
	}
	record := append(append(j.buffer[:0], j.mark[:]...), make([]byte, 8)...)
	for _, w := range writes {
		if record = append(record, kindPut); w.value == nil {
			record[len(record)-1] = kindDelete
		}
		record = appendField(appendField(appendField(record, w.table), w.key), w.value)
	}
	binary.BigEndian.PutUint32(record[len(j.mark):], uint32(size-headSize)) //nolint:gosec // It fits in the journal.
	binary.BigEndian.PutUint32(record[len(j.mark)+4:], crc32.Checksum(record[headSize:], castagnoli))
	record = append(record, make([]byte, padded(size)-size)...)
	at := j.end
	j.buffer, j.end = record, at+len(record)
	j.dirty = max(j.dirty, j.end)
	if _, err := j.file.WriteAt(record, int64(at)); err == nil && j.sync(j.file) == nil {
		return true
	}
	// If the checkpoint fails too, a restart must not find the commit after all.
	if _, err := j.file.WriteAt(make([]byte, headSize), int64(at)); err == nil {
		_ = j.sync(j.file) // There is nothing more to try.
	}
	return false
}

// shut refuses records until restart, and moves on to the mark that the next
// checkpoint will store.
func (j *journal) shut() {
	j.end = journalSize
	binary.BigEndian.PutUint64(j.mark[idSize:], binary.BigEndian.Uint64(j.mark[idSize:])+1)
}

// restart takes records again from the beginning, once a checkpoint has stored the mark.
func (j *journal) restart() { j.end = block }

// used reports whether there is anything to wipe.
func (j *journal) used() bool { return j.dirty > block }

// wipe overwrites the records of a journal that has just restarted.
func (j *journal) wipe() {
	if j.zero(j.dirty) == nil && j.sync(j.file) == nil {
		j.dirty, j.buffer = 0, nil
	}
}

// zero fills the blocks for records up to end. Small writes keep the kernel
// from caching the file in large pieces, each of which it would sync whole.
func (j *journal) zero(end int) error {
	zeros := make([]byte, block)
	for at := block; at < end; at += block {
		if _, err := j.file.WriteAt(zeros, int64(at)); err != nil {
			return err
		}
	}
	return nil
}

func (j *journal) close(remove bool) {
	if j.file.Close(); remove {
		os.Remove(j.file.Name())
	}
}
