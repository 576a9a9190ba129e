package postgres_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"

	"github.com/peeragent/agentd/internal/testsupport/pgtest"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/storage/postgres"
)

func open(t *testing.T, url string) storage.Store {
	store := Must(postgres.Open(t.Context(), url))
	t.Cleanup(func() { OK(t, store.Close()) })
	return store
}

func proxied(t *testing.T, url string) *pgtest.Proxy {
	proxy := Must(pgtest.NewProxy(t.Context(), url))
	t.Cleanup(proxy.Close)
	return proxy
}

// fewestTrips returns the round trips of the cheapest of several rounds. Others
// may meet a new connection, or the work of a timer.
func fewestTrips(proxy *pgtest.Proxy, round func(i int)) int {
	fewest := 1 << 30
	for i := range 12 {
		before := proxy.RoundTrips()
		round(i)
		fewest = min(fewest, proxy.RoundTrips()-before)
	}
	return fewest
}

// chains stores 20 chains under a prefix, in which each record names the next.
func chains(prefix string) func(storage.Tx) error {
	return func(tx storage.Tx) (err error) {
		for i := range 20 {
			key := fmt.Sprint(prefix, i)
			err = errors.Join(err, tx.Put("a", key, []byte(key+"b")), tx.Put("b", key+"b", []byte(key+"c")), tx.Put("c", key+"c", []byte(".")))
		}
		return err
	}
}

// follow reads the first count chains under a prefix to their ends, and scans their starts both ways.
func follow(prefix string, count int) func(storage.Tx) error {
	return func(tx storage.Tx) (err error) {
		var found []byte
		for i := range count {
			next := fmt.Append(nil, prefix, i)
			for _, table := range []string{"a", "b", "c"} {
				if next != nil && err == nil {
					next, err = tx.Get(table, string(next))
				}
			}
			found = append(found, next...)
		}
		for _, reverse := range []bool{false, true} {
			err = errors.Join(err, tx.Scan("a", storage.Range{Prefix: prefix, Reverse: reverse}, func(string, []byte) bool {
				found = append(found, '.')
				return true
			}))
		}
		if err == nil && string(found) != strings.Repeat(".", count+40) {
			return fmt.Errorf("found %q", found)
		}
		return err
	}
}

func TestRoundTrips(t *testing.T) {
	url := pgtest.URL(t)
	proxy := proxied(t, url)
	store, other, ctx := open(t, proxy.URL), open(t, url), t.Context()
	OK(t, store.Update(ctx, chains("own")))

	Equal(t, fewestTrips(proxy, func(int) { OK(t, store.View(ctx, func(storage.Tx) error { return nil })) }), 0)
	Equal(t, fewestTrips(proxy, func(int) { OK(t, store.View(ctx, follow("own", 5))) }), 1)
	// A key that no view has read before costs nothing more if it is announced.
	Equal(t, fewestTrips(proxy, func(i int) {
		key := fmt.Sprint("new", i)
		OK(t, other.Update(ctx, func(tx storage.Tx) error { return tx.Put("d", key, []byte(key)) }))
		OK(t, store.View(ctx, func(tx storage.Tx) error {
			tx.(storage.Expecter).Expect("d", key)
			OK(t, follow("own", 5)(tx))
			Equal(t, string(Must(tx.Get("d", key))), key)
			return nil
		}))
	}), 1)
	Equal(t, fewestTrips(proxy, func(int) {
		OK(t, store.Update(ctx, func(tx storage.Tx) error { return errors.Join(follow("own", 20)(tx), count(tx)) }))
	}), 2)
	// Records that this process has never seen cost one for each step, and not for each chain.
	Equal(t, fewestTrips(proxy, func(i int) {
		prefix := fmt.Sprint("other", i, "|")
		OK(t, other.Update(ctx, chains(prefix)))
		OK(t, store.Update(ctx, follow(prefix, 20)))
	}), 4)
}

