// Package postgres keeps a [storage.Store] in PostgreSQL, where many processes can share it.
//
// Every update is a serializable transaction that first takes one lock. A node's
// updates all append to its event chain, so they would conflict anyway, and waiting
// in line costs less than being aborted. Readers take no lock.
package postgres

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/storage/internal/group"
)

const (
	// patience bounds getting a connection, and each statement.
	patience = 10 * time.Second
	attempts = 4

	beginView = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
	// LOCK takes no snapshot, so the transaction sees all that came before it. A
	// process that vanishes with the lock loses it to the timeout.
	beginUpdate = `BEGIN ISOLATION LEVEL SERIALIZABLE;
		SET LOCAL idle_in_transaction_session_timeout = '5s';
		LOCK TABLE agentd_schema IN EXCLUSIVE MODE`
)

// Store is a store in one schema of a database.
type Store struct {
	// The writer has a connection of its own, so that readers cannot starve it.
	readers, writing *pgxpool.Pool
	writer           *group.Writer
	// channel carries topics between processes, and origin marks this one's.
	channel, origin string
	stop            func()
}

// Open connects to the database at a postgres:// URL, and makes or upgrades its
// tables. They are in the first schema of the URL's search_path.
func Open(ctx context.Context, url string) (*Store, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		return nil, errors.New("the store's URL, or a file that it names, is not valid") // The cause could quote a password.
	}
	config.ConnConfig.ConnectTimeout = cmp.Or(config.ConnConfig.ConnectTimeout, 5*time.Second)
	config.AfterConnect = func(ctx context.Context, conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, "SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'")
		return err
	}
	single := config.Copy()
	single.MaxConns, single.MinConns = 1, 0
	if !strings.Contains(url, "pool_max_conns") {
		config.MaxConns = 12
	}
	s := &Store{origin: rand.Text()}
	background, cancel := context.WithCancel(context.WithoutCancel(ctx))
	if s.readers, err = pgxpool.NewWithConfig(background, config); err == nil {
		s.writing, err = pgxpool.NewWithConfig(background, single)
	}
	if err == nil {
		s.channel, err = migrate(ctx, s.writing)
	}
	if err != nil {
		cancel()
		s.closePools()
		return nil, err
	}
	s.writer = group.NewWriter(func(jobs []*group.Job) error { return s.commit(background, jobs) })
	var listener sync.WaitGroup
	listener.Go(func() { s.listen(background, config.ConnConfig) })
	s.stop = func() {
		cancel()
		listener.Wait()
	}
	return s, nil
}

func unavailable(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", storage.ErrUnavailable, err)
}

// begin starts a transaction, passing over pooled connections that have died.
func begin(ctx context.Context, pool *pgxpool.Pool, statement string) (*tx, error) {
	acquiring, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for attempt := 1; ; attempt++ {
		conn, err := pool.Acquire(acquiring)
		if err != nil {
			return nil, cmp.Or(ctx.Err(), unavailable(err))
		}
		t := &tx{conn: conn, base: context.WithoutCancel(ctx)}
		if err = t.exec(statement); err == nil {
			return t, nil
		}
		if t.end(); attempt == attempts {
			return nil, err
		}
	}
}

// View implements [storage.Store].
func (s *Store) View(ctx context.Context, fn func(storage.Tx) error) error {
	t, err := begin(ctx, s.readers, beginView)
	if err != nil {
		return err
	}
	defer t.end()
	return fn(t)
}

// Update implements [storage.Store]. After [storage.ErrUnavailable] its writes
// may have been kept, since a connection can break once a commit is sent.
func (s *Store) Update(ctx context.Context, fn func(storage.Tx) error) error {
	return s.writer.Update(ctx, fn)
}

func (s *Store) commit(ctx context.Context, jobs []*group.Job) (err error) {
	for attempt := range attempts {
		time.Sleep(time.Duration(attempt) * 10 * time.Millisecond)
		var again bool
		if again, err = s.try(ctx, jobs); !again {
			break
		}
	}
	return err
}

// try runs a group, and reports whether it is sure to have failed and worth repeating.
func (s *Store) try(ctx context.Context, jobs []*group.Job) (again bool, err error) {
	t, err := begin(ctx, s.writing, beginUpdate)
	if err != nil {
		return false, err
	}
	defer t.end()
	t.written = map[string]map[string][]byte{}
	for _, job := range jobs {
		if job.Topics, job.Err = t.run(job.Fn); t.broken != nil {
			return true, t.broken
		}
	}
	if err := cmp.Or(t.flush(), s.notify(t, group.Topics(jobs))); err != nil {
		return true, err
	}
	err = t.exec("COMMIT")
	refusal, refused := errors.AsType[*pgconn.PgError](err)
	return refused && strings.HasPrefix(refusal.Code, "40"), err // Class 40 is a serialization failure or a deadlock.
}

// Listen implements [storage.Store].
func (s *Store) Listen(hear func(topic string)) { s.writer.Listen(hear) }

// Shared implements [storage.Store]. It is always true.
func (s *Store) Shared() bool { return true }

// Close implements [storage.Store].
func (s *Store) Close() error {
	s.writer.Stop()
	s.stop()
	s.closePools()
	return nil
}

func (s *Store) closePools() {
	for _, pool := range []*pgxpool.Pool{s.readers, s.writing} {
		if pool != nil {
			pool.Close()
		}
	}
}
