package state

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"golang.org/x/time/rate"

	"github.com/peeragent/agentd/storage"
)

// backfill has a record for each table that a migration has yet to index: the id of the
// last record done. There may be too many for one commit, or for memory.
const backfill Table[string] = "backfill"

const backfillBatch = 1000

// A step is what one commit of the backfill did.
type step struct {
	table   string // "" once nothing is left
	records int
}

// finishBackfill goes on from wherever an earlier start, or another replica, has got to.
func (db *DB) finishBackfill(ctx context.Context, log *slog.Logger) error {
	finished, err := Read(ctx, db, func(tx *Tx) (bool, error) { return backfill.Index().IsEmpty(tx), nil })
	if finished || err != nil {
		return err
	}
	done, progress := map[string]int{}, rate.Sometimes{Interval: 2 * time.Second}
	for {
		did, err := Write(ctx, db, backfillSome)
		if err != nil {
			return fmt.Errorf("the migration stopped, and the next start goes on with it: %w", err)
		}
		if did.table == "" {
			log.Info("the state is migrated")
			return nil
		}
		done[did.table] += did.records
		progress.Do(func() { log.Info("migrating the state", "table", did.table, "records_done", done[did.table]) })
	}
}

func backfillSome(tx *Tx) (step, error) {
	table := backfill.Index().First(tx, All())
	if table == "" {
		return step{}, nil
	}
	index, known := indexers[table]
	if !known {
		return step{}, fmt.Errorf("%w: it asks for an index of table %.40q", storage.ErrDamaged, table)
	}
	after, _ := backfill.Get(tx, table)
	ids := tx.keys(table, storage.Range{After: after}, backfillBatch)
	index(tx, ids)
	if len(ids) < backfillBatch {
		backfill.Delete(tx, table)
	} else {
		backfill.Put(tx, table, ids[len(ids)-1])
	}
	return step{table, len(ids)}, nil
}
