package courier

import (
	"errors"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
)

// leaseTrusted is how long a lane goes by what it last learned of its lease.
const leaseTrusted = time.Second

// share is the part of a lane that takes turns with the other replicas.
type share struct {
	ours  bool
	asked time.Time
}

// lease reports whether this replica should deliver to a peer. One at a time
// does, except that a peer with no endpoint is served by whichever has its socket.
func (l *lane) lease(peer peers.Peer) bool {
	if l.c.DB.Shared() && time.Since(l.asked) >= leaseTrusted {
		_, err := l.c.endpoints(l.c.ctx, peer)
		l.ours, l.asked = errors.Is(err, errNoEndpoint) || l.c.Leases.Take(l.c.ctx, state.Key("lane", l.peerID)), time.Now()
	}
	return l.ours || !l.c.DB.Shared()
}
