package state

import (
	"fmt"

	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/storage"
)

// These methods do the work of [Table] that does not depend on the type of its records.

func (tx *Tx) get(table, key string) []byte {
	if tx.err != nil || key == "" || len(key) > storage.MaxKey {
		return nil
	}
	value, err := tx.raw.Get(table, key)
	tx.Check(err)
	return value
}

// decode reads a stored value into the record that into points to.
func (tx *Tx) decode(table string, stored []byte, into any) bool {
	encoded, err := tx.open(table, stored)
	if !tx.Check(err) {
		return false
	}
	if err := strictjson.Decode(encoded, into); err != nil {
		return tx.Check(fmt.Errorf("%w: a record of table %q: %w", storage.ErrDamaged, table, err))
	}
	return true
}

// write stores the record that record points to.
func (tx *Tx) write(table, key string, record any) {
	tx.forget(table)
	if tx.err == nil {
		tx.Check(strictjson.Lend(record, func(encoded []byte) error { return tx.store(table, key, record, encoded) }))
	}
}

func (tx *Tx) writeEncoded(table, key string, encoded []byte) {
	tx.forget(table)
	if tx.err == nil {
		tx.Check(tx.put(table, key, encoded))
	}
}

func (tx *Tx) delete(table, key string) {
	tx.forget(table)
	if tx.err == nil {
		tx.Check(tx.raw.Delete(table, key))
	}
}

func (tx *Tx) scan(table string, r storage.Range, visit func(key string, stored []byte) bool) {
	if tx.err == nil {
		tx.Check(tx.raw.Scan(table, r, visit))
	}
}

func (tx *Tx) keys(table string, r storage.Range, limit int) (keys []string) {
	tx.scan(table, r, func(key string, _ []byte) bool {
		keys = append(keys, key)
		return len(keys) != limit
	})
	return keys
}
