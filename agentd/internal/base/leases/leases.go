// Package leases shares out work among the replicas of a node.
//
// A lease names its holder, and lasts as long as that replica's heartbeat does,
// so one write keeps all of a replica's leases alive. Leases only avoid
// duplicate effort: the work that they guard is safe to repeat. A node that has
// its store to itself holds every lease and writes nothing.
package leases

import (
	"context"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/storage"
)

const (
	beat = 1500 * time.Millisecond
	// lifetime, plus the two seconds between polls, is how long a dead replica's work waits.
	lifetime = 5 * time.Second
)

const (
	replicas state.Temporary[struct{}] = "replicas"
	holders  state.Temporary[string]   = "leases"
)

// A Keeper takes leases for one replica.
type Keeper struct {
	db *state.DB
	id string
}

// New returns the keeper of this process.
func New(db *state.DB) *Keeper { return &Keeper{db, state.NewID()} }

// Run keeps the replica's leases alive until ctx ends, and then gives them up.
func (k *Keeper) Run(ctx context.Context) {
	if !k.db.Shared() {
		return
	}
	ctx = storage.Urgent(ctx) // A busy replica is not a dead one.
	k.db.Loop(ctx, "heartbeat", beat, func() {
		_ = k.db.Update(ctx, func(tx *state.Tx) error { // Missed beats let the leases go, as they should.
			k.beat(tx)
			return nil
		})
	})
	farewell, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	_ = k.db.Update(farewell, func(tx *state.Tx) error {
		replicas.Delete(tx, k.id)
		return nil
	})
}

func (k *Keeper) beat(tx *state.Tx) { replicas.Put(tx, k.id, struct{}{}, tx.Now.Add(lifetime)) }

// holder returns the live replica that holds a lease, or "".
func holder(tx *state.Tx, name string) string {
	id, _ := holders.Get(tx, name)
	if _, alive := replicas.Get(tx, id); !alive {
		return ""
	}
	return id
}

// Take gets a lease if it is free, and reports whether this replica has it now.
func (k *Keeper) Take(ctx context.Context, name string) bool {
	if !k.db.Shared() {
		return true
	}
	current, err := state.Read(ctx, k.db, func(tx *state.Tx) (string, error) { return holder(tx, name), nil })
	if err == nil && current == "" {
		current, err = state.Write(ctx, k.db, func(tx *state.Tx) (string, error) {
			if other := holder(tx, name); other != "" {
				return other, nil
			}
			k.beat(tx)
			holders.Put(tx, name, k.id, tx.Now.Add(24*time.Hour))
			return k.id, nil
		})
	}
	return err == nil && current == k.id
}