func TestOnlyTheRunOnTheDatabasesAnswersCounts(t *testing.T) {
	url := pgtest.URL(t)
	store, other := open(t, url), open(t, url)
	heard := make(chan string, 16)
	store.Listen(func(topic string) {
		if topic == "stale" || topic == "fresh" {
			heard <- topic
		}
	})
	for _, onStale := range []func(storage.Tx) error{
		func(storage.Tx) error { return errors.New("stale") },
		func(storage.Tx) error { panic("stale") },
		func(tx storage.Tx) error { return tx.Put("stale", "k", nil) },
		func(tx storage.Tx) (err error) {
			for err == nil {
				_, err = tx.Get("t", "for ever")
			}
			return err
		},
	} {
		OK(t, store.Update(t.Context(), count))
		OK(t, other.Update(t.Context(), count))
		want, misled := counted(t, store), false
		OK(t, store.Update(t.Context(), func(tx storage.Tx) error {
			if value, _ := tx.Get("t", "n"); len(value) != want {
				misled = true
				tx.Notify("stale")
				return onStale(tx)
			}
			tx.Notify("fresh")
			return count(tx)
		}))
		Equal(t, fmt.Sprint(misled, counted(t, other)-want, " ", <-heard, len(heard)), "true 1 fresh0")
	}
	OK(t, store.View(t.Context(), func(tx storage.Tx) error {
		Equal(t, fmt.Sprint(Must(tx.Tables())), "[t]")
		return nil
	}))
}

func TestASlowGroupIsCutShort(t *testing.T) {
	url := pgtest.URL(t)
	store, other := open(t, url), open(t, url)
	OK(t, store.Update(t.Context(), func(tx storage.Tx) error { return errors.Join(count(tx), tx.Put("slow", "k", nil)) }))
	const slow = 16
	var work errgroup.Group
	longest := 0
	for range slow {
		work.Go(func() error {
			return store.Update(t.Context(), func(tx storage.Tx) error {
				// A rehearsal lists no stored table, so it cannot tell that the job is slow.
				if tables, _ := tx.Tables(); slices.Contains(tables, "slow") {
					time.Sleep(40 * time.Millisecond)
					value, _ := tx.Get("t", "n")
					longest = max(longest, 1+len(value)-counted(t, other))
				}
				return count(tx)
			})
		})
	}
	OK(t, work.Wait())
	Equal(t, longest >= 1 && longest <= 3, true)
	Equal(t, counted(t, store), 1+slow)
}

func TestAFinishedViewEndsByItselfAndADeadOneIsPassedOver(t *testing.T) {
	url := pgtest.URL(t)
	_, name, _ := strings.Cut(url, "search_path=")
	store, outsider := open(t, url+"&application_name="+name), Must(pgx.Connect(t.Context(), url))
	defer func() { OK(t, outsider.Close(t.Context())) }()
	const sessions = " FROM pg_stat_activity WHERE application_name = $1"
	OK(t, store.Update(t.Context(), count))
	Equal(t, counted(t, store), 1)
	Must(outsider.Exec(t.Context(), "SELECT pg_terminate_backend(pid, 10000)"+sessions, name))
	OK(t, store.Update(t.Context(), count))
	Equal(t, counted(t, store), 2)
	Eventually(t, 0, func() (open int) {
		OK(t, outsider.QueryRow(t.Context(), "SELECT count(*)"+sessions+" AND xact_start IS NOT NULL", name).Scan(&open))
		return open
	})
}

func TestABrokenConnectionRepeatsNoCommitAndPassesNoView(t *testing.T) {
	url := pgtest.URL(t)
	proxy := proxied(t, url)
	store := open(t, proxy.URL)
	proxy.Close()
	err := store.View(t.Context(), func(tx storage.Tx) error {
		_, _ = tx.Get("t", "n")
		return nil
	})
	Equal(t, errors.Is(err, storage.ErrUnavailable), true)

	// This commit is kept, and its connection is cut before the answer.
	proxy = proxied(t, url)
	store, other := open(t, proxy.URL), open(t, url)
	OK(t, store.Update(t.Context(), count))
	OK(t, other.Update(t.Context(), count))
	err = store.Update(t.Context(), func(tx storage.Tx) error {
		if value, _ := tx.Get("t", "n"); len(value) == 2 {
			proxy.LoseAnswerTo("counted!")
			return errors.Join(count(tx), tx.Put("t", "mark", []byte("counted!")))
		}
		return count(tx)
	})
	Equal(t, errors.Is(err, storage.ErrUnavailable), true)
	Eventually(t, 3, func() int { return counted(t, other) })
}
