// Package postgres keeps a [storage.Store] in PostgreSQL, where many processes can share it.
//
// Every update is a serializable transaction that first takes one lock. A node's
// updates all append to its event chain, so they would conflict anyway, and waiting
// in line costs less than being aborted. Readers take no lock.
//
// The database may be far away, so reads are foreseen and sent together: an update's
// by a rehearsal, and a view's by habit. A wrong guess costs a round trip and nothing
// else, since every answer that counts comes from the transaction's own snapshot.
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

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/storage/internal/group"
)

const (
	// patience bounds getting a connection, and each statement.
	patience = 10 * time.Second
	attempts = 4
)

// Store is a store in one schema of a database.
type Store struct {
	// The writer has a connection of its own, so that readers cannot starve it.
	readers, writing *pgxpool.Pool
	sessions         *sessions
	viewing          *lingering
	writer           *group.Writer
	seen             *recent[page]
	habits           *recent[habit]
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
	sessions := newSessions(config.ConnConfig)
	if err := sessions.checkPooler(ctx); err != nil {
		return nil, err
	}
	config.AfterConnect = sessions.join
	single := config.Copy()
	single.MaxConns, single.MinConns = 1, 0
	single.BeforeConnect = neverCancel
	if !strings.Contains(url, "pool_max_conns") {
		config.MaxConns = 12
	}
	s := &Store{sessions: sessions, origin: rand.Text()}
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
	s.viewing, s.seen, s.habits = newLingering(s.readers), newRecent[page](seenRoom), newRecent[habit](habitsRoom)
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

// Listen implements [storage.Store].
func (s *Store) Listen(hear func(topic string)) { s.writer.Listen(hear) }

// Shared implements [storage.Store]. It is always true.
func (s *Store) Shared() bool { return true }

// Close implements [storage.Store].
func (s *Store) Close() error {
	s.writer.Stop()
	s.stop()
	s.viewing.release()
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
