package postgres

import (
	"context"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
)

// A pulse keeps a view's transaction from the idle timeout for as long as this
// process runs. A backup may wait long for its reader, and a frozen process has no pulse.
type pulse struct {
	// Mutex is held by whoever uses the connection.
	sync.Mutex
	timer *time.Timer // nil unless it beats
}

func (p *pulse) start(ctx context.Context, conn *pgxpool.Conn, every time.Duration) {
	p.Lock()
	defer p.Unlock()
	p.timer = time.AfterFunc(every, func() {
		p.Lock()
		defer p.Unlock()
		if p.timer == nil {
			return
		}
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
		defer cancel()
		if conn.Ping(ctx) == nil { // Otherwise the view's next read fails.
			p.timer.Reset(every)
		}
	})
}

func (p *pulse) stop() {
	p.Lock()
	defer p.Unlock()
	if p.timer != nil {
		p.timer.Stop()
		p.timer = nil
	}
}
