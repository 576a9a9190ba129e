// Package state gives the node typed tables over a store.
//
// A [Tx] remembers its first storage error, as a bufio.Writer does: later calls
// do nothing, and the transaction fails with that error whatever its function
// returns. So code reads straight through and still fails closed.
package state

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/base32"
	"errors"
	"strings"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/storage"
)

// The actors that are not API keys.
const (
	ActorNode     = "node"
	ActorPeer     = "peer"
	ActorCustomer = "customer"
)

// A DB is the node's state.
type DB struct {
	store  storage.Store
	sealer Sealer
	now    func() time.Time
	hub    hub
	// failing is set from a write that the store could not take until the next probe that it can.
	failing    atomic.Bool
	observers  []Observer
	forewarned atomic.Pointer[func(Outgoing)]
}

// An Observer hears how long each commit took, and the events in it. Package
// metrics implements it.
type Observer interface {
	Committed(took time.Duration, appended []api.Event)
}

// New returns the state that store holds, with now as its clock. With a nil
// sealer, a transaction fails if it touches a [Sealed] value.
func New(store storage.Store, sealer Sealer, now func() time.Time, observers ...Observer) *DB {
	db := &DB{store: store, sealer: sealer, now: now, observers: observers}
	store.Listen(db.hub.announce)
	return db
}

// Now returns the node's time.
func (db *DB) Now() time.Time { return db.now().UTC() }

// Shared reports whether other replicas use the same state.
func (db *DB) Shared() bool { return db.store.Shared() }

// A Tx is one transaction.
type Tx struct {
	// Now is the time of everything in the transaction.
	Now time.Time
	// Actor is who causes it, for the event log.
	Actor string
	// Spender is whose budgets its payments count against.
	Spender Spender

	raw       storage.Tx
	sealer    Sealer
	err       error
	committed []func()
	appended  []api.Event
	outgoing  Outgoing
	peeked    []peeked
	empty     []string // tables that it has found so, and has not written since
}

type actorKey struct{}

// WithActor names who causes the transactions that run under ctx.
func WithActor(ctx context.Context, actor string) context.Context {
	return context.WithValue(ctx, actorKey{}, actor)
}

func (db *DB) run(ctx context.Context, begin func(context.Context, func(storage.Tx) error) error, fn func(*Tx) error) ([]api.Event, error) {
	actor, _ := ctx.Value(actorKey{}).(string)
	spender, _ := ctx.Value(spenderKey{}).(Spender)
	var tx Tx
	err := begin(ctx, func(raw storage.Tx) error {
		now := db.Now().Truncate(time.Microsecond)
		tx = Tx{Now: now, Actor: cmp.Or(actor, ActorNode), Spender: spender, raw: raw, sealer: db.sealer}
		err := fn(&tx)
		if err = cmp.Or(tx.err, err); err == nil {
			db.foretell(tx.outgoing)
		}
		return err
	})
	for _, effect := range tx.committed {
		if err == nil {
			effect()
		}
	}
	return tx.appended, err
}

// View runs fn on a snapshot.
func (db *DB) View(ctx context.Context, fn func(*Tx) error) error {
	_, err := db.run(ctx, db.store.View, fn)
	return err
}

// Update runs fn and commits. fn may run more than once; see [storage.Store].
func (db *DB) Update(ctx context.Context, fn func(*Tx) error) error {
	start := time.Now()
	appended, err := db.run(ctx, db.store.Update, checked(ctx, fn))
	if errors.Is(err, storage.ErrUnavailable) {
		db.failing.Store(true)
	}
	if err != nil {
		return err
	}
	for _, observer := range db.observers {
		observer.Committed(time.Since(start), appended)
	}
	return nil
}

// Read is View for a function with a result.
func Read[T any](ctx context.Context, db *DB, fn func(*Tx) (T, error)) (result T, err error) {
	err = db.View(ctx, func(tx *Tx) (err error) {
		result, err = fn(tx)
		return err
	})
	return result, err
}

// Write is Update for a function with a result.
func Write[T any](ctx context.Context, db *DB, fn func(*Tx) (T, error)) (result T, err error) {
	err = db.Update(ctx, func(tx *Tx) (err error) {
		result, err = fn(tx)
		return err
	})
	return result, err
}

// Check makes the transaction fail if err is set, and reports whether it is still sound.
func (tx *Tx) Check(err error) bool {
	if tx.err == nil {
		tx.err = err
	}
	return tx.err == nil
}

// Notify wakes those who watch topic, on every replica, after the commit.
func (tx *Tx) Notify(topic string) { tx.raw.Notify(topic) }

// Appended tells the [Observer] of an event, if the transaction commits.
func (tx *Tx) Appended(event api.Event) { tx.appended = append(tx.appended, event) }

// OnCommit runs effect once, in this process, if the transaction commits.
func (tx *Tx) OnCommit(effect func()) { tx.committed = append(tx.committed, effect) }

// As runs fn with another actor, for what the node decides by itself in the
// course of someone else's transaction.
func (tx *Tx) As(actor string, fn func()) {
	actor, tx.Actor = tx.Actor, actor
	fn()
	tx.Actor = actor
}

// NewID returns a unique id that sorts by time, which keeps writes together on disk.
func NewID() string { return uuid.Must(uuid.NewV7()).String() }

var keyEncoding = base32.HexEncoding.WithPadding(base32.NoPadding)

// Hash returns a short key for text of any length.
func Hash(text string) string {
	sum := sha256.Sum256([]byte(text))
	return keyEncoding.EncodeToString(sum[:20])
}

// Key joins the parts of a key. Only the last may be text that a peer chose,
// unless it went through [Part].
func Key(parts ...string) string { return strings.Join(parts, "|") }

// Part makes a peer's id safe as any part of a key. A UUID keeps its order.
// DIDComm compares ids without regard to case.
func Part(id string) string {
	if id = strings.ToLower(id); len(id) == 36 && uuid.Validate(id) == nil {
		return id
	}
	return Hash(id)
}
