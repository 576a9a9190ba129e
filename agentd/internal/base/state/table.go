package state

import (
	"iter"

	"github.com/peeragent/agentd/storage"
)

// A Table holds records of one type as JSON. Its value is its name.
//
// The program holds a copy of each method for each type of record, used or not, and there
// are about a hundred types. So what only a few tables need is a function, and not a method.
type Table[T any] string

// Prefix selects the keys that begin with the given whole parts.
func Prefix(parts ...string) storage.Range { return storage.Range{Prefix: Key(parts...) + "|"} }

// All selects every key.
func All() storage.Range { return storage.Range{} }

// decoded returns the record that a stored value holds. Nil is no record.
func decoded[T any](tx *Tx, table string, stored []byte) (T, bool) {
	if stored == nil {
		var none T
		return none, false
	}
	record := new(T)
	ok := tx.decode(table, stored, record)
	return *record, ok
}

// Get returns the record at key.
func (t Table[T]) Get(tx *Tx, key string) (T, bool) {
	return decoded[T](tx, string(t), tx.get(string(t), key))
}

// Has reports whether there is a record at key.
func (t Table[T]) Has(tx *Tx, key string) bool { return tx.get(string(t), key) != nil }

// Put stores record at key.
func (t Table[T]) Put(tx *Tx, key string, record T) { tx.write(string(t), key, &record) }

// Delete removes the record at key.
func (t Table[T]) Delete(tx *Tx, key string) { tx.delete(string(t), key) }

// Keys returns the first limit keys of a range, or with -1 all of them.
func (t Table[T]) Keys(tx *Tx, r storage.Range, limit int) []string {
	return tx.keys(string(t), r, limit)
}

// Index returns the table's keys, for what needs no record.
func (t Table[T]) Index() Index { return Index(t) }

// Load is [Table.Get] for a large record, which it reads into place.
func Load[T any](tx *Tx, t Table[T], key string, empty *T) bool {
	stored := tx.get(string(t), key)
	return stored != nil && tx.decode(string(t), stored, empty)
}

// Store is [Table.Put] for a large record, which it does not copy.
func Store[T any](tx *Tx, t Table[T], key string, record *T) { tx.write(string(t), key, record) }

// PutEncoded is [Table.Put] for a record that the caller has as JSON already. It must not be [Confidential].
func PutEncoded[T any](tx *Tx, t Table[T], key string, encoded []byte) {
	tx.writeEncoded(string(t), key, encoded)
}

// Scan visits the records of a range. The loop must not write.
func Scan[T any](tx *Tx, t Table[T], r storage.Range) iter.Seq2[string, T] {
	return func(yield func(string, T) bool) {
		tx.scan(string(t), r, func(key string, stored []byte) bool {
			record, ok := decoded[T](tx, string(t), stored)
			return ok && yield(key, record) && tx.err == nil
		})
	}
}

// Lazy is [Scan] that decodes only the records that the loop asks for.
func Lazy[T any](tx *Tx, t Table[T], r storage.Range) iter.Seq2[string, func() T] {
	return func(yield func(string, func() T) bool) {
		var current []byte
		load := func() T {
			record, _ := decoded[T](tx, string(t), current)
			return record
		}
		tx.scan(string(t), r, func(key string, stored []byte) bool {
			current = stored
			return yield(key, load) && tx.err == nil
		})
	}
}

// Records returns the records of a range that is known to be small.
func Records[T any](tx *Tx, t Table[T], r storage.Range) (records []T) {
	for _, record := range Scan(tx, t, r) {
		records = append(records, record)
	}
	return records
}

// A Counter is a table of integers, in which zero takes no room.
type Counter string

// Add changes the count at key, and returns it.
func (c Counter) Add(tx *Tx, key string, delta int) int {
	count, _ := Table[int](c).Get(tx, key)
	switch count += delta; {
	case delta == 0:
	case count == 0:
		Table[int](c).Delete(tx, key)
	default:
		Table[int](c).Put(tx, key, count)
	}
	return count
}
