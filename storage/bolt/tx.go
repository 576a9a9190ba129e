package bolt

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"slices"

	"go.etcd.io/bbolt"

	"github.com/peeragent/agentd/storage"
)

// A table is a bucket. Each value ends with the CRC-32C of its key and itself,
// because bbolt checks only its meta pages and a flipped bit could be an amount.
type tx struct {
	bolt    *bbolt.Tx
	buckets map[string]*bbolt.Bucket
	undo    []overwritten
	topics  []string
}

// overwritten is what a key held before the running job wrote to it.
type overwritten struct {
	bucket     *bbolt.Bucket
	key, value []byte
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, value)
}

func verified(table string, key, stored []byte) ([]byte, error) {
	end := len(stored) - crc32.Size
	if end < 0 || checksum(key, stored[:end]) != binary.BigEndian.Uint32(stored[end:]) {
		return nil, fmt.Errorf("%w: a record of table %q fails its checksum", storage.ErrDamaged, table)
	}
	return stored[:end:end], nil
}

func (t *tx) bucket(table string) *bbolt.Bucket {
	b := t.buckets[table]
	if b != nil {
		return b
	}
	if b = t.bolt.Bucket([]byte(table)); b != nil && t.bolt.Writable() {
		// Most keys are time-ordered, so pages are split nearly full.
		b.FillPercent = 0.9
		if t.buckets == nil {
			t.buckets = map[string]*bbolt.Bucket{}
		}
		t.buckets[table] = b
	}
	return b
}

func (t *tx) Get(table, key string) ([]byte, error) {
	b := t.bucket(table)
	if b == nil {
		return nil, nil
	}
	k := []byte(key)
	stored := b.Get(k)
	if stored == nil {
		return nil, nil
	}
	return verified(table, k, stored)
}

func (t *tx) Put(table, key string, value []byte) (err error) {
	if !t.bolt.Writable() {
		return storage.ErrReadOnly
	}
	if key == "" || len(key) > storage.MaxKey {
		return storage.ErrKey
	}
	b := t.bucket(table)
	if b == nil {
		if b, err = t.bolt.CreateBucket([]byte(table)); err != nil {
			return err
		}
	}
	k := []byte(key)
	t.undo = append(t.undo, overwritten{b, k, b.Get(k)})
	stored := append(make([]byte, 0, len(value)+crc32.Size), value...)
	return b.Put(k, binary.BigEndian.AppendUint32(stored, checksum(k, value)))
}

func (t *tx) Delete(table, key string) error {
	if !t.bolt.Writable() {
		return storage.ErrReadOnly
	}
	b := t.bucket(table)
	if b == nil {
		return nil
	}
	k := []byte(key)
	old := b.Get(k)
	if old == nil {
		return nil
	}
	t.undo = append(t.undo, overwritten{b, k, old})
	return b.Delete(k)
}

// rollBack undoes the running job's writes.
func (t *tx) rollBack() (err error) {
	for _, old := range slices.Backward(t.undo) {
		if old.value == nil {
			err = old.bucket.Delete(old.key)
		} else {
			err = old.bucket.Put(old.key, old.value)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (t *tx) Scan(table string, r storage.Range, visit func(string, []byte) bool) error {
	b := t.bucket(table)
	if b == nil {
		return nil
	}
	low, high := r.Bounds()
	cursor := b.Cursor()
	var key, stored []byte
	step := cursor.Next
	if r.Reverse {
		key, stored = seekBelow(cursor, high)
		step = func() ([]byte, []byte) { return previous(b, cursor, key) }
	} else {
		key, stored = cursor.Seek([]byte(low))
	}
	for ; key != nil && string(key) >= low && (high == "" || string(key) < high); key, stored = step() {
		value, err := verified(table, key, stored)
		if err != nil {
			return err
		}
		if !visit(string(key), value) {
			break
		}
	}
	return nil
}

// seekBelow moves to the last key below high, or to the very last key.
func seekBelow(cursor *bbolt.Cursor, high string) (key, value []byte) {
	if first, _ := cursor.First(); first == nil {
		return nil, nil // Last never returns if every page was emptied in this transaction.
	}
	if high != "" {
		if key, _ = cursor.Seek([]byte(high)); key != nil {
			return previous(cursor.Bucket(), cursor, key)
		}
	}
	return cursor.Last()
}

// previous steps back from key. Unlike Next, Prev stops at a page that was
// emptied in this transaction, so it is repeated until the first key is reached.
func previous(b *bbolt.Bucket, cursor *bbolt.Cursor, from []byte) (key, value []byte) {
	for {
		if key, value = cursor.Prev(); key != nil {
			return key, value
		}
		if first, _ := b.Cursor().First(); string(first) >= string(from) {
			return nil, nil
		}
	}
}

func (t *tx) Tables() (tables []string, err error) {
	err = t.bolt.ForEach(func(name []byte, b *bbolt.Bucket) error {
		if key, _ := b.Cursor().First(); key != nil {
			tables = append(tables, string(name))
		}
		return nil
	})
	return tables, err
}

func (t *tx) Notify(topic string) { t.topics = append(t.topics, topic) }
