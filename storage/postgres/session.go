package postgres

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
)

// setUpSession overrides what the server, the role or the URL may have set.
// Commits must wait for the disk and the standby, untimed, and warn if they did
// not. The server must give up on a lock by itself, since the writer cancels
// nothing, and on a client that has frozen, whose snapshot holds back vacuum.
const setUpSession = `SELECT current_setting('synchronous_standby_names') <> '',
	extract(epoch FROM set_config('idle_in_transaction_session_timeout',
		coalesce(nullif(current_setting('idle_in_transaction_session_timeout'), '0'), '30s'), false)::interval)::float8,
	set_config('synchronous_commit',
		CASE current_setting('synchronous_commit') WHEN 'remote_apply' THEN 'remote_apply' ELSE 'on' END, false),
	set_config('statement_timeout', '0', false),
	set_config('client_min_messages', 'warning', false),
	set_config('lock_timeout', '10s', false),
	set_config('tcp_user_timeout', '30s', false),
	set_config('search_path', coalesce($1, current_setting('search_path')), false)`

// indexOnly has every statement planned once, and as look-ups in the index,
// however small the table was just then.
const indexOnly = `,
	set_config('plan_cache_mode', 'force_generic_plan', false),
	set_config('jit', 'off', false),
	set_config('enable_seqscan', 'off', false),
	set_config('enable_bitmapscan', 'off', false)`

var errTransactionPooler = errors.New("the store's URL leads to a pooler in transaction mode, where LISTEN and a session's settings " +
	"do not work; set pool_mode = session for this database, or connect to PostgreSQL directly")

// sessions sets up a store's connections.
type sessions struct {
	config *pgx.ConnConfig
	// searchPath is the URL's, if it has one. A pooler would refuse it as a startup parameter.
	searchPath *string
	standby    standby
	// idleLimit is how long the database lets a transaction be idle.
	idleLimit atomic.Int64
}

// newSessions also changes config, so that its connections suit [sessions.join].
func newSessions(config *pgx.ConnConfig) *sessions {
	s := &sessions{config: config}
	s.standby.connect, s.standby.asking = s.connect, make(chan struct{}, 1)
	if path, ok := config.RuntimeParams["search_path"]; ok {
		s.searchPath = &path
		delete(config.RuntimeParams, "search_path")
	}
	config.OnNotice = noteEndedWait
	return s
}

func (s *sessions) setUp(ctx context.Context, conn *pgx.Conn) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	var named bool
	var idleSeconds float64
	row := conn.QueryRow(ctx, setUpSession+indexOnly, pgx.QueryExecModeExec, s.searchPath)
	if err := row.Scan(&named, &idleSeconds, nil, nil, nil, nil, nil, nil, nil, nil, nil, nil); err != nil {
		return err
	}
	s.standby.named.Store(named)
	s.idleLimit.Store(int64(idleSeconds * float64(time.Second)))
	return nil
}

// join sets up a pool's new connection, which may be the first since the database restarted.
func (s *sessions) join(ctx context.Context, conn *pgx.Conn) error {
	err := s.setUp(ctx, conn)
	s.standby.suspect()
	return err
}

// connect opens a connection that belongs to no pool.
func (s *sessions) connect(ctx context.Context) (*pgx.Conn, error) {
	conn, err := pgx.ConnectConfig(ctx, s.config.Copy())
	if err != nil {
		return nil, err
	}
	if err := s.setUp(ctx, conn); err != nil {
		return nil, errors.Join(err, conn.Close(ctx))
	}
	return conn, nil
}

// checkPooler fails if connections share the server's sessions. It leaves
// nothing behind in a session, which might be another program's next.
func (s *sessions) checkPooler(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 2*patience)
	defer cancel()
	first, err := pgx.ConnectConfig(ctx, s.config.Copy())
	if err != nil {
		return unavailable(err)
	}
	defer first.Close(ctx) //nolint:errcheck // It has written nothing.
	own, err := serverProcess(ctx, first)
	if err != nil || own == first.PgConn().PID() { // A pooler makes up the number that it greets with.
		return err
	}
	second, err := pgx.ConnectConfig(ctx, s.config.Copy())
	if err != nil {
		return unavailable(err)
	}
	defer second.Close(ctx) //nolint:errcheck // It has written nothing.
	// In transaction mode the second gets the first one's process, or else the first gets another.
	for range 8 {
		other, err := serverProcess(ctx, second)
		if err != nil {
			return err
		}
		again, err := serverProcess(ctx, first)
		if err != nil {
			return err
		}
		if other == own || again != own {
			return errTransactionPooler
		}
	}
	return nil
}

func serverProcess(ctx context.Context, conn *pgx.Conn) (id uint32, err error) {
	if err := conn.QueryRow(ctx, "SELECT pg_backend_pid()", pgx.QueryExecModeExec).Scan(&id); err != nil {
		return 0, unavailable(fmt.Errorf("the database does not answer a query: %w", err))
	}
	return id, nil
}
