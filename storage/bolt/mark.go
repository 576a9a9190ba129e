package bolt

import (
	"bytes"
	"encoding/binary"
	"errors"

	"go.etcd.io/bbolt"
)

// A mark is a journal's random id, then the count of its checkpoints. The bbolt
// file holds the present mark, and records with an earlier one are in the file already.
type mark [idSize + 8]byte

func (m *mark) checkpoint() uint64 { return binary.BigEndian.Uint64(m[idSize:]) }

func (m *mark) advance() { binary.BigEndian.PutUint64(m[idSize:], m.checkpoint()+1) }

const (
	// markTable is where the file names its journal. It is not among the store's tables.
	markTable = "\x00journal"
	// markKey keeps the form that the first release reads, which would otherwise
	// overwrite the journal before it finds that the state is too new for it.
	markKey = "mark"
	// sealedKey repeats the mark if the journal has a seal. The first release leaves it behind.
	sealedKey = "sealed"
)

// A naming is what a file says of the journal that it is not whole without.
type naming struct {
	mark   mark
	sealed bool
}

// naming reports whether the file names a journal, and which.
func (f *file) naming() (named naming, journaled bool, err error) {
	value, err := f.get(markTable, markKey)
	if len(value) != len(named.mark) {
		return named, false, err
	}
	sealed, err := f.get(markTable, sealedKey)
	return naming{mark(value), bytes.Equal(sealed, value)}, true, err
}

// setMark names the next use of a journal or, if j is nil, no journal.
func setMark(btx *bbolt.Tx, j *journal) error {
	if j == nil && btx.Bucket([]byte(markTable)) == nil {
		return nil
	} else if j == nil {
		return btx.DeleteBucket([]byte(markTable))
	}
	b, err := btx.CreateBucketIfNotExists([]byte(markTable))
	if err != nil {
		return err
	}
	put := func(key []byte) error { return b.Put(key, summed(key, j.mark[:])) }
	return errors.Join(put([]byte(markKey)), put([]byte(sealedKey)))
}
