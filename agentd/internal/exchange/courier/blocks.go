package courier

import (
	"errors"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/trust"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/protocols/aps"
)

const notWhileBlocked = "not delivered yet: the peer is on this node's blacklist; see `agentd peer show`"

// blocks is what either side's blacklist means for a lane's next step.
type blocks struct {
	// ours is set if this node has blocked the peer.
	ours bool
	// silent is set if that leaves nothing to do: only a fact is worth a handshake with it.
	silent bool
	// untried is set if the peer had blocked this node, and a request has been queued since.
	// It should not wait for the back-off of the facts to be refused or taken.
	untried bool
}

func (l *lane) blocks(tx *state.Tx, peer peers.Peer) (b blocks) {
	// A lane in a session with work to do reads the blacklist only as it dispatches.
	due := l.c.Sessions.Due(peer)
	if due || !l.c.listening() {
		b.ours = trust.Blocked(tx, peer) != nil
	}
	b.silent = b.ours && due && !outbox.HasFacts(tx, peer.ID)
	b.untried = l.down.Load() && refusedAs(l.outage.cause, aps.Blacklisted) && outbox.HasRequests(tx, peer.ID)
	return b
}

// reachBlocked lets this node's facts go out on a blocked peer's socket, if there is no other way to it.
func (c *Courier) reachBlocked(l *link, in *wire.Inbound) {
	peer, err := state.Read(c.ctx, c.DB, func(tx *state.Tx) (peers.Peer, error) {
		return peers.Lookup(tx, in.Outer.Message.From), nil
	})
	// A plain peer acknowledges nothing, so a replayed message could draw its facts away.
	if err != nil || peer.Stranger != "" || peer.LastSession == "" || peer.DID != in.Outer.Message.From {
		return
	}
	if _, err := c.endpoints(c.ctx, peer); errors.Is(err, errNoEndpoint) {
		c.bind(l, peer, "")
	}
}
