package courier

import (
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/trust"
	"github.com/peeragent/agentd/protocols/aps"
)

// socketWindow and postWindow are how many envelopes of one queue may be on their way at once.
const (
	socketWindow = 128
	postWindow   = 32
)

// A flight is the messages of one envelope, and then the outcome of each.
type flight struct {
	queue   outbox.Queue
	peer    peers.Peer
	attempt int
	entries []outbox.Entry
	errs    []error
}

// dispatch starts the deliveries that are due. Without a route of its own, a
// lane can still use a link that the peer opened for one thread.
func (l *lane) dispatch(ahead outlook, routed bool, obstacles outbox.Obstacles) {
	// A line is claimed inside the snapshot's life and freed only after its
	// message is deleted and its result has landed, so none is sent twice.
	_ = l.c.DB.View(l.c.ctx, func(tx *state.Tx) error { // A failure is met again at the next step.
		if ahead.outdated(tx) {
			l.strodeAt = time.Time{} // The way to the peer may have changed, so the next step starts afresh.
			state.Signal(l.wake)
			return nil
		}
		queues := outbox.Busy(tx, l.peerID)
		if routed && len(queues) > 0 {
			l.strodeAt = time.Now()
		}
		if len(queues) > 0 && queues[0] == outbox.Trust {
			queues = queues[:1]
		}
		for _, queue := range queues {
			l.dispatchQueue(tx, flight{queue: queue, peer: ahead.peer, attempt: l.attempt}, routed, obstacles)
		}
		return nil
	})
}

// capacity returns how many envelopes of a queue may be on their way, and how large a bundle may be.
func (l *lane) capacity(peer peers.Peer, queue outbox.Queue) (window, room int) {
	room = l.c.bundleRoom(l.route, peer)
	switch {
	case l.failures > 0:
		return 1, 0 // One message is enough to see whether the peer is back.
	case room > 0 && queue != outbox.Trust:
		return bundleWindow, room
	case l.route.link != nil && !peer.Plain:
		return socketWindow, 0
	}
	return postWindow, 0
}

// dispatchQueue fills copies of an empty flight with the first message of each thread that is due.
func (l *lane) dispatchQueue(tx *state.Tx, empty flight, routed bool, obstacles outbox.Obstacles) {
	peer, queue, self := empty.peer, empty.queue, l.c.Self.DID()
	window, room := l.capacity(peer, queue)
	blocked := trust.Blocked(tx, peer) != nil // It gets no new request, since its answer would be refused.
	bundle, size := empty, 0
	depart := func() {
		if len(bundle.entries) > 0 {
			l.launch(l.route, bundle)
		}
		bundle, size = empty, 0
	}
	defer depart()
	for key, load := range outbox.Heads(tx, l.peerID, queue) {
		r, line := l.route, outbox.Line(key)
		if !routed {
			r = route{link: l.c.linkTo(l.peerID, key)}
		}
		if l.flying[queue] >= window {
			break
		}
		if (!routed && r.link == nil) || l.waits(key, tx.Now, queue, obstacles) || !l.c.claim(line) {
			continue
		}
		entry := load()
		if entry.Paced && blocked {
			obstacles[queue] = notWhileBlocked
			l.c.unclaim(line)
			continue
		}
		if entry.Paced && l.held(peer, queue, tx.Now, obstacles) {
			l.c.unclaim(line)
			break
		}
		_, troubled := l.retries[line] // It must not fail others with it.
		packed := packedSize(entry, self, peer.DID)
		if troubled || packed > room {
			alone := empty
			alone.entries = []outbox.Entry{entry}
			l.launch(r, alone)
			continue
		}
		if size+packed > room {
			depart()
		}
		bundle.entries, size = append(bundle.entries, entry), size+packed
		if len(bundle.entries) == aps.MaxBundle {
			depart()
		}
	}
}

func (l *lane) launch(r route, f flight) {
	l.flying[f.queue]++
	l.c.start(func() {
		f.errs = l.c.deliverAll(l.c.ctx, r, f.peer, f.entries)
		l.results <- f
	})
}
