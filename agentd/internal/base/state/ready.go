package state

import (
	"context"
	"fmt"
	"time"

	"github.com/peeragent/agentd/storage"
)

// Ready fails unless the store can be read and, if a write has failed, written again.
func (db *DB) Ready(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	if _, err := Read(ctx, db, storedFormat); err != nil || !db.failing.Load() {
		return err
	}
	probed := make(chan error, 1)
	go func() { probed <- db.probe(context.WithoutCancel(ctx)) }() // A write that is queued outlasts any deadline.
	select {
	case err := <-probed:
		return err
	case <-ctx.Done():
		return fmt.Errorf("%w: a write is still waiting: %w", storage.ErrUnavailable, ctx.Err())
	}
}

// probe tries a write. A full disk may leave the store a few free pages and its journal, so it asks for more.
func (db *DB) probe(ctx context.Context) error {
	const probes Table[[]byte] = "probes"
	err := db.Update(ctx, func(tx *Tx) error {
		probes.Put(tx, "room", make([]byte, 2<<20))
		return nil
	})
	if err != nil {
		return err
	}
	db.failing.Store(false)
	return db.Update(ctx, func(tx *Tx) error {
		probes.Delete(tx, "room")
		return nil
	})
}
