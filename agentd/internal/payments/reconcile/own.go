package reconcile

import (
	"fmt"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
)

// A request that this node signed and forgot may be a payment. Unless it comes back
// whole, with its idempotency key, a repeat could pay again, and that is a gap.

// openOwn makes the thread of a story that this node began, and reports whether there is one now.
func (s *Service) openOwn(tx *state.Tx, from peers.Peer, r *run, told story) (bool, error) {
	switch m := told.request.Message; {
	case !told.ownRequest(from):
		return false, s.noteStray(tx, r, told)
	case threads.Taken(tx, m.ID):
		return s.Router.Rebind(tx, from, m.ID), nil
	case told.connect != nil:
		return true, s.Connections.Restart(tx, from, m)
	default:
		return true, s.Transactions.Restart(tx, from, m)
	}
}

// noteStray handles a request of this node's that went to another DID. That may be the peer's
// own from before a rotation, or the peer may have been shown it, so the thread is not given to the peer.
func (s *Service) noteStray(tx *state.Tx, r *run, told story) error {
	m := told.request.Message
	if len(m.To) == 0 || threads.Taken(tx, m.ID) {
		return nil // It is an invitation's, or it is not forgotten.
	}
	r.note(sentElsewhere(m.To[0]))
	if told.transaction == nil {
		return nil
	}
	return s.Transactions.SpendKey(tx, m)
}

// sentElsewhere is the gap that a forgotten message to another DID leaves.
func sentElsewhere(to string) string {
	return fmt.Sprintf("the peer shows a forgotten message that this node sent to another DID, %s; if that was the peer's, "+
		"add it and run `agentd peer settle`, or if that is refused, restore again and add the peer under that DID alone", to)
}

// lostItsKey reports whether a story's transaction was sent in the time that the node lost, with no memo to carry a key.
func (s *Service) lostItsKey(tx *state.Tx, from peers.Peer, told story) bool {
	if told.transaction == nil || !told.request.Own {
		return false
	}
	m := told.request.Message
	if len(m.To) == 0 || threads.MemoOf(m).Written() { // An invitation's has no key.
		return false
	}
	loss, lost := threads.Lost(tx, from.ID)
	if !lost || outbox.Stated(m).Before(loss.From.Truncate(time.Second)) {
		return false
	}
	record, known := s.Router.Load(tx, from.ID, told.thread)
	return known && record.Common().Recovered
}
