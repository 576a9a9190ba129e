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
