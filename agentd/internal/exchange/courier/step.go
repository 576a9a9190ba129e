package courier

import (
	"reflect"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/hold"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
)

// stride is how long a lane that had messages to send expects to have more.
const stride = time.Second

// An outlook is what a step goes by until it has a way to the peer.
type outlook struct {
	peer   peers.Peer
	queued bool
	block  blocks
	// assumed is set if it was not read from the store.
	assumed bool
}

// outdated reports whether the outlook was assumed, and the peer's record has changed in any way.
func (o outlook) outdated(tx *state.Tx) bool {
	if !o.assumed {
		return false
	}
	peer, _ := peers.Peek(tx, o.peer.ID)
	return !reflect.DeepEqual(peer, o.peer)
}

// step sends what can be sent now, and reports whether the lane has work.
func (l *lane) step() (busy bool) {
	if l.elsewhere() {
		l.lookAt(l.c.DB.Now().Add(time.Second))
		return l.inFlight() > 0
	}
	ahead, err := l.look()
	if err != nil {
		l.lookAt(l.c.DB.Now().Add(time.Second))
		return true
	}
	peer, block := ahead.peer, ahead.block
	if peer.ID == "" && ahead.queued {
		_ = l.c.DB.Update(l.c.ctx, func(tx *state.Tx) error { // If this fails, the next step tries again.
			outbox.Abandon(tx, l.peerID)
			return nil
		})
	}
	idle := peer.ID == "" || (!ahead.queued && (l.c.listening() || block.ours))
	if !idle && !l.lease(peer) {
		l.lookAt(l.c.DB.Now().Add(time.Second))
		return true
	}
	obstacles := outbox.Obstacles{}
	defer l.show(obstacles)
	if idle {
		clear(l.retries)
		l.retrying.Store(false)
		return l.inFlight() > 0
	}
	if l.c.Hold.Held() {
		obstacles[""] = "not delivered yet: " + hold.ErrHeld.Error()
		return true
	}
	if block.silent {
		obstacles[""] = notWhileBlocked
		return true
	}
	if block.untried {
		l.down.Store(false)
	}
	l.hasten()
	shook, err := l.connect(peer, block.ours)
	if err != nil {
		obstacles[""] = wire.Clip("not delivered yet: " + err.Error())
	}
	if shook {
		state.Signal(l.wake) // The peer's record has changed.
	} else if err == nil || (peer.Plain && l.c.linked(l.peerID)) {
		l.dispatch(ahead, err == nil, obstacles)
	}
	return true
}

// look reads the outlook. A lane in its stride assumes the last one instead, which
// saves a round trip to a distant store. [lane.dispatch] checks what was assumed.
func (l *lane) look() (outlook, error) {
	if l.inStride() {
		return outlook{peer: l.peer, queued: true, assumed: true}, nil
	}
	return state.Read(l.c.ctx, l.c.DB, func(tx *state.Tx) (outlook, error) {
		peer, _ := peers.Peek(tx, l.peerID)
		return outlook{peer: peer, queued: len(outbox.Busy(tx, l.peerID)) > 0, block: l.blocks(tx, peer)}, nil
	})
}

// inStride reports whether the lane was sending just now, and nothing is known to have come in the way.
func (l *lane) inStride() bool {
	if time.Since(l.strodeAt) >= stride || !l.c.listening() {
		return false
	}
	troubled := l.failures > 0 || len(l.retries) > 0
	closed := l.route.link != nil && !l.route.link.open()
	return !troubled && !closed && !l.c.Sessions.Due(l.peer)
}
