// Package storage defines the transactional, ordered key-value store that a
// node keeps its state in. Its subpackages are the back ends.
package storage

import (
	"context"
	"errors"
)

// A Store holds named tables of keys in byte order.
type Store interface {
	// View runs fn on a consistent snapshot. Writes in fn fail.
	View(ctx context.Context, fn func(Tx) error) error

	// Update runs fn as a serializable transaction, and returns once its
	// writes are on disk. If fn fails, nothing it wrote is kept and its error
	// is returned. fn may be run more than once, so it must have no effect
	// outside the Tx, and it must not call the Store. Only the last run counts.
	// An earlier one may be shown records that are stale, missing or at odds
	// with each other, so a run must not build on what another left in a variable.
	Update(ctx context.Context, fn func(Tx) error) error

	// Listen sets the function that hears the topics of committed
	// transactions, from every process that shares the store. It hears
	// [AnyTopic] when some may have been missed. hear must not block.
	Listen(hear func(topic string))

	// Shared reports whether other processes may have the store open too.
	Shared() bool

	// Close waits for running updates and releases the store.
	Close() error
}

// A Tx is one transaction. The values it returns are valid until it ends and
// must not be changed. Keys are 1 to [MaxKey] bytes long.
type Tx interface {
	// Get returns the value of key, or nil if there is none.
	Get(table, key string) ([]byte, error)
	// Put sets key to a copy of value, making the table if it is new.
	Put(table, key string, value []byte) error
	// Delete removes key if it is there.
	Delete(table, key string) error
	// Scan visits the keys of r in order until visit returns false. visit may
	// read from the Tx, but not write to it.
	Scan(table string, r Range, visit func(key string, value []byte) bool) error
	// Tables lists the tables that hold a key, in order.
	Tables() ([]string, error)
	// Notify announces topic to listeners if the transaction commits.
	Notify(topic string)
}

// An Expecter is a [Tx] for which each read may cost a round trip.
type Expecter interface {
	// Expect says that a Get of key is likely to follow, so that it can be fetched with an earlier read.
	Expect(table, key string)
}

type unhurriedKey struct{}

// Unhurried returns a context whose Update may wait a moment for another, so
// that the two share a commit and the other is not kept waiting behind it.
func Unhurried(ctx context.Context) context.Context {
	return context.WithValue(ctx, unhurriedKey{}, true)
}

// IsUnhurried tells a back end whether ctx came from [Unhurried].
func IsUnhurried(ctx context.Context) bool { return ctx.Value(unhurriedKey{}) != nil }

type urgentKey struct{}

// Urgent returns a context whose Update goes ahead of those that are waiting.
// It is for small, rare writes that must not be late, such as a heartbeat.
func Urgent(ctx context.Context) context.Context {
	return context.WithValue(ctx, urgentKey{}, true)
}

// IsUrgent tells a back end whether ctx came from [Urgent].
func IsUrgent(ctx context.Context) bool { return ctx.Value(urgentKey{}) != nil }

// A Range selects keys of one table.
type Range struct {
	// Prefix is what every key starts with.
	Prefix string
	// After, if set, is the key beyond which the scan starts, in its direction.
	After string
	// Reverse scans from the highest key down.
	Reverse bool
}

// Bounds returns the range as low <= key < high. An empty high has no bound.
func (r Range) Bounds() (low, high string) {
	low = r.Prefix
	for i := len(r.Prefix) - 1; i >= 0; i-- {
		if r.Prefix[i] != 0xff {
			high = r.Prefix[:i] + string([]byte{r.Prefix[i] + 1})
			break
		}
	}
	switch {
	case r.After == "":
	case !r.Reverse:
		low = max(low, r.After+"\x00")
	case high == "" || r.After < high:
		high = r.After
	}
	return low, high
}

const (
	// MaxKey is the longest key that every back end can hold.
	MaxKey = 1024
	// AnyTopic tells a listener to assume that every topic was announced.
	AnyTopic = "*"
)

// Errors of every back end.
var (
	// ErrUnavailable means that the store cannot be read or written just now,
	// as when a disk is full or a database is away. Trying later may work. An
	// Update that fails so may yet have been kept, whole.
	ErrUnavailable = errors.New("the store is unavailable")
	// ErrDamaged means that what was read is not what was written.
	ErrDamaged = errors.New("the store is damaged")
	// ErrLocked means that another process has sole use of the store.
	ErrLocked = errors.New("the store is in use by another process")
	// ErrReadOnly is the error of a write inside View.
	ErrReadOnly = errors.New("write in a read-only transaction")
	// ErrKey is the error of an empty or overlong key.
	ErrKey = errors.New("the key is empty or too long")
)
