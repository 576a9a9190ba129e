package state

import (
	"bytes"
	"slices"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/peeragent/agentd/internal/strictjson"
)

// A Memo is a table whose records are read far more often than they change.
type Memo[T any] struct {
	Table[T]
	known *lru.Cache[string, *memoized[T]]
}

type memoized[T any] struct {
	value  []byte
	record T
}

// A peeked is a record that a transaction has read from a [Memo], and has not written since.
type peeked struct {
	table, key string
	memoized   any
}

// mostPeeked bounds what one transaction remembers.
const mostPeeked = 8

// NewMemo returns the table with the given name.
func NewMemo[T any](name string) Memo[T] {
	known, _ := lru.New[string, *memoized[T]](1024)
	return Memo[T]{Table[T](name), known}
}

// Peek is Get for a caller that will not change the record, which it may share. Each
// transaction reads the store, and skips only the decoding of bytes that were
// seen before, so the record is never stale.
func (m Memo[T]) Peek(tx *Tx, key string) (record T, ok bool) {
	for _, p := range tx.peeked {
		if known, same := p.memoized.(*memoized[T]); same && p.key == key && p.table == string(m.Table) {
			return known.record, true
		}
	}
	value := tx.get(string(m.Table), key)
	if value == nil {
		return record, false
	}
	known, ok := m.known.Get(key)
	if !ok || !bytes.Equal(known.value, value) {
		record, ok = decoded[T](tx, string(m.Table), value)
		if !ok || len(value) > 8<<10 {
			return record, ok
		}
		known = &memoized[T]{bytes.Clone(value), record}
		m.known.Add(key, known)
	}
	if len(tx.peeked) < mostPeeked {
		tx.peeked = append(tx.peeked, peeked{string(m.Table), key, known})
	}
	return known.record, true
}

// Renew is Put for a running total, which the next transaction will Peek. The record must never be changed.
func (m Memo[T]) Renew(tx *Tx, key string, record T) {
	encoded, err := strictjson.Marshal(&record)
	if tx.Check(err) {
		tx.writeEncoded(string(m.Table), key, encoded)
		m.known.Add(key, &memoized[T]{encoded, record})
	}
}

// forget is told of every write to a table.
func (tx *Tx) forget(table string) {
	tx.peeked = slices.DeleteFunc(tx.peeked, func(p peeked) bool { return p.table == table })
	tx.empty = slices.DeleteFunc(tx.empty, func(empty string) bool { return empty == table })
}
