package state

import (
	"cmp"
	"fmt"
	"iter"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/internal/b64"
	"github.com/peeragent/agentd/internal/strictjson"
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

func (t Table[T]) raw(tx *Tx, key string) []byte {
	if tx.err != nil || key == "" || len(key) > storage.MaxKey {
		return nil
	}
	value, err := tx.raw.Get(string(t), key)
	tx.Check(err)
	return value
}

func (t Table[T]) decode(tx *Tx, value []byte) (record T, ok bool) {
	if value == nil {
		return record, false
	}
	value, err := t.open(tx, value)
	if !tx.Check(err) {
		return record, false
	}
	if err := strictjson.Decode(value, &record); err != nil {
		return record, tx.Check(fmt.Errorf("%w: a record of table %q: %w", storage.ErrDamaged, string(t), err))
	}
	return record, true
}

// Get returns the record at key.
func (t Table[T]) Get(tx *Tx, key string) (T, bool) { return t.decode(tx, t.raw(tx, key)) }

// Has reports whether there is a record at key.
func (t Table[T]) Has(tx *Tx, key string) bool { return t.raw(tx, key) != nil }

// Put stores record at key.
func (t Table[T]) Put(tx *Tx, key string, record T) {
	tx.forget(string(t))
	if tx.err == nil {
		tx.Check(strictjson.Lend(&record, func(value []byte) error { return t.store(tx, key, &record, value) }))
	}
}

// Add stores the zero record at key, which is all that an [Index] holds.
func (t Table[T]) Add(tx *Tx, key string) {
	var zero T
	t.Put(tx, key, zero)
}

// Delete removes the record at key.
func (t Table[T]) Delete(tx *Tx, key string) {
	tx.forget(string(t))
	if tx.err == nil {
		tx.Check(tx.raw.Delete(string(t), key))
	}
}

// Clear removes the records of a range.
func (t Table[T]) Clear(tx *Tx, r storage.Range) {
	for _, key := range t.Keys(tx, r, -1) {
		t.Delete(tx, key)
	}
}

// Lazy visits a range, decoding only the records that the loop asks for. The
// loop must not write.
func (t Table[T]) Lazy(tx *Tx, r storage.Range) iter.Seq2[string, func() T] {
	return func(yield func(string, func() T) bool) {
		var current []byte
		load := func() T {
			record, _ := t.decode(tx, current)
			return record
		}
		if tx.err == nil {
			tx.Check(tx.raw.Scan(string(t), r, func(key string, value []byte) bool {
				current = value
				return yield(key, load) && tx.err == nil
			}))
		}
	}
}

// Scan visits the records of a range. The loop must not write.
func (t Table[T]) Scan(tx *Tx, r storage.Range) iter.Seq2[string, T] {
	return func(yield func(string, T) bool) {
		for key, load := range t.Lazy(tx, r) {
			if record := load(); tx.err != nil || !yield(key, record) {
				return
			}
		}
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
func (t Table[T]) Keys(tx *Tx, r storage.Range, limit int) (keys []string) {
	for key := range t.Lazy(tx, r) {
		if keys = append(keys, key); len(keys) == limit {
			break
		}
	}
	return keys
}

// First returns the first key of a range, or "".
func (t Table[T]) First(tx *Tx, r storage.Range) string {
	for key := range t.Lazy(tx, r) {
		return key
	}
	return ""
}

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

// A Temporary is a table whose records lapse. [DB.Sweep] frees their room.
type Temporary[T any] string

const temporaryPrefix = "tmp_"

type lapsing[T any] struct {
	Until  int64 `json:"until"`
	Record T     `json:"record,omitzero"`
}

func (t Temporary[T]) table() Table[lapsing[T]] { return Table[lapsing[T]](temporaryPrefix + t) }

// Get returns the record at key, unless it has lapsed.
func (t Temporary[T]) Get(tx *Tx, key string) (record T, ok bool) {
	if stored, ok := t.table().Get(tx, key); ok && tx.Now.Unix() < stored.Until {
		return stored.Record, true
	}
	return record, false
}

// Put stores record at key until the given time.
func (t Temporary[T]) Put(tx *Tx, key string, record T, until time.Time) {
	t.table().Put(tx, key, lapsing[T]{until.Add(time.Second - 1).Unix(), record})
}

// Delete removes the record at key.
func (t Temporary[T]) Delete(tx *Tx, key string) { t.table().Delete(tx, key) }

// Scan visits the records of a range that have not lapsed. The loop must not write.
func (t Temporary[T]) Scan(tx *Tx, r storage.Range) iter.Seq2[string, T] {
	return func(yield func(string, T) bool) {
		for key, stored := range t.table().Scan(tx, r) {
			if tx.Now.Unix() < stored.Until && !yield(key, stored.Record) {
				return
			}
		}
	}
}

// List returns one page of the records of a range that have not lapsed.
func (t Temporary[T]) List(tx *Tx, r storage.Range, paging api.Paging) (api.Page[T], error) {
	return ListTemporary(tx, t, r, paging, func(record T) (T, bool) { return record, true })
}

// ListTemporary is [List] for the records of a range that have not lapsed.
func ListTemporary[T, V any](tx *Tx, t Temporary[T], r storage.Range, paging api.Paging, view func(T) (V, bool)) (api.Page[V], error) {
	return List(tx, t.table(), r, paging, func(_ string, stored lapsing[T]) (item V, ok bool) {
		if tx.Now.Unix() >= stored.Until {
			return item, false
		}
		return view(stored.Record)
	})
}
