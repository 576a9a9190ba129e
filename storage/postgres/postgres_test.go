package postgres_test

import (
	"bytes"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"

	"github.com/peeragent/agentd/internal/testsupport/pgtest"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/storage/internal/conformance"
	"github.com/peeragent/agentd/storage/postgres"
)

func TestMain(m *testing.M) {
	defer pgtest.CloseShared()
	m.Run()
}

func TestConformance(t *testing.T) {
	conformance.Run(t, func(t *testing.T) func() storage.Store {
		url := pgtest.URL(t)
		return func() storage.Store { return Must(postgres.Open(t.Context(), url)) }
	})
}

func count(tx storage.Tx) error {
	value, err := tx.Get("t", "n")
	tx.Notify("counted")
	return errors.Join(err, tx.Put("t", "n", append(bytes.Clone(value), '.')))
}

func counted(t *testing.T, store storage.Store) (n int) {
	OK(t, store.View(t.Context(), func(tx storage.Tx) error {
		value, err := tx.Get("t", "n")
		n = len(value)
		return err
	}))
	return n
}

func TestProcessesStartTogetherAndTakeTurns(t *testing.T) {
	url, stores := pgtest.URL(t), make([]storage.Store, 5)
	var work errgroup.Group
	for i := range stores {
		work.Go(func() (err error) {
			stores[i], err = postgres.Open(t.Context(), url)
			return err
		})
	}
	OK(t, work.Wait())
	for _, store := range stores {
		defer store.Close()
		for range 40 {
			work.Go(func() error { return store.Update(t.Context(), count) })
		}
	}
	OK(t, work.Wait())
	Equal(t, counted(t, stores[0]), 200)

	var heard atomic.Bool
	stores[0].Listen(func(topic string) { heard.CompareAndSwap(false, topic == "counted") })
	Eventually(t, true, func() bool { return stores[1].Update(t.Context(), count) == nil && heard.Load() })
}

func TestAnUpdateIsRetriedAndANewerSchemaRefused(t *testing.T) {
	url := pgtest.URL(t)
	store, outsider := Must(postgres.Open(t.Context(), url)), Must(pgx.Connect(t.Context(), url))
	defer store.Close()
	defer func() { OK(t, outsider.Close(t.Context())) }()
	OK(t, store.Update(t.Context(), count))
	runs := 0
	OK(t, store.Update(t.Context(), func(tx storage.Tx) error {
		err := count(tx)
		if runs++; runs == 1 { // A writer that takes no lock changes what this has read.
			Must(outsider.Exec(t.Context(), "UPDATE agentd_records SET value = value || '.'"))
		}
		return err
	}))
	Equal(t, fmt.Sprint(runs, counted(t, store)), "2 3")

	Must(outsider.Exec(t.Context(), "INSERT INTO agentd_schema VALUES (99)"))
	Contains(t, Err(postgres.Open(t.Context(), url)), "its schema is 99")
}
