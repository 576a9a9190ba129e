package courier

import (
	"errors"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
)

// Replicas take turns at a lane. One at a time delivers to a peer, except that a
// peer with no endpoint is served by whichever has its socket.

// lease reports whether this replica should deliver to a peer.
func (l *lane) lease(peer peers.Peer) bool {
	if ours, known := l.c.Leases.Recall(l.leaseName()); known {
		return ours
	}
	_, err := l.c.endpoints(l.c.ctx, peer)
	return errors.Is(err, errNoEndpoint) || l.c.Leases.Take(l.c.ctx, l.leaseName())
}

// elsewhere reports whether the lane is known to be another replica's, so that there is nothing to look at.
func (l *lane) elsewhere() bool {
	ours, known := l.c.Leases.Recall(l.leaseName())
	return known && !ours
}

func (l *lane) leaseName() string { return state.Key("lane", l.peerID) }
