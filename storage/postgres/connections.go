package postgres

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
)

// linger is the longest that the transaction of a finished view stays open.
const linger = 200 * time.Millisecond

var errEnded = errors.New("the transaction has ended")

// connections lend a snapshot its connection. One that they lend may still be in a finished view's transaction.
type connections interface {
	take(ctx context.Context) (*pgxpool.Conn, error)
	give(conn *pgxpool.Conn)
	// discard takes back a connection that has failed.
	discard(conn *pgxpool.Conn)
}

func inTransaction(conn *pgxpool.Conn) bool { return conn.Conn().PgConn().TxStatus() != 'I' }

// pooled connections go straight back to their pool, which closes one that is still in a transaction.
type pooled struct{ pool *pgxpool.Pool }

func (p pooled) take(ctx context.Context) (*pgxpool.Conn, error) { return p.pool.Acquire(ctx) }

func (p pooled) give(conn *pgxpool.Conn) {
	if inTransaction(conn) {
		ctx, cancel := context.WithTimeout(context.Background(), patience)
		defer cancel()
		_, _ = conn.Exec(ctx, "ROLLBACK") // If it fails, the connection is closed.
	}
	conn.Release()
}

func (p pooled) discard(conn *pgxpool.Conn) { conn.Release() }

// lingering connections spare a view the round trip that would end it. The next
// view ends the transaction as it begins its own, or else a timer does.
type lingering struct {
	pooled
	// out has a token for each connection that is out of the pool, spare or not.
	out   chan struct{}
	spare chan *pgxpool.Conn
	timed atomic.Bool
}

func newLingering(pool *pgxpool.Pool) *lingering {
	most := pool.Config().MaxConns
	return &lingering{pooled: pooled{pool}, out: make(chan struct{}, most), spare: make(chan *pgxpool.Conn, most)}
}

func (l *lingering) take(ctx context.Context) (*pgxpool.Conn, error) {
	select {
	case conn := <-l.spare:
		return conn, nil
	default:
	}
	select {
	case conn := <-l.spare:
		return conn, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	case l.out <- struct{}{}:
	}
	conn, err := l.pooled.take(ctx)
	if err != nil {
		<-l.out
	}
	return conn, err
}

func (l *lingering) give(conn *pgxpool.Conn) {
	l.spare <- conn
	if l.timed.CompareAndSwap(false, true) {
		time.AfterFunc(linger, l.release)
	}
}

func (l *lingering) discard(conn *pgxpool.Conn) {
	l.pooled.discard(conn)
	<-l.out
	go l.release() // What broke one has probably broken the spare ones.
}

// release ends the transactions of the spare connections, and returns them to the pool.
func (l *lingering) release() {
	l.timed.Store(false)
	var ending sync.WaitGroup
	defer ending.Wait()
	for range len(l.spare) {
		select {
		case conn := <-l.spare:
			ending.Go(func() {
				l.pooled.give(conn)
				<-l.out
			})
		default:
		}
	}
}
