package leases

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/internal/testsupport/pgtest"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/storage/postgres"
)

func TestMain(m *testing.M) {
	defer pgtest.CloseShared()
	m.Run()
}

func TestADeadReplicasLeasesPassOn(t *testing.T) {
	store := Must(postgres.Open(t.Context(), pgtest.URL(t)))
	defer store.Close()
	now := time.Unix(1e9, 0)
	db := state.New(store, nil, func() time.Time { return now })
	dead, other := New(db), New(db)
	Equal(t, dead.Take(t.Context(), "lane"), true)
	now = now.Add(4 * time.Second)
	Equal(t, other.Take(t.Context(), "lane"), false)
	now = now.Add(time.Second)
	Equal(t, other.Take(t.Context(), "lane"), true)
	Equal(t, dead.Take(t.Context(), "lane"), false)
}

// replica returns a keeper with a store of its own, whose clock stands still.
func replica(t *testing.T, url string) *Keeper {
	store := Must(postgres.Open(t.Context(), url))
	t.Cleanup(func() { OK(t, store.Close()) })
	return New(state.New(store, nil, func() time.Time { return time.Unix(1e9, 0) }))
}

func TestAKnownTenureCostsNoRoundTrip(t *testing.T) {
	url := pgtest.URL(t)
	proxy := Must(pgtest.NewProxy(t.Context(), url))
	t.Cleanup(proxy.Close)
	keeper, other := replica(t, proxy.URL), replica(t, url)
	Equal(t, other.Take(t.Context(), "theirs"), true)
	Eventually(t, 0, func() int { // The store makes some of its own as it starts.
		before := proxy.RoundTrips()
		Equal(t, keeper.Take(t.Context(), "ours"), true)
		Equal(t, keeper.Take(t.Context(), "theirs"), false)
		return proxy.RoundTrips() - before
	})
}

func TestALeavingReplicasLeasesPassOnAtOnce(t *testing.T) {
	url := pgtest.URL(t)
	staying := replica(t, url)
	ended, stop := context.WithCancel(t.Context())
	stop()
	for _, name := range []string{"first", "second"} { // By the second, the other's store is listening.
		leaving := replica(t, url)
		Equal(t, leaving.Take(t.Context(), name), true)
		Equal(t, staying.Take(t.Context(), name), false)
		leaving.Run(ended)
		Eventually(t, true, func() bool { return staying.Take(t.Context(), name) })
	}
}

func TestALeaseThatLapsesIsAskedForAgain(t *testing.T) {
	store := Must(postgres.Open(t.Context(), pgtest.URL(t)))
	defer store.Close()
	now := time.Unix(1e9, 0)
	db := state.New(store, nil, func() time.Time { return now })
	first, second := New(db), New(db)
	Equal(t, first.Take(t.Context(), "lane"), true)
	now = now.Add(24*time.Hour - time.Second)
	Equal(t, first.Take(t.Context(), "other"), true) // That is a heartbeat too.
	Equal(t, first.Take(t.Context(), "lane"), true)
	now = now.Add(time.Second)
	Equal(t, second.Take(t.Context(), "lane"), true)
	Equal(t, first.Take(t.Context(), "lane"), false)
}

func TestAHeartbeatDoesNotQueueBehindSlowWriters(t *testing.T) {
	store := Must(postgres.Open(t.Context(), pgtest.URL(t)))
	defer store.Close()
	now := time.Unix(1e9, 0)
	db := state.New(store, nil, func() time.Time { return now })
	keeper := New(db)
	const writers = 384
	const ahead state.Counter = "ahead"
	var writing, beating sync.WaitGroup
	var runs atomic.Int64
	for range writers {
		writing.Go(func() {
			err := db.Update(t.Context(), func(tx *state.Tx) error {
				runs.Add(1)
				if _, alive := replicas.Get(tx, keeper.id); !alive {
					time.Sleep(20 * time.Millisecond)
					ahead.Add(tx, "n", 1)
				}
				return nil
			})
			if err != nil {
				t.Error(err)
			}
		})
	}
	Eventually(t, true, func() bool { return runs.Load() > 6 })
	ctx, stop := context.WithCancel(t.Context())
	beating.Go(func() { keeper.Run(ctx) })
	writing.Wait()
	stop()
	beating.Wait()
	count := Must(state.Read(t.Context(), db, func(tx *state.Tx) (int, error) { return ahead.Add(tx, "n", 0), nil }))
	Equal(t, count < writers/2, true)
}
