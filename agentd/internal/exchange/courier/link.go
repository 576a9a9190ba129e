package courier

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/didcomm/transport"
)

const (
	// ackDelay is how long an acknowledgement waits for a message to ride on.
	ackDelay = 4 * time.Millisecond
	// ackTimeout is how long a frame may go unanswered before its socket is
	// taken for dead.
	ackTimeout = 15 * time.Second
	// framesPerLink is how many of one APS peer's frames are handled at once. It
	// exceeds what a lane sends at once, so that reading never stalls on it.
	framesPerLink = 8 * socketWindow
)

// A link is a websocket, dialled by either side. Links never evict each other:
// a peer may have several, and the newest that it vouched for is used.
type link struct {
	*transport.Socket
	address netip.Prefix
	// mediatorOf is set if the link leads to that peer's mediator.
	mediatorOf *peers.Peer

	mu       sync.Mutex
	bound    []binding
	aps      bool
	acks     []string
	ackTo    peers.Peer
	ackSoon  *time.Timer
	watches  []*watch
	reported time.Time // when a mediator's report was last logged
}

// A binding lets a link carry a peer's messages or, if thread is set, that thread's.
type binding struct{ peerID, thread string }

// mostBindings bounds the DIDs and threads that one socket asks for.
const mostBindings = 256

func (l *link) open() bool {
	select {
	case <-l.Done():
		return false
	default:
		return true
	}
}

// bind makes l a way to a peer.
func (c *Courier) bind(l *link, peer peers.Peer, thread string) {
	l.mu.Lock()
	news := !slices.Contains(l.bound, binding{peer.ID, thread}) && len(l.bound) < mostBindings
	if news {
		l.bound, l.aps = append(l.bound, binding{peer.ID, thread}), !peer.Plain && (l.aps || len(l.bound) == 0)
	}
	l.mu.Unlock()
	if !news {
		return
	}
	c.mu.Lock()
	if l.open() && !slices.Contains(c.links[peer.ID], l) {
		c.links[peer.ID] = append(c.links[peer.ID], l)
	}
	c.mu.Unlock()
	c.wake(peer.ID)
}

// unbind ends l's use for a peer or, with no id, for all.
func (c *Courier) unbind(l *link, peerID string) {
	var ended []string
	l.mu.Lock()
	l.bound = slices.DeleteFunc(l.bound, func(b binding) bool {
		if peerID == "" || b.peerID == peerID {
			ended = append(ended, b.peerID)
		}
		return peerID == "" || b.peerID == peerID
	})
	l.mu.Unlock()
	for _, id := range ended {
		c.mu.Lock()
		if c.links[id] = slices.DeleteFunc(c.links[id], func(other *link) bool { return other == l }); len(c.links[id]) == 0 {
			delete(c.links, id)
		}
		c.mu.Unlock()
		if !c.listening() {
			c.wake(id)
		}
	}
}

// linkTo returns the newest open link that may carry the message at key or,
// with no key, any message.
func (c *Courier) linkTo(peerID, key string) *link {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, l := range slices.Backward(c.links[peerID]) {
		l.mu.Lock()
		carries := slices.ContainsFunc(l.bound, func(b binding) bool {
			return b.peerID == peerID && (b.thread == "" || (key != "" && outbox.InThread(key, b.thread)))
		})
		l.mu.Unlock()
		if carries && l.open() {
			return l
		}
	}
	return nil
}

// linked reports whether any link leads to a peer.
func (c *Courier) linked(peerID string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.links[peerID]) > 0
}

// serve reads a link until it closes. A plain peer's frames are handled in
// order. An APS peer keeps its own threads in order, so its frames are handled
// together, and share commits.
func (c *Courier) serve(l *link) {
	defer context.AfterFunc(c.ctx, l.Close)()
	var handlers sync.WaitGroup
	var slots chan struct{}
	err := l.Run(func(frame []byte, release func()) {
		l.mu.Lock()
		concurrent := l.aps
		l.mu.Unlock()
		if !concurrent || !c.frames.TryAcquire(1) {
			defer release()
			c.onFrame(l, frame)
			return
		}
		if slots == nil {
			slots = make(chan struct{}, framesPerLink)
		}
		slots <- struct{}{}
		handlers.Add(1)
		c.start(func() {
			defer handlers.Done()
			c.onFrame(l, frame)
			release()
			c.frames.Release(1)
			<-slots
		})
	})
	handlers.Wait()
	c.unbind(l, "")
	c.Log.Debug("websocket closed", "cause", err)
}

// acknowledge notes that a frame is committed. The acknowledgement rides on
// the next message to the peer, or goes by itself after ackDelay.
func (c *Courier) acknowledge(l *link, peer peers.Peer, id string) {
	l.mu.Lock()
	earlier := l.ackTo
	l.mu.Unlock()
	if earlier.ID != peer.ID { // One socket may carry several of a wallet's DIDs.
		c.flushAcks(l)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.acks, l.ackTo = append(l.acks, id), peer
	if l.ackSoon == nil {
		l.ackSoon = time.AfterFunc(ackDelay, func() {
			if c.enter() {
				defer c.tasks.Done()
				c.flushAcks(l)
			}
		})
	}
}

func (l *link) takeAcks(peerID string) (acks []string, to peers.Peer) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if peerID != "" && peerID != l.ackTo.ID {
		return nil, to
	}
	if l.ackSoon != nil {
		l.ackSoon.Stop()
	}
	acks, l.acks, l.ackSoon = l.acks, nil, nil
	return acks, l.ackTo
}

func (c *Courier) flushAcks(l *link) {
	if acks, peer := l.takeAcks(""); len(acks) > 0 {
		if frame, err := c.pureAck(c.ctx, peer, acks); err == nil {
			_ = l.Send(frame.Data) // If it is lost, the sender delivers again.
		}
	}
}

// A waiter awaits the answer to one frame.
type waiter struct {
	peer   peers.Peer
	answer chan *wire.Inbound
}

var (
	errLinkClosed = errors.New("the websocket closed")
	errNoAck      = errors.New("the peer did not acknowledge in time")
)

// roundTrip sends a frame and waits for the message that acknowledges or refuses it.
func (c *Courier) roundTrip(ctx context.Context, l *link, peer peers.Peer, frame wire.Frame) (*wire.Inbound, error) {
	w := &waiter{peer, make(chan *wire.Inbound, 1)}
	c.mu.Lock()
	c.waiters[frame.ID] = w
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		delete(c.waiters, frame.ID)
		c.mu.Unlock()
	}()
	if err := l.Send(frame.Data); err != nil {
		return nil, err
	}
	timeout := time.NewTimer(ackTimeout)
	defer timeout.Stop()
	select {
	case in := <-w.answer:
		return in, nil
	case <-l.Done():
		return nil, errLinkClosed
	case <-timeout.C:
		l.Close()
		return nil, errNoAck
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// answer passes in to those who wait for the frames that it names.
func (c *Courier) answer(in *wire.Inbound) {
	ids := answered(in)
	if len(ids) == 0 {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, id := range ids {
		if w := c.waiters[id]; w != nil && sentBy(in, w.peer) {
			delete(c.waiters, id)
			w.answer <- in
		}
	}
}
