package reconcile

import (
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
)

// AnyWith implements [trust.Threads].
func (s *Service) AnyWith(tx *state.Tx, peerID string) bool { return threads.AnyWith(tx, peerID) }

// Move implements [trust.Threads]. A hold goes along with the threads.
func (s *Service) Move(tx *state.Tx, fromID, toID string) {
	s.Router.Move(tx, fromID, toID)
	if hold, held := threads.Holds.Get(tx, fromID); held && !threads.Holds.Has(tx, toID) {
		threads.Holds.Put(tx, toID, hold)
	}
	threads.Holds.Delete(tx, fromID)
	runs.Delete(tx, fromID)
}

// CatchUp implements [trust.Threads]. A peer whose line was just settled may
// have spoken under a DID that was not yet its own here, and a thief may have
// taken what this node sent it.
func (s *Service) CatchUp(tx *state.Tx, peer peers.Peer) {
	if peer.LastSession != "" {
		s.start(tx, peer, request{Mutual: true})
	}
}
