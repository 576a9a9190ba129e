package postgres_test

import (
	"errors"
	"testing"

	"github.com/peeragent/agentd/internal/testsupport/pgtest"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/storage/postgres"
)

// A stall is a store that has counted once, and whose second count waits for a stopped standby.
type stall struct {
	primary, standby *pgtest.Cluster
	store            storage.Store
	outcome          chan error
}

func newStall(t *testing.T) stall {
	Full(t)
	t.Parallel()
	s := stall{outcome: make(chan error, 1)}
	s.primary, s.standby = pgtest.Pair(t)
	s.primary.Exec(t, `CREATE ROLE careless LOGIN SUPERUSER;
		ALTER ROLE careless SET synchronous_commit = local;
		ALTER ROLE careless SET client_min_messages = error;
		ALTER ROLE careless SET statement_timeout = '5s'`)
	s.store = open(t, s.primary.URL+"&user=careless")
	OK(t, s.store.Update(t.Context(), count))
	Eventually(t, nil, func() error { return s.store.View(t.Context(), look) })
	s.standby.Crash()
	go func() { s.outcome <- s.store.Update(t.Context(), count) }()
	Eventually(t, 1, func() int { return s.primary.Count(t, pgtest.Waiting) })
	return s
}

const secondCount = "agentd_records WHERE value = '..'"

func look(tx storage.Tx) error { return Err(tx.Get("t", "n")) }

func isUnavailable(t *testing.T, err error) {
	t.Helper()
	if !errors.Is(err, storage.ErrUnavailable) {
		t.Fatalf("got %v, want the store to be unavailable", err)
	}
}

func TestACommitOutlastsItsDeadlineAndTheStore(t *testing.T) {
	s := newStall(t)
	isUnavailable(t, <-s.outcome)
	Contains(t, s.store.View(t.Context(), look), "synchronous standby")
	OK(t, s.store.Close())
	Equal(t, s.primary.Count(t, secondCount), 0)
	Equal(t, s.primary.Count(t, pgtest.Waiting+" AND pid IN (SELECT pid FROM pg_locks WHERE relation = 'agentd_schema'::regclass)"), 1)

	OK(t, s.standby.Replace(t.Context(), s.primary))
	Equal(t, counted(t, open(t, s.standby.URL)), 1)
}

func TestAReplicaBehindAWaitingCommitShowsNothing(t *testing.T) {
	Full(t)
	t.Parallel()
	primary, standby := pgtest.Pair(t)
	store, other := open(t, primary.URL), open(t, primary.URL)
	Eventually(t, nil, func() error { return other.View(t.Context(), look) })
	standby.Crash()
	outcomes := make(chan error, 2)
	go func() { outcomes <- store.Update(t.Context(), count) }()
	Eventually(t, 1, func() int { return primary.Count(t, pgtest.Waiting) })
	go func() { outcomes <- other.Update(t.Context(), count) }()
	Eventually(t, true, func() bool { return errors.Is(other.View(t.Context(), look), storage.ErrUnavailable) })
	primary.Crash()
	isUnavailable(t, <-outcomes)
	isUnavailable(t, <-outcomes)
}

func TestAnUnreplicatedCommitIsNeitherShownNorAcknowledged(t *testing.T) {
	signal := func(function string) func(*testing.T, stall) {
		return func(t *testing.T, s stall) { s.primary.Exec(t, "SELECT "+function+"(pid) FROM "+pgtest.Waiting) }
	}
	for name, endWait := range map[string]func(*testing.T, stall){
		"cancelled":  signal("pg_cancel_backend"),
		"terminated": signal("pg_terminate_backend"),
		"restarted": func(t *testing.T, s stall) {
			s.primary.Crash()
			OK(t, s.primary.Start(t.Context()))
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStall(t)
			endWait(t, s)
			isUnavailable(t, <-s.outcome)
			Eventually(t, 1, func() int { return s.primary.Count(t, secondCount) })
			isUnavailable(t, s.store.View(t.Context(), look))

			newcomer := Must(postgres.Open(t.Context(), s.primary.URL))
			isUnavailable(t, newcomer.View(t.Context(), look))
			OK(t, newcomer.Close())

			// A retry finds its work done, and has nothing to write.
			isUnavailable(t, s.store.Update(t.Context(), func(tx storage.Tx) error {
				return errors.Join(look(tx), tx.Delete("t", "absent"))
			}))

			OK(t, s.standby.Start(t.Context()))
			Eventually(t, nil, func() error { return s.store.View(t.Context(), look) })
			s.standby.Crash()
			OK(t, s.standby.Replace(t.Context(), s.primary))
			Eventually(t, nil, func() error { return s.store.View(t.Context(), look) })
			Equal(t, counted(t, s.store), 2)
			Equal(t, s.standby.Count(t, "agentd_records"), 1)
		})
	}
}

func TestASlowUpdateHasViewsAskTheStandby(t *testing.T) {
	Full(t)
	t.Parallel()
	primary, standby := pgtest.Pair(t)
	store := open(t, primary.URL+"&pool_max_conns=1") // A new connection would have them ask too.
	Eventually(t, nil, func() error { return store.View(t.Context(), look) })
	standby.Crash()
	go func() {
		_ = store.Update(t.Context(), func(storage.Tx) error { // It only has to be slow.
			<-t.Context().Done()
			return nil
		})
	}()
	Eventually(t, true, func() bool { return errors.Is(store.View(t.Context(), look), storage.ErrUnavailable) })
	primary.Crash()
}
