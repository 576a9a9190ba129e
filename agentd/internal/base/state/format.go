package state

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/peeragent/agentd/storage"
)

// A Migration rewrites the tables of one format as those of the next.
type Migration func(*Tx)

// migrations lead from format 1, in order. A change to what is stored that the
// previous release could not read adds one.
var migrations = []Migration{toFormat2}

const upgrades Table[time.Time] = "upgrades" // format

// LeftFormat1 returns when the state was migrated from format 1, which kept no
// sent messages. It is zero for state that never had that format.
func LeftFormat1(tx *Tx) time.Time {
	at, _ := upgrades.Get(tx, "2")
	return at
}

const meta Table[int] = "meta"

const formatKey = "format"

// ErrNewerFormat is the error of state that a later version wrote.
var ErrNewerFormat = errors.New("the state was written by a newer version of agentd")

// Stamp marks new state with the present format.
func Stamp(tx *Tx) { meta.Put(tx, formatKey, len(migrations)+1) }

// Migrate brings the state to the present format, after keepCopy has saved it as it
// was. It refuses state that this program cannot read. One commit changes the format,
// and further ones fill the large indexes, which a later call resumes if this one is stopped.
func (db *DB) Migrate(ctx context.Context, log *slog.Logger, keepCopy func(format int) error) error {
	if err := db.raiseFormat(ctx, keepCopy); err != nil {
		return err
	}
	return db.finishBackfill(ctx, log)
}

func (db *DB) raiseFormat(ctx context.Context, keepCopy func(format int) error) error {
	format, err := Read(ctx, db, storedFormat)
	if err != nil || format == len(migrations)+1 {
		return err
	}
	switch err := keepCopy(format); {
	case ctx.Err() != nil:
		return fmt.Errorf("the node was stopped before it began to migrate, and its state is as it was: %w", ctx.Err())
	case err != nil:
		return fmt.Errorf("cannot keep a copy before migrating: %w", err)
	}
	return db.Update(ctx, func(tx *Tx) error {
		format, err := storedFormat(tx) // Another replica may have got here first.
		if err != nil {
			return err
		}
		for _, migrate := range migrations[format-1:] {
			migrate(tx)
		}
		Stamp(tx)
		return nil
	})
}

func storedFormat(tx *Tx) (int, error) {
	format, _ := meta.Get(tx, formatKey)
	switch present := len(migrations) + 1; {
	case format < 1:
		return 0, fmt.Errorf("%w: it holds no node", storage.ErrDamaged)
	case format > present:
		return 0, fmt.Errorf("%w: its format is %d, and this version reads up to %d; upgrade agentd", ErrNewerFormat, format, present)
	}
	return format, nil
}
