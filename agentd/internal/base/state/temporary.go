package state

import (
	"iter"
	"time"

	"github.com/peeragent/agentd/storage"
)

// A Temporary is a table whose records lapse. [DB.Sweep] frees their room.
type Temporary[T any] string

const temporaryPrefix = "tmp_"

type lapsing[T any] struct {
	Until  int64 `json:"until"`
	Record T     `json:"record,omitzero"`
}

func (t Temporary[T]) name() string { return temporaryPrefix + string(t) }

// unlapsed returns the record that a stored value holds, unless it has lapsed.
func (t Temporary[T]) unlapsed(tx *Tx, stored []byte) (record T, ok bool) {
	if held, ok := decoded[lapsing[T]](tx, t.name(), stored); ok && tx.Now.Unix() < held.Until {
		return held.Record, true
	}
	return record, false
}

// Get returns the record at key, unless it has lapsed.
func (t Temporary[T]) Get(tx *Tx, key string) (T, bool) { return t.unlapsed(tx, tx.get(t.name(), key)) }

// Expect says, before a view's first read, that a Get of key will probably follow.
// A distant store then fetches it along with that read.
func (t Temporary[T]) Expect(tx *Tx, key string) {
	if distant, ok := tx.raw.(storage.Expecter); ok {
		distant.Expect(t.name(), key)
	}
}

// Until returns when the record at key lapses. That is in the past if there is none.
func (t Temporary[T]) Until(tx *Tx, key string) time.Time {
	held, _ := decoded[lapsing[T]](tx, t.name(), tx.get(t.name(), key))
	return time.Unix(held.Until, 0)
}

// Put stores record at key until the given time.
func (t Temporary[T]) Put(tx *Tx, key string, record T, until time.Time) {
	tx.write(t.name(), key, &lapsing[T]{until.Add(time.Second - 1).Unix(), record})
}

// Delete removes the record at key.
func (t Temporary[T]) Delete(tx *Tx, key string) { tx.delete(t.name(), key) }

// Index returns the table's keys. That of a record which has lapsed is among them until it is swept.
func (t Temporary[T]) Index() Index { return Index(t.name()) }

// ScanTemporary is [Scan] for the records of a range that have not lapsed.
func ScanTemporary[T any](tx *Tx, t Temporary[T], r storage.Range) iter.Seq2[string, T] {
	return func(yield func(string, T) bool) {
		tx.scan(t.name(), r, func(key string, stored []byte) bool {
			record, ok := t.unlapsed(tx, stored)
			return (!ok || yield(key, record)) && tx.err == nil
		})
	}
}
