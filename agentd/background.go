package agentd

import (
	"context"
	"errors"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/identity"
	"github.com/peeragent/agentd/agentd/internal/exchange/hold"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/trust"
)

// A chore is work that a node does now and then, and at once if its topic is notified.
type chore struct {
	name  string
	every time.Duration
	topic string
	do    func(context.Context) error
}

const sweepEvery = 10 * time.Minute

func (n *Node) chores() []chore {
	return []chore{
		{"run timers", 250 * time.Millisecond, "", func(ctx context.Context) error { return n.timers.RunDue(ctx, n.db) }},
		{"reload the identity", 5 * time.Second, identity.Topic, n.self.Reload},
		{"reload the hold", time.Second, hold.Topic, n.hold.Reload},
		{"refresh trust", min(sweepEvery, n.config.Trust.Staleness.Duration/4), trust.TopicLists, n.unlessHeld(n.trust.Refresh)},
		{"sign a checkpoint", sweepEvery, "", func(ctx context.Context) error {
			_, err := n.events.Checkpoint(ctx)
			return err
		}},
		{"sweep handshakes", n.config.Limits.HandshakeAge.Duration, "", n.sessions.Sweep},
		{"sweep the outbox", sweepEvery, "", n.unlessHeld(outbox.Service{DB: n.db}.Sweep)},
		{"erase old identity data", sweepEvery, "", n.eraseIdentity},
		{"sweep lapsed records", sweepEvery, "", n.db.Sweep},
	}
}

// eraseIdentity drops the identity data whose retention period has ended, wherever it is kept.
func (n *Node) eraseIdentity(ctx context.Context) error {
	before := n.db.Now().Add(-n.config.Transactions.IdentityRetention.Duration)
	return errors.Join(
		n.router.EraseIdentity(ctx, before),
		outbox.Service{DB: n.db}.EraseIdentity(ctx, before),
		n.disputes.EraseIdentity(ctx, before),
	)
}

// unlessHeld returns a chore's work, which is left undone while the node is on hold.
func (n *Node) unlessHeld(do func(context.Context) error) func(context.Context) error {
	return func(ctx context.Context) error {
		if n.hold.Held() {
			return nil
		}
		return do(ctx)
	}
}

// background lists what runs beside the listeners, each until its context ends.
func (n *Node) background() []func(context.Context) {
	work := []func(context.Context){n.courier.Run, n.leases.Run, n.capabilities.Run, n.webhooks.Run, n.tendJournal}
	for _, c := range n.chores() {
		work = append(work, func(ctx context.Context) { n.repeat(ctx, c) })
	}
	return work
}

// repeat does a chore until ctx ends. One with no topic first waits a little,
// so that a node starts fast but still does it if it often restarts.
func (n *Node) repeat(ctx context.Context, c chore) {
	var wake <-chan struct{}
	wait := min(c.every, 30*time.Second)
	if c.topic != "" {
		var stop func()
		wake, stop = n.db.Watch(c.topic)
		defer stop()
		wait = 0
	}
	for failure := ""; ; wait = c.every {
		select {
		case <-ctx.Done():
			return
		case <-wake:
		case <-time.After(wait):
		}
		if err := c.do(ctx); err == nil {
			failure = ""
		} else if ctx.Err() == nil && err.Error() != failure {
			failure = err.Error()
			n.config.Logger.Warn("cannot "+c.name, "error", err)
		}
	}
}
