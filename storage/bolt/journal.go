package bolt

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
)

// A journal is a file of fixed size, so a write to it needs no room on the disk
// and changes nothing else there. Its first block holds its id and its [seal].
// One record for each commit follows, padded to whole blocks so that no write
// touches an earlier one:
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

	seal   seal
	header [headerSize]byte // as it was last written
	found  [headerSize]byte // room to read it back
	opened fs.FileInfo
	// fault is why the journal takes nothing more. The next checkpoint gives it up.
	fault error
}

const (
	journalSize = 2 << 20
	block       = 4096
	idSize      = 16
	headSize    = len(mark{}) + 8

	kindPut, kindDelete = 'P', 'D'
)

// createJournal makes a journal for a file whose last bbolt commit has an id. It
// is shut until a checkpoint names it.
func createJournal(path string, id int) (*journal, error) {
	if info, err := os.Lstat(path); err == nil && !info.IsDir() {
		os.Remove(path) // Others may be able to read what lies there.
	}
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600) //nolint:gosec // It lies beside the store.
	if err != nil {
		return nil, err
	}
	j := &journal{file: file, sync: syncData, end: journalSize}
	j.seal = seal{End: block, Born: uint64(id)} //nolint:gosec // An id is not negative.
	rand.Read(j.mark[:idSize])
	copy(j.header[:], j.mark[:idSize])
	if j.opened, err = file.Stat(); err == nil {
		_, err = file.Write(append(make([]byte, 0, block), j.header[:]...)[:block])
	}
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

// resumeJournal goes on with the whole journal that a process left.
func resumeJournal(path string, left remains) (*journal, error) {
	file, err := os.OpenFile(path, os.O_RDWR, 0) //nolint:gosec // It lies beside the store.
	if err != nil {
		return nil, err
	}
	j := &journal{file: file, sync: syncData, mark: left.named.mark, end: left.end, dirty: journalSize}
	copy(j.header[:], left.content)
	for _, s := range readSeals(left.content) {
		j.seal.Born = s.Born
	}
	j.opened, err = file.Stat()
	// The last process may have died between its write and its sync.
	if err = errors.Join(err, j.sync(file)); err != nil {
		j.close(false)
		return nil, err
	}
	j.reach()
	j.writeSeal() // It may have died before its seal too, and that commit can now be read.
	if !left.named.sealed {
		j.end = journalSize // The first commit is a checkpoint, after which the file insists on a seal.
	}
	return j, nil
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
	if j.fault != nil || padded(size) > journalSize-j.end {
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
	j.reach()
	if _, err := j.file.WriteAt(record, int64(at)); j.did(err) && j.did(j.sync(j.file)) && j.writeSeal() {
		return true
	}
	// If the checkpoint fails too, a restart must not find the commit after all.
	if _, err := j.file.WriteAt(make([]byte, headSize), int64(at)); err == nil {
		_ = j.sync(j.file) // There is nothing more to try.
	}
	return false
}

// did reports whether a step succeeded. If not, the journal takes nothing more.
func (j *journal) did(err error) bool {
	if j.fault == nil {
		j.fault = err
	}
	return j.fault == nil
}

// intact reports whether the next start would find the journal as it was last written.
func (j *journal) intact() bool { return j.fault == nil && j.did(j.compare()) }

func (j *journal) compare() error {
	now, err := stillAt(j.file.Name(), j.opened)
	if err != nil {
		return err
	}
	if now.Size() < journalSize {
		return fmt.Errorf("%s was cut short while in use", now.Name())
	}
	if _, err := j.file.ReadAt(j.found[:], 0); err != nil {
		return err
	}
	if j.found != j.header {
		return fmt.Errorf("%s was overwritten while in use", now.Name())
	}
	return nil
}

// reach makes the next seal cover the records so far.
func (j *journal) reach() {
	j.seal.Checkpoint, j.seal.End = j.mark.checkpoint(), uint32(j.end) //nolint:gosec // It is within the journal.
}

// writeSeal seals a journal that is intact, and reports whether it did. It does not sync.
func (j *journal) writeSeal() bool {
	if !j.intact() {
		return false
	}
	j.seal.Latest = j.mark.checkpoint()
	j.seal.put(j.header[:])
	_, err := j.file.WriteAt(j.header[sector:], sector)
	return j.did(err)
}

// shut refuses records until restart, and moves on to the mark that the next
// checkpoint will store.
func (j *journal) shut() {
	j.end = journalSize
	j.mark.advance()
}

// announce lets the file move on to the mark of a shut journal, and reports whether it may.
func (j *journal) announce() bool { return j.writeSeal() && j.did(j.sync(j.file)) }

// restart takes records again from the beginning, once a checkpoint has stored the
// mark. If that changed nothing else, the file is as good without it, so the seal stays.
func (j *journal) restart(changed bool) {
	j.end = block
	j.reach()
	if changed {
		j.writeSeal()
	}
}

// used reports whether there is anything to wipe.
func (j *journal) used() bool { return j.dirty > block }

// wipe overwrites the records of a journal that has just restarted.
func (j *journal) wipe() {
	if j.did(j.zero(j.dirty)) && j.did(j.sync(j.file)) {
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
