// Package courier moves envelopes between the carriers and the node. It hands
// what arrives to the inbox, and delivers what the outbox holds.
//
// Each peer with messages waiting has a lane, a goroutine of its own, so one
// slow peer delays no other.
package courier

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"

	"github.com/peeragent/agentd/agentd/internal/base/leases"
	"github.com/peeragent/agentd/agentd/internal/base/metrics"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/hold"
	"github.com/peeragent/agentd/agentd/internal/exchange/inbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/messaging"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/sessions"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/transport"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/core"
)

// Config is what a courier works with.
type Config struct {
	*wire.Codec
	Inbox    *inbox.Inbox
	Sessions *sessions.Service
	Senders  messaging.Senders
	Hold     *hold.Gate
	Leases   *leases.Keeper
	Client   *transport.Client
	Log      *slog.Logger
	Metrics  *metrics.Metrics
	// HTTP and Websockets are the carriers that the node uses.
	HTTP, Websockets bool
	// MaxSockets bounds the websockets accepted.
	MaxSockets int
	// BehindProxy takes a caller's address from X-Forwarded-For.
	BehindProxy bool
	// StrangersPerMinute is how many Hellos from unknown DIDs, and envelopes
	// that prove no known sender, one address may send.
	StrangersPerMinute int
}

// A Courier serves one node.
type Courier struct {
	Config
	addresses *lru.Cache[netip.Prefix, *rate.Limiter]
	frames    *semaphore.Weighted // bounds the frames being handled at once
	clockLog  rate.Sometimes      // bounds the warnings about peers' clocks
	// gettingAhead is set while [Courier.getAhead] has a task.
	gettingAhead atomic.Bool

	ctx    context.Context //nolint:containedctx // Sockets outlive the requests that open them.
	cancel context.CancelFunc
	tasks  sync.WaitGroup
	idle   chan func() // hands a task to a waiting worker

	mu      sync.Mutex
	running bool
	lanes   map[string]*lane   // by peer id
	links   map[string][]*link // the sockets that lead to a peer, the newest last
	waiters map[string]*waiter // by the id of the frame that awaits an answer
	claimed map[string]bool    // the outbox lines with a message on its way
}

// New returns a courier. It sends nothing until it runs.
func New(config Config) *Courier {
	c := &Courier{
		Config: config, frames: semaphore.NewWeighted(2048), idle: make(chan func()),
		clockLog: rate.Sometimes{Interval: time.Minute},
		lanes:    map[string]*lane{}, links: map[string][]*link{}, waiters: map[string]*waiter{}, claimed: map[string]bool{},
	}
	c.addresses, _ = lru.New[netip.Prefix, *rate.Limiter](8192)
	c.ctx, c.cancel = context.WithCancel(context.Background())
	c.routePickup()
	return c
}

// listening reports whether peers can reach this node. If not, it must keep a
// way open to each of them.
func (c *Courier) listening() bool { return c.Self.URL != "" }

// Run delivers until ctx ends, then closes every socket and waits for its work.
func (c *Courier) Run(ctx context.Context) {
	c.mu.Lock()
	c.running = true
	c.mu.Unlock()
	c.DB.Listen(outbox.Topic, c.wake)
	c.DB.Forewarn(c.getAhead)
	c.DB.Loop(ctx, outbox.Topic, 2*time.Second, func() {
		waiting, _ := state.Read(ctx, c.DB, func(tx *state.Tx) ([]string, error) {
			if !c.listening() {
				return peers.Known(tx), nil
			}
			return outbox.Waiting(tx), nil
		})
		for _, peerID := range waiting {
			c.wake(peerID)
		}
	})
	c.mu.Lock()
	c.cancel()
	c.mu.Unlock()
	c.tasks.Wait()
}

// enter registers work that Run must wait for. It fails once Run is ending.
func (c *Courier) enter() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ctx.Err() == nil {
		c.tasks.Add(1)
	}
	return c.ctx.Err() == nil
}

// wake makes a peer's lane look at the outbox, starting the lane if need be.
func (c *Courier) wake(peerID string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if l := c.lanes[peerID]; l != nil {
		state.Signal(l.wake)
	} else if peerID != "" && c.running && c.ctx.Err() == nil {
		l = newLane(c, peerID)
		c.lanes[peerID] = l
		c.tasks.Go(l.run)
	}
}

// heardFrom tells a peer's lane that the peer is up, which ends its back-off.
func (c *Courier) heardFrom(peerID string, m *didcomm.Message) {
	c.mu.Lock()
	defer c.mu.Unlock()
	l := c.lanes[peerID]
	if l == nil {
		return
	}
	if outbox.IsNotice(m) {
		l.back.Store(true)
	}
	l.heard.Store(true)
	if l.down.CompareAndSwap(true, false) || l.retrying.Load() {
		state.Signal(l.wake)
	}
}

// claim reserves an outbox line for one sender, which keeps its thread in order.
func (c *Courier) claim(line string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	free := !c.claimed[line]
	c.claimed[line] = true
	return free
}

func (c *Courier) unclaim(line string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.claimed, line)
}

// unheardAge is how old a fact may be when it goes by a way that would not report
// its refusal as too old: through a mediator, by pickup, or as an HTTP response.
const unheardAge = 5 * time.Second

// wrap packs a queued message for a peer. A fact older than maxAge is dated anew.
func (c *Courier) wrap(ctx context.Context, peer peers.Peer, entry outbox.Entry, hop wire.Hop, maxAge time.Duration) (wire.Frame, error) {
	m, err := entry.Dated(c.DB.Now(), maxAge)
	if err != nil {
		return wire.Frame{}, err
	}
	if m.Type == core.TypeEmpty {
		return c.pureAck(ctx, peer, slices.Concat(m.Ack, hop.Ack))
	}
	if m.Type == aps.TypeNegotiation {
		if err := c.Inbox.Trust.SignNegotiation(m); err != nil {
			return wire.Frame{}, err
		}
	}
	frame, err := c.Wrap(ctx, peer, *m, hop)
	if errors.Is(err, wire.ErrExposed) {
		return frame, c.withhold(ctx, peer, entry)
	}
	return frame, err
}

func (c *Courier) delivered(ctx context.Context, entry outbox.Entry) error {
	return c.DB.Update(ctx, func(tx *state.Tx) error {
		c.remove(tx, entry)
		return nil
	})
}

// remove takes a delivered message out of the outbox.
func (c *Courier) remove(tx *state.Tx, entry outbox.Entry) {
	if entry.Remove(tx) {
		tx.OnCommit(c.Metrics.Delivered.Inc)
	}
}
