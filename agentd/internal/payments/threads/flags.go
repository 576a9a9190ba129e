package threads

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/base/timers"
)

const (
	// mostFlags bounds a thread's flags. The last place is for saying that there were more.
	mostFlags = 16
	// overflowPace is the least time between two events for flags that found no place.
	overflowPace = time.Minute

	timerFlagged timers.Kind = "flagged" // kind|id

	stepFlagsCleared = "FlagsCleared"
	withheldFlag     = "something irregular happened after the personal details were erased, so its own are not kept"
)

// Flagging is what a record keeps about its flags, besides their texts.
type Flagging struct {
	// Overflow counts the flags that found no place. If there are any, the last flag says so.
	Overflow int `json:"overflow,omitzero"`
	// Announced is when the last event for those was written, or is due.
	Announced time.Time `json:"announced,omitzero"`
	// Found holds the hash of each text that [Thread.FlagOnce] has raised.
	Found []string `json:"found,omitempty"`

	// These wait for [Thread.Commit], so that a message which is refused after all leaves no trace.
	placed     int
	overflowed bool
}

// Flag marks an irregularity that has just happened, for a person to look at. It takes
// effect when the record is saved. A text that the thread shows already is not repeated.
func (t Thread) Flag(_ *state.Tx, flag string) {
	if t.Erased && strings.Contains(flag, ":") { // Every address, DID and quotation brings a colon.
		flag = withheldFlag
	}
	f := &t.Flagging
	if slices.Contains(t.Flags, flag) || slices.Contains(t.Flags, overflowFlag(f.Overflow, flag)) {
		return
	}
	if len(t.Flags) < mostFlags-1 {
		t.Flags = append(t.Flags, flag)
		f.placed++
		return
	}
	kept := t.Flags
	if f.Overflow > 0 {
		kept = kept[:len(kept)-1]
	}
	f.Overflow++
	f.overflowed = true
	t.Flags = append(slices.Clip(kept), overflowFlag(f.Overflow, flag))
}

func overflowFlag(count int, latest string) string {
	return fmt.Sprintf("there were more flags than fit here (%d more), of which the latest is: %s", count, latest)
}

// FlagOnce is [Thread.Flag] for what is found by reading the thread's facts anew.
// Once a person has cleared it, finding it again raises nothing.
func (t Thread) FlagOnce(tx *state.Tx, flag string) {
	if hash := state.Hash(flag); !slices.Contains(t.Flagging.Found, hash) {
		t.Flagging.Found = append(t.Flagging.Found, hash)
		t.Flag(tx, flag)
	}
}

// commitFlags indexes and logs the flags raised since the record was loaded.
func (t Thread) commitFlags(tx *state.Tx) {
	f := &t.Flagging
	if f.placed == 0 && !f.overflowed {
		return
	}
	state.SetFlagged(tx, string(t.Kind.table()), t.ID, true)
	for range f.placed {
		t.Kind.logFlag(tx, t.ID)
	}
	if f.overflowed {
		t.announceOverflow(tx)
	}
	f.placed, f.overflowed = 0, false
}

// announceOverflow sees that an event follows a flag which found no place, now or when the pace allows.
func (t Thread) announceOverflow(tx *state.Tx) {
	f := &t.Flagging
	switch next := f.Announced.Add(overflowPace); {
	case f.Announced.After(tx.Now): // The event that is due will tell of this one too.
	case next.After(tx.Now):
		f.Announced = next
		timerFlagged.Set(tx, state.Key(string(t.Kind), t.ID), next)
	default:
		f.Announced = tx.Now
		t.Kind.logFlag(tx, t.ID)
	}
}

// logFlag leaves the flag's text out, since the log is never erased.
func (k Kind) logFlag(tx *state.Tx, id string) { events.Append(tx, string(k)+".flagged", id, nil) }

// Timers adds the timers that all threads share to handlers.
func Timers(handlers timers.Handlers) {
	handlers[timerFlagged] = func(tx *state.Tx, subject string) {
		name, id, _ := strings.Cut(subject, "|")
		if kind := Kind(name); kind.flagged().Has(tx, id) {
			kind.logFlag(tx, id)
		}
	}
}

// FlagsDigest identifies a list of flags as a person saw it.
func FlagsDigest(flags []string) string { return state.Hash(fmt.Sprintf("%q", flags)) }

// ClearFlags records that a person has dealt with the flags. If seen is set, it must
// be their [FlagsDigest], so that none is cleared unread.
func (t Thread) ClearFlags(tx *state.Tx, seen string) error {
	if len(t.Flags) == 0 {
		return nil
	}
	if seen != "" && seen != FlagsDigest(t.Flags) {
		return fault.Conflict("the flags have changed since they were shown; look at them again")
	}
	t.dropFlags(tx)
	t.Note(tx, stepFlagsCleared, "")
	events.Append(tx, string(t.Kind)+".flags_cleared", t.ID, nil)
	return nil
}

func (t Thread) dropFlags(tx *state.Tx) {
	t.Flags, t.Flagging.Overflow = nil, 0
	state.SetFlagged(tx, string(t.Kind.table()), t.ID, false)
}

// eraseFlags drops the hashes too, against which a guessed address could be tried.
func (t Thread) eraseFlags(tx *state.Tx) {
	t.dropFlags(tx)
	t.Flagging = Flagging{}
}

func (k Kind) flagged() state.Index { return state.Flagged(string(k.table())) }

// CountFlagged returns how many threads of the kind have flags.
func (k Kind) CountFlagged(ctx context.Context, db *state.DB) (int, error) {
	return state.Read(ctx, db, func(tx *state.Tx) (int, error) {
		return state.CountFlagged(tx, string(k.table())), nil
	})
}
