package state

import (
	"iter"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/storage"
)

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

// Keys returns the wanted keys whose records have not lapsed.
func (t Temporary[T]) Keys(tx *Tx, wanted func(key string) bool) (keys []string) {
	for key, load := range t.table().Lazy(tx, All()) {
		if wanted(key) && tx.Now.Unix() < load().Until {
			keys = append(keys, key)
		}
	}
	return keys
}

// IsEmpty is [Table.IsEmpty]. A record that has lapsed counts until it is swept.
func (t Temporary[T]) IsEmpty(tx *Tx) bool { return t.table().IsEmpty(tx) }
