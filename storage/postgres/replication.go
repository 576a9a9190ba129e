package postgres

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// With a synchronous standby, PostgreSQL commits locally and then waits for the
// standby. Until that answers, the commit keeps its locks and nobody sees it. But a
// wait that is cancelled, or ended by a restart, leaves the commit visible, and a
// failover would lose it. So:
//
//   - The writer never cancels. When it gives up it only hangs up, and the wait goes on.
//   - A commit whose wait someone else ended is a failure.
//   - Every update writes something, so its commit waits for all that it has read.
//   - After any sign of such trouble, a view shows nothing until the standby has caught up.

const (
	// slowUpdate is how long an update may take before the standby is suspected.
	slowUpdate = time.Second
	// standbyPatience bounds a view's wait for the standby.
	standbyPatience = 3 * time.Second
	// waitEnded is the key, in a connection's custom data, of the mark that noteEndedWait leaves.
	waitEnded = "agentd.waitEnded"
)

var (
	errWaitEnded = errors.New("the database stopped waiting for its synchronous standby, which may lack the commit")
	errNoCancel  = errors.New("the writer sends no cancel request")
)

// neverCancel keeps one connection from sending the cancel request with which
// pgx follows any timeout or network error. That request needs a second dial.
func neverCancel(_ context.Context, config *pgx.ConnConfig) error {
	var connected atomic.Bool
	dial := config.DialFunc
	config.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		if connected.Load() {
			return nil, errNoCancel
		}
		return dial(ctx, network, address)
	}
	config.AfterConnect = func(context.Context, *pgconn.PgConn) error {
		connected.Store(true)
		return nil
	}
	return nil
}

// noteEndedWait marks a connection on the warning that is the only sign of a
// cancelled wait. Its text may be translated, and its code is that of any warning.
func noteEndedWait(conn *pgconn.PgConn, notice *pgconn.Notice) {
	if notice.Routine == "SyncRepWaitForLSN" {
		conn.CustomData()[waitEnded] = true
	}
}

// replicated fails if the COMMIT that has just succeeded on conn did not wait to the end.
func replicated(conn *pgconn.PgConn) error {
	if conn.CustomData()[waitEnded] == nil {
		return nil
	}
	delete(conn.CustomData(), waitEnded)
	return errWaitEnded
}

// queueEmptyWrite changes nothing, but makes the COMMIT wait for a synchronous
// standby, if there is one. That of a transaction with no write would not.
func queueEmptyWrite(batch *pgx.Batch) {
	batch.Queue(`INSERT INTO agentd_records SELECT '', int4send(pg_backend_pid()), ''
		WHERE current_setting('synchronous_standby_names') <> ''`)
	batch.Queue(`DELETE FROM agentd_records WHERE name = '' AND key = int4send(pg_backend_pid())
		AND current_setting('synchronous_standby_names') <> ''`)
}

// A standby is what a store knows of the database's synchronous standbys.
type standby struct {
	// connect opens a connection outside the pools, which waiting views may have emptied.
	connect func(context.Context) (*pgx.Conn, error)
	// named is whether the database had any when it was last connected to.
	named atomic.Bool
	// doubts counts the signs that a visible commit may be unreplicated, and
	// settled those of them that the standby has since answered.
	doubts, settled atomic.Uint64
	// asking has a token while one view asks for all.
	asking chan struct{}
}

func (s *standby) doubt() { s.doubts.Add(1) }

// suspect is doubt, for a sign that means nothing where there is no standby.
func (s *standby) suspect() {
	if s.named.Load() {
		s.doubt()
	}
}

// settle returns once the standby has all that was visible at the last doubt.
func (s *standby) settle(ctx context.Context) error {
	doubts := s.doubts.Load()
	if s.settled.Load() >= doubts {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, standbyPatience)
	defer cancel()
	var err error
	select {
	case s.asking <- struct{}{}:
		if s.settled.Load() < doubts {
			err = s.ask(ctx)
		}
		<-s.asking
	case <-ctx.Done():
		err = ctx.Err()
	}
	if err != nil && s.named.Load() {
		err = fmt.Errorf("the database's synchronous standby has not confirmed the latest commits: %w", err)
	}
	return unavailable(err)
}

// ask commits an empty write, which the standby gets after all earlier ones.
// This commit alone may be cancelled, since it has nothing to show.
func (s *standby) ask(ctx context.Context) error {
	doubts := s.doubts.Load()
	conn, err := s.connect(ctx)
	if err != nil {
		return err
	}
	defer conn.Close(ctx) //nolint:errcheck // The outcome is known by then.
	batch := new(pgx.Batch)
	batch.Queue("BEGIN ISOLATION LEVEL READ COMMITTED")
	queueEmptyWrite(batch)
	batch.Queue("COMMIT")
	if err := conn.SendBatch(ctx, batch).Close(); err != nil {
		return err
	}
	if err := replicated(conn.PgConn()); err != nil {
		return err
	}
	s.settled.Store(doubts)
	return nil
}
