package bolt

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/tidwall/btree"
	"go.etcd.io/bbolt"

	"github.com/peeragent/agentd/storage"
)

// A file reads the bbolt file as of one checkpoint.
//
// A table is a bucket. Each value ends with the CRC-32C of its key and itself,
// because bbolt checks only its meta pages and a flipped bit could be an amount.
type file struct {
	bolt   *bbolt.Tx
	opened []opened // A transaction reads few tables.
	// catalog, if set, is shared by the store's transactions.
	catalog *atomic.Pointer[catalog]
}

// A catalog names the tables as of one bbolt commit. Most checks read a table that was never written.
type catalog struct {
	commit int
	has    map[string]bool
}

func (f *file) lacks(table string) bool {
	if f.catalog == nil {
		return false
	}
	c := f.catalog.Load()
	if c == nil || c.commit != f.bolt.ID() {
		c = &catalog{commit: f.bolt.ID(), has: map[string]bool{}}
		names := f.bolt.Cursor()
		for name, _ := names.First(); name != nil; name, _ = names.Next() {
			c.has[string(name)] = true
		}
		f.catalog.Store(c)
	}
	return !c.has[table]
}

// opened is a table and its cursor for get, which is nil if it has no bucket.
type opened struct {
	table  string
	cursor *bbolt.Cursor
	// The jobs of a group mostly ask for the same peer and the same connection.
	lastKey   string
	lastValue []byte
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, value)
}

// summed appends the checksum to value, in its spare capacity if it has that.
func summed(key, value []byte) []byte {
	return binary.BigEndian.AppendUint32(value, checksum(key, value))
}

func verified(table string, key, stored []byte) ([]byte, error) {
	end := len(stored) - crc32.Size
	if end < 0 || checksum(key, stored[:end]) != binary.BigEndian.Uint32(stored[end:]) {
		return nil, fmt.Errorf("%w: a record of table %q fails its checksum", storage.ErrDamaged, table)
	}
	return stored[:end:end], nil
}

func (f *file) open(table string) *opened {
	for i := range f.opened {
		if f.opened[i].table == table {
			return &f.opened[i]
		}
	}
	o := opened{table: table}
	if !f.lacks(table) {
		if b := f.bolt.Bucket([]byte(table)); b != nil {
			o.cursor = b.Cursor()
		}
	}
	if f.opened == nil {
		f.opened = make([]opened, 0, 8)
	}
	f.opened = append(f.opened, o)
	return &f.opened[len(f.opened)-1]
}

func (f *file) cursor(table string) *bbolt.Cursor { return f.open(table).cursor }

func (f *file) get(table, key string) (value []byte, err error) {
	o := f.open(table)
	if o.cursor == nil || key == o.lastKey {
		return o.lastValue, nil
	}
	if found, stored := o.cursor.Seek([]byte(key)); found != nil && string(found) == key {
		if value, err = verified(table, found, stored); err != nil {
			return nil, err
		}
	}
	o.lastKey, o.lastValue = key, value
	return value, nil
}

// A walk is a place in a range of one table. Its key is nil past the range's end.
type walk struct {
	key, stored []byte

	cursor    *bbolt.Cursor
	low, high string
	reverse   bool
}

func (f *file) walk(table, low, high string, reverse bool) walk {
	w := walk{low: low, high: high, reverse: reverse}
	if f.cursor(table) == nil {
		return w
	}
	w.cursor = f.cursor(table).Bucket().Cursor() // Its own, since a visit may read the table too.
	switch {
	case !reverse:
		w.land(w.cursor.Seek([]byte(low)))
	case high == "":
		w.land(w.cursor.Last())
	default:
		if above, _ := w.cursor.Seek([]byte(high)); above == nil {
			w.land(w.cursor.Last())
		} else {
			w.step()
		}
	}
	return w
}

func (w *walk) step() {
	if w.reverse {
		w.land(w.cursor.Prev())
	} else {
		w.land(w.cursor.Next())
	}
}

func (w *walk) land(key, stored []byte) {
	w.key, w.stored = key, stored
	if string(key) < w.low || (w.high != "" && string(key) >= w.high) { // Written out, so that no string is made.
		w.key = nil
	}
}

// before reports whether the walk is at a key that its direction puts ahead of key.
func (w *walk) before(key string) bool {
	return w.key != nil && string(w.key) != key && (string(w.key) < key) != w.reverse
}

func within(key, low, high string) bool { return key >= low && (high == "" || key < high) }

// absorb applies changed tables to the file.
func absorb(btx *bbolt.Tx, changed tables) error {
	for _, name := range slices.Sorted(maps.Keys(changed)) {
		b, err := btx.CreateBucketIfNotExists([]byte(name))
		if err != nil {
			return err
		}
		b.FillPercent = fill(changed[name])
		for key, value := range changed[name].Scan {
			if k := []byte(key); value == nil {
				err = b.Delete(k)
			} else {
				err = b.Put(k, summed(k, value))
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// fill returns how full to leave the pages that are split. Most keys sort by time, so they
// come in runs, and a page behind a run gets no more. Random keys need room on every page.
func fill(changed *btree.Map[string, []byte]) float64 {
	const alike = 8 // how many first bytes the keys of a run share
	var previous string
	inRuns := 0
	for key := range changed.Scan {
		start := key[:min(len(key), alike)]
		if start == previous {
			inRuns++
		}
		previous = start
	}
	if alone := changed.Len() - inRuns; alone > max(inRuns, 8) {
		return bbolt.DefaultFillPercent
	}
	return 1
}
