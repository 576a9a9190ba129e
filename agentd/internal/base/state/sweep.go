package state

import (
	"context"
	"strings"

	"github.com/peeragent/agentd/storage"
)

// Sweep deletes the lapsed records of every [Temporary] table.
func (db *DB) Sweep(ctx context.Context) error {
	type deadline struct {
		Until int64 `json:"until"`
	}
	names, err := Read(ctx, db, func(tx *Tx) ([]string, error) { return tx.raw.Tables() })
	for _, name := range names {
		if table := Table[deadline](name); err == nil && strings.HasPrefix(name, temporaryPrefix) {
			err = Walk(ctx, db, table,
				func(tx *Tx, _ string, d deadline) bool { return tx.Now.Unix() >= d.Until },
				func(tx *Tx, key string, _ deadline) { table.Delete(tx, key) })
		}
	}
	return err
}

// Walk runs change on each record of a table that due selects. It works in
// short transactions, so that a large table delays no other writer.
func Walk[T any](ctx context.Context, db *DB, table Table[T], due func(*Tx, string, T) bool, change func(*Tx, string, T)) error {
	// One transaction looks at batch records, and changes at most changes of them.
	const batch, changes = 1000, 250
	for after, more := "", true; more; {
		var keys []string
		err := db.View(ctx, func(tx *Tx) error {
			visited := 0
			more = false
			for key, record := range Scan(tx, table, storage.Range{After: after}) {
				if after = key; due(tx, key, record) {
					keys = append(keys, key)
				}
				visited++
				if more = visited == batch || len(keys) == changes; more {
					break
				}
			}
			return nil
		})
		if err == nil && len(keys) > 0 {
			err = db.Update(ctx, func(tx *Tx) error {
				for _, key := range keys {
					if record, ok := table.Get(tx, key); ok && due(tx, key, record) {
						change(tx, key, record)
					}
				}
				return nil
			})
		}
		if err != nil {
			return err
		}
	}
	return nil
}
