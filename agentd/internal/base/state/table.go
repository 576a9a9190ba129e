package state

import (
	"cmp"
	"iter"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/internal/b64"
	"github.com/peeragent/agentd/storage"
)

// A Table holds records of one type as JSON. Its value is its name.
type Table[T any] string

// An Index is a table of keys alone.
type Index = Table[struct{}]

// Prefix selects the keys that begin with the given whole parts.
func Prefix(parts ...string) storage.Range { return storage.Range{Prefix: Key(parts...) + "|"} }

// All selects every key.
func All() storage.Range { return storage.Range{} }

// decode returns the record that a stored value holds. Nil is no record.
func (t Table[T]) decode(tx *Tx, value []byte) (T, bool) {
	if value == nil {
		var none T
		return none, false
	}
	record := new(T)
	ok := tx.decode(string(t), value, record)
	return *record, ok
}

// Get returns the record at key.
func (t Table[T]) Get(tx *Tx, key string) (T, bool) { return t.decode(tx, tx.get(string(t), key)) }

// Load is Get for a large record, which it reads into place.
func (t Table[T]) Load(tx *Tx, key string, empty *T) bool {
	value := tx.get(string(t), key)
	return value != nil && tx.decode(string(t), value, empty)
}

// Has reports whether there is a record at key.
func (t Table[T]) Has(tx *Tx, key string) bool { return tx.get(string(t), key) != nil }

// Put stores record at key.
func (t Table[T]) Put(tx *Tx, key string, record T) { tx.write(string(t), key, &record) }

// Store is Put for a large record, which it does not copy.
func (t Table[T]) Store(tx *Tx, key string, record *T) { tx.write(string(t), key, record) }

// PutEncoded is Put for a record that the caller has as JSON already. It must not be [Confidential].
func (t Table[T]) PutEncoded(tx *Tx, key string, encoded []byte) {
	tx.writeEncoded(string(t), key, encoded)
}

// Add stores a key with an empty record, which is all that an [Index] holds.
func (t Table[T]) Add(tx *Tx, key string) { tx.writeEncoded(string(t), key, emptyRecord) }

var emptyRecord = []byte("{}")

// Delete removes the record at key.
func (t Table[T]) Delete(tx *Tx, key string) { tx.delete(string(t), key) }

// Clear removes the records of a range.
func (t Table[T]) Clear(tx *Tx, r storage.Range) { tx.clear(string(t), r) }

// Lazy visits a range, decoding only the records that the loop asks for. The
// loop must not write.
func (t Table[T]) Lazy(tx *Tx, r storage.Range) iter.Seq2[string, func() T] {
	return func(yield func(string, func() T) bool) {
		var current []byte
		load := func() T {
			record, _ := t.decode(tx, current)
			return record
		}
		tx.scan(string(t), r, func(key string, value []byte) bool {
			current = value
			return yield(key, load) && tx.err == nil
		})
	}
}

// Scan visits the records of a range. The loop must not write.
func (t Table[T]) Scan(tx *Tx, r storage.Range) iter.Seq2[string, T] {
	return func(yield func(string, T) bool) {
		tx.scan(string(t), r, func(key string, value []byte) bool {
			record, _ := t.decode(tx, value)
			return tx.err == nil && yield(key, record) && tx.err == nil
		})
	}
}

// Records returns the records of a range that is known to be small.
func (t Table[T]) Records(tx *Tx, r storage.Range) (records []T) {
	for _, record := range t.Scan(tx, r) {
		records = append(records, record)
	}
	return records
}

// Keys returns the first limit keys of a range, or with -1 all of them.
func (t Table[T]) Keys(tx *Tx, r storage.Range, limit int) []string {
	return tx.keys(string(t), r, limit)
}

// First returns the first key of a range, or "".
func (t Table[T]) First(tx *Tx, r storage.Range) string { return tx.first(string(t), r) }

// IsEmpty reports whether the table has no record. Asking again in one transaction costs nothing.
func (t Table[T]) IsEmpty(tx *Tx) bool { return tx.isEmpty(string(t)) }

// List returns one page of a range. view turns a record into an item, or
// leaves it out. A page ends early, with a cursor, if view leaves out many.
func List[T, V any](tx *Tx, t Table[T], r storage.Range, paging api.Paging, view func(key string, record T) (V, bool)) (api.Page[V], error) {
	page := api.Page[V]{Items: []V{}}
	after, err := b64.Decode(paging.Cursor)
	if err != nil {
		return page, fault.Invalid("the cursor is not one that this list gave")
	}
	r.After = cmp.Or(string(after), r.After)
	const mostVisits = 5000
	limit, visits, last := cmp.Or(paging.Limit, 100), 0, ""
	for key, load := range t.Lazy(tx, r) {
		if visits++; len(page.Items) == limit || visits > mostVisits {
			page.Next = b64.Encode([]byte(last))
			break
		}
		if item, ok := view(key, load()); ok {
			page.Items = append(page.Items, item)
		}
		last = key
	}
	return page, nil
}

// AsIs is the view that lists every record unchanged.
func AsIs[T any](_ string, record T) (T, bool) { return record, true }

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
