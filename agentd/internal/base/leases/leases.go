// Package leases shares out work among the replicas of a node.
//
// A lease names its holder, and lasts as long as that replica's heartbeat does,
// so one write keeps all of a replica's leases alive. Leases only avoid
// duplicate effort: the work that they guard is safe to repeat. A node that has
// its store to itself holds every lease and writes nothing.
package leases

import (
	"context"
	"slices"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/storage"
)

const (
	beat = 1500 * time.Millisecond
	// lifetime, plus the two seconds between polls, is how long a dead replica's work waits.
	lifetime = 5 * time.Second
	// mostKnown bounds the leases whose tenure a keeper remembers.
	mostKnown = 4096
	// topicLeft is notified when a replica gives up its leases.
	topicLeft = "replica left"
)

const (
	replicas state.Temporary[struct{}] = "replicas"
	holders  state.Temporary[string]   = "leases"
)

// A Keeper takes leases for one replica.
type Keeper struct {
	db      *state.DB
	id      string
	tenures *lru.Cache[string, tenure] // by lease, as last read
}

// New returns the keeper of this process.
func New(db *state.DB) *Keeper {
	k := &Keeper{db: db, id: state.NewID()}
	k.tenures, _ = lru.New[string, tenure](mostKnown)
	db.Listen(topicLeft, func(string) { k.tenures.Purge() })
	return k
}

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
		tx.Notify(topicLeft)
		return nil
	})
}

func (k *Keeper) beat(tx *state.Tx) { replicas.Put(tx, k.id, struct{}{}, tx.Now.Add(lifetime)) }

// A tenure says who holds a lease. Nobody else can take it before the end, unless the holder leaves.
type tenure struct {
	holder string // "" if the lease is free
	end    time.Time
}

func tenureOf(tx *state.Tx, name string) tenure {
	id, _ := holders.Get(tx, name)
	end := slices.MinFunc([]time.Time{holders.Until(tx, name), replicas.Until(tx, id)}, time.Time.Compare)
	if !tx.Now.Before(end) {
		return tenure{}
	}
	return tenure{id, end}
}

// Take gets a lease if it is free, and reports whether this replica has it now.
// It asks the store only when the tenure that it knows of has ended.
func (k *Keeper) Take(ctx context.Context, name string) bool {
	if ours, known := k.Recall(name); known {
		return ours
	}
	current, err := k.ask(ctx, name)
	if err != nil {
		return false
	}
	k.tenures.Add(name, current)
	return current.holder == k.id
}

// Recall is what [Keeper.Take] would report, if that is known without asking the store.
func (k *Keeper) Recall(name string) (ours, known bool) {
	if !k.db.Shared() {
		return true, true
	}
	last, _ := k.tenures.Get(name)
	if !k.db.Now().Before(last.end) {
		return false, false
	}
	return last.holder == k.id, true
}

// ask returns a lease's tenure, which is this replica's if the lease was free.
func (k *Keeper) ask(ctx context.Context, name string) (tenure, error) {
	current, err := state.Read(ctx, k.db, func(tx *state.Tx) (tenure, error) { return tenureOf(tx, name), nil })
	if err != nil || current.holder != "" {
		return current, err
	}
	return state.Write(ctx, k.db, func(tx *state.Tx) (tenure, error) {
		if tenureOf(tx, name).holder == "" {
			k.beat(tx)
			holders.Put(tx, name, k.id, tx.Now.Add(24*time.Hour))
		}
		return tenureOf(tx, name), nil
	})
}
