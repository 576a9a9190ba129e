// Package timers runs work at a set time, across restarts.
//
// A timer is deleted in the commit that does its work, so it takes effect
// once however many replicas race for it.
package timers

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/peeragent/agentd/agentd/internal/base/state"
)

const table state.Index = "timers"

// A Kind names the work that a timer does.
type Kind string

// A Handler does the work for one subject. Timers are never cancelled, so it
// must check that the work is still due.
type Handler func(tx *state.Tx, subject string)

// Set schedules the work of this kind for subject.
func (k Kind) Set(tx *state.Tx, subject string, at time.Time) {
	table.Add(tx, state.Key(moment(at.Add(time.Millisecond-1)), string(k), subject))
}

func moment(t time.Time) string { return fmt.Sprintf("%016x", max(0, t.UnixMilli())) }

// Handlers are the node's handlers, by kind.
type Handlers map[Kind]Handler

// RunDue runs every timer whose time has come. One that fails is put off for
// a minute, so that it holds up no other.
func (h Handlers) RunDue(ctx context.Context, db *state.DB) error {
	for {
		due, err := state.Read(ctx, db, func(tx *state.Tx) (due []string, _ error) {
			for key := range table.Scan(tx, state.All()) {
				if key > moment(tx.Now)+"\xff" || len(due) == 256 {
					break
				}
				due = append(due, key)
			}
			return due, nil
		})
		if err != nil || len(due) == 0 {
			return err
		}
		var group errgroup.Group // so that they share a commit
		for _, key := range due {
			group.Go(func() error { return h.run(ctx, db, key) })
		}
		if err := group.Wait(); err != nil {
			return err
		}
	}
}

func (h Handlers) run(ctx context.Context, db *state.DB, key string) error {
	_, rest, _ := strings.Cut(key, "|")
	kind, subject, _ := strings.Cut(rest, "|")
	replace := func(with Handler) error {
		return db.Update(ctx, func(tx *state.Tx) error {
			if with == nil {
				return errors.New("it has no handler")
			}
			if table.Has(tx, key) {
				table.Delete(tx, key)
				with(tx, subject)
			}
			return nil
		})
	}
	err := replace(h[Kind(kind)])
	if err == nil {
		return nil
	}
	putOff := replace(func(tx *state.Tx, _ string) { Kind(kind).Set(tx, subject, tx.Now.Add(time.Minute)) })
	return errors.Join(fmt.Errorf("timer %s of %s: %w", kind, subject, err), putOff)
}
