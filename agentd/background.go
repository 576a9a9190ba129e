package agentd

import (
	"context"
	"time"

	"github.com/peeragent/agentd/agentd/internal/outbox"
)

// A chore is work that a node does now and then.
type chore struct {
	name  string
	every time.Duration
	do    func(context.Context) error
}

const (
	chorePoll  = 250 * time.Millisecond
	sweepEvery = 10 * time.Minute
)

func (n *Node) chores() []chore {
	return []chore{
		{"run timers", 0, func(ctx context.Context) error { return n.timers.RunDue(ctx, n.db) }},
		{"sign a checkpoint", sweepEvery, func(ctx context.Context) error {
			_, err := n.events.Checkpoint(ctx)
			return err
		}},
		{"sweep handshakes", n.config.Limits.HandshakeAge.Duration, n.sessions.Sweep},
		{"sweep the outbox", sweepEvery, outbox.Service{DB: n.db}.Sweep},
		{"sweep lapsed records", sweepEvery, n.db.Sweep},
	}
}

// background lists what runs beside the listeners, each until its context ends.
func (n *Node) background() []func(context.Context) {
	work := []func(context.Context){n.courier.Run}
	for _, c := range n.chores() {
		work = append(work, func(ctx context.Context) { n.repeat(ctx, c) })
	}
	return work
}

// repeat does a chore by the node's clock. The first time is soon, so that a
// node that often restarts still does it, but not at once, so that it starts fast.
func (n *Node) repeat(ctx context.Context, c chore) {
	next := n.db.Now().Add(min(c.every, 30*time.Second))
	var last string
	n.db.Loop(ctx, c.name, max(chorePoll, min(c.every/10, 5*time.Second)), func() {
		if now := n.db.Now(); !now.Before(next) || next.Sub(now) > c.every {
			next = now.Add(c.every)
			if err := c.do(ctx); err == nil {
				last = ""
			} else if ctx.Err() == nil && err.Error() != last {
				last = err.Error()
				n.config.Logger.Warn("cannot "+c.name, "error", err)
			}
		}
	})
}
