package courier

import (
	"errors"
	"fmt"
	"maps"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/didcomm/transport"
	"github.com/peeragent/agentd/protocols/aps"
)

// linger is how long a lane at least outlives its last message, keeping its pace.
const linger = time.Minute

// A lane delivers one peer's messages. Only its own goroutine touches it,
// apart from wake, results and its atomic fields.
type lane struct {
	c       *Courier
	peerID  string
	wake    chan struct{}
	results chan flight
	// down is set while the lane backs off, and cleared on word from the peer.
	down atomic.Bool
	// heard is set on word from the peer, and retrying while a message backs off by itself.
	heard, retrying atomic.Bool
	// back is set on the peer's notice that it can be reached, which outweighs its Retry-After.
	back atomic.Bool

	flying  map[outbox.Queue]int // envelopes
	paces   map[outbox.Queue]pace
	retries map[string]backoff // by line, for messages that failed by themselves
	shown   outbox.Obstacles
	shownAt time.Time
	next    time.Time // when to look again unprompted
	// strodeAt is when a step last had both messages and a way to the peer.
	strodeAt time.Time

	connection
}

// A pace is the sender's copy of the peer's rate limiter.
type pace struct {
	refilled time.Time
	// heldUntil is the peer's own word, which stands until the rate changes.
	heldUntil time.Time
	heldAt    aps.Rate
}

// A result is the outcome of one delivery.
type result struct {
	queue   outbox.Queue
	entry   outbox.Entry
	peer    peers.Peer
	attempt int
	err     error
}

func newLane(c *Courier, peerID string) *lane {
	return &lane{
		c: c, peerID: peerID, wake: make(chan struct{}, 1), results: make(chan flight, 64),
		flying: map[outbox.Queue]int{}, paces: map[outbox.Queue]pace{}, retries: map[string]backoff{},
	}
}

func (l *lane) run() {
	timer := time.NewTimer(linger)
	defer timer.Stop()
	for {
		l.next = l.c.DB.Now().Add(linger)
		busy := l.step()
		timer.Reset(l.next.Sub(l.c.DB.Now()))
		select {
		case <-l.wake:
		case f := <-l.results:
			l.landAll(f)
		case <-timer.C:
			if !busy && l.retire() {
				return
			}
		case <-l.c.ctx.Done():
			for l.inFlight() > 0 {
				l.flying[(<-l.results).queue]--
			}
			return
		}
		if l.inFlight() > 1 {
			runtime.Gosched() // Under load, one step then serves many wakes.
		}
		for len(l.results) > 0 {
			l.landAll(<-l.results)
		}
	}
}

// retire ends an idle lane, unless a message has come in meanwhile.
func (l *lane) retire() bool {
	l.c.mu.Lock()
	idle := len(l.wake) == 0
	if idle {
		delete(l.c.lanes, l.peerID)
	}
	l.c.mu.Unlock()
	if idle && l.route.link != nil && l.route.mediated() {
		l.route.link.Close()
	}
	return idle
}

func (l *lane) inFlight() (total int) {
	for _, n := range l.flying {
		total += n
	}
	return total
}

// lookAt asks for another step no later than t.
func (l *lane) lookAt(t time.Time) {
	if t.Before(l.next) {
		l.next = t
	}
}

// waits reports whether a message that failed by itself is still backing off.
func (l *lane) waits(key string, now time.Time, queue outbox.Queue, obstacles outbox.Obstacles) bool {
	if len(l.retries) == 0 {
		return false
	}
	b, failed := l.retries[outbox.Line(key)]
	if failed {
		obstacles[queue] = wire.Clip("not delivered yet: " + b.cause.Error())
	}
	if now.Before(b.until) {
		l.lookAt(b.until)
	}
	return now.Before(b.until)
}

