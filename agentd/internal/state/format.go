package state

import (
	"context"
	"errors"
	"fmt"
)

// Format is the version of the tables that this program writes.
const Format = 1

const meta Table[int] = "meta"

const formatKey = "format"

// ErrNewerFormat is the error of state that a later version wrote.
var ErrNewerFormat = errors.New("the state was written by a newer version of agentd")

// Stamp marks new state with the present format.
func Stamp(tx *Tx) { meta.Put(tx, formatKey, Format) }

// CheckFormat refuses state that this program cannot read.
func (db *DB) CheckFormat(ctx context.Context) error {
	return db.View(ctx, func(tx *Tx) error {
		switch format, ok := meta.Get(tx, formatKey); {
		case !ok:
			return errors.New("the store holds no node")
		case format > Format:
			return fmt.Errorf("%w: its format is %d, and this version reads up to %d; upgrade agentd", ErrNewerFormat, format, Format)
		}
		return nil
	})
}
