package postgres

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/peeragent/agentd/storage"
)

const (
	// habitsRoom is the bytes kept of habits, and longestHabit the reads in one.
	habitsRoom   = 2 << 20
	longestHabit = 24
	// habitLife is how many views in a row may leave a read unused before it is no longer fetched for them.
	habitLife = 8
)

var beginView = []string{"BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"}

// A habit is what the views that began with a certain read went on to read. It is never changed, only replaced.
type habit map[read]habitual

type habitual struct{ rows, unused int }

func (h habit) size() (size int) {
	for r := range h {
		size += r.size()
	}
	return size
}

// after returns the habit that follows a view that made the given reads.
func (h habit) after(made plan) habit {
	next := make(habit, len(made))
	for r, rows := range made {
		next[r] = habitual{rows: max(rows, h[r].rows*3/4)}
	}
	for r, old := range h {
		if made[r] == 0 && old.unused < habitLife && len(next) < longestHabit {
			next[r] = habitual{old.rows, old.unused + 1}
		}
	}
	return next
}

// A view's function runs only once, so it cannot be rehearsed. Instead its
// first read brings along those that followed the same read before.
type view struct {
	*snapshot
	habits *recent[habit]
	first  read
	habit  habit
	made   plan // nil before the first read
	// expected are the reads that the function has announced. They are no part of its habit.
	expected []read
}

// View implements [storage.Store].
func (s *Store) View(ctx context.Context, fn func(storage.Tx) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	v := &view{snapshot: newSnapshot(ctx, s.viewing, beginView), habits: s.habits}
	v.begun = func() error {
		v.pulse.start(ctx, v.conn, time.Duration(s.sessions.idleLimit.Load())/4)
		return s.sessions.standby.settle(ctx)
	}
	defer v.end()
	err := fn(&viewTx{tx{stored: v}, v})
	if v.broken != nil && !errors.Is(err, v.broken) {
		return v.broken // Whatever fn made of it, it did not see the store.
	}
	v.learn()
	return err
}

func (v *view) visit(r read, each func(record) bool) error {
	if v.made == nil {
		if err := v.readAhead(r); err != nil {
			return err
		}
	}
	rows, err := walk(r, v.page, each)
	fits := len(v.made) < longestHabit || v.made[r] > 0
	if fits && !slices.Contains(v.expected, r) {
		v.made.add(r, rows)
	}
	return err
}

func (v *view) readAhead(first read) error {
	v.first, v.habit, v.made = first, v.habits.get(first), plan{first: fewestRows}
	reads := plan{first: fewestRows}
	for r, usual := range v.habit {
		reads.add(r, usual.rows)
	}
	for _, r := range v.expected {
		reads.add(r, fewestRows)
	}
	return v.fetch(reads)
}

func (v *view) learn() {
	if v.made != nil {
		v.habits.set(v.first, v.habit.after(v.made))
	}
}