// hasten shortens the back-off of single messages once the peer is heard from,
// unless the peer said how long to wait.
func (l *lane) hasten() {
	l.retrying.Store(len(l.retries) > 0)
	if !l.heard.Swap(false) {
		return
	}
	for line, b := range l.retries {
		refusal, refused := errors.AsType[refusedError](b.cause)
		soon := b.last.Add(time.Second) // A talkative peer must not cause a try for each message.
		told := refused && refusal.Passing()
		if !told && soon.Before(b.until) {
			b.until = soon
			l.retries[line] = b
		}
	}
}

// held takes one message from a queue's rate, or reports that the rate is spent.
func (l *lane) held(peer peers.Peer, queue outbox.Queue, now time.Time, obstacles outbox.Obstacles) bool {
	p, rate := l.paces[queue], peer.Rate(aps.Class(queue))
	refilled, wait := rate.Take(p.refilled, now)
	if p.heldAt == rate {
		wait = max(wait, p.heldUntil.Sub(now))
	}
	if wait <= 0 {
		p.refilled = refilled
		l.paces[queue] = p
		return false
	}
	l.lookAt(now.Add(wait))
	// A short hold is not worth a write, unless it is already on show.
	if wait > 100*time.Millisecond || l.shown[queue] != "" {
		obstacles[queue] = fmt.Sprintf("held by the %s rate of %d a minute; to raise it, both operators run `agentd peer limit DID --%s PER_MINUTE`",
			queue, rate.PerMinute, queue)
	}
	return true
}

func (l *lane) landAll(f flight) {
	l.flying[f.queue]--
	for i, entry := range f.entries {
		l.land(result{queue: f.queue, entry: entry, peer: f.peer, attempt: f.attempt, err: f.errs[i]})
	}
}

// land takes in the outcome of a delivery.
func (l *lane) land(r result) {
	line, now := outbox.Line(r.entry.Key), l.c.DB.Now()
	l.c.unclaim(line)
	refusal, refused := errors.AsType[refusedError](r.err)
	status, _ := errors.AsType[statusError](r.err)
	switch {
	case r.err == nil:
		delete(l.retries, line)
		l.succeeded()
	case refused && refusal.Code == string(aps.RateLimited) && r.entry.Paced:
		p := l.paces[r.queue]
		p.heldUntil, p.heldAt = now.Add(refusal.RetryAfter), r.peer.Rate(aps.Class(r.queue))
		l.paces[r.queue] = p
	case refused && refusal.Code == string(aps.SessionExpired):
		l.refund(r)
		l.lostSession(r.peer, r.attempt)
	case refused && refusal.Code != wire.CodeUnavailable, status.concernsMessage(), errors.Is(r.err, transport.ErrTooLarge):
		l.refund(r)
		l.retries[line] = l.retries[line].after(r.err, now)
		if status.concernsMessage() && r.attempt == l.attempt {
			l.tryNextEndpoint()
		}
	default:
		l.refund(r)
		if r.attempt == l.attempt {
			l.failed(r.err)
		}
	}
}

// refund gives back the pace of a message that the peer never counted.
func (l *lane) refund(r result) {
	if p := l.paces[r.queue]; r.entry.Paced {
		p.refilled = p.refilled.Add(-time.Minute / time.Duration(r.peer.Rate(aps.Class(r.queue)).PerMinute))
		l.paces[r.queue] = p
	}
}

// show records what holds the lane up, when that has changed.
func (l *lane) show(obstacles outbox.Obstacles) {
	now := l.c.DB.Now()
	fading := len(obstacles) > 0 && now.Sub(l.shownAt) > outbox.RetryFor // The record lapses, and a fact does not.
	if l.shown != nil && maps.Equal(obstacles, l.shown) && !fading {
		return
	}
	if l.c.DB.Update(l.c.ctx, func(tx *state.Tx) error {
		outbox.SetObstacles(tx, l.peerID, obstacles)
		return nil
	}) == nil {
		l.shown, l.shownAt = obstacles, now
	}
}
