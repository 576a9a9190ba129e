package reconcile

import (
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/base/timers"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
)

// An invitation is a peer's mutual request. One that comes too soon after the
// last reconciliation waits, since the peer may have been restored in between.
const (
	invitations  state.Table[time.Time] = "reconcile_invitations" // peer id → since
	timerInvited timers.Kind            = "reconcile-invited"
)

func (s *Service) invited(tx *state.Tx, peerID string, since time.Time) {
	if waiting, ok := invitations.Get(tx, peerID); !ok || since.Before(waiting) {
		invitations.Put(tx, peerID, since)
	}
	s.followInvitation(tx, peerID)
}

// followInvitation starts the reconciliation that a peer invited, or sets a timer for it.
func (s *Service) followInvitation(tx *state.Tx, peerID string) {
	since, ok := invitations.Get(tx, peerID)
	peer, known := peers.Peek(tx, peerID)
	if !ok || !known {
		return
	}
	last, _ := runs.Get(tx, peerID)
	if last.State == api.Reconciling || tx.Now.Sub(last.Started) < startEvery {
		timerInvited.Set(tx, peerID, tx.Now.Add(startEvery))
		return
	}
	invitations.Delete(tx, peerID)
	hold, _ := threads.Holds.Get(tx, peerID)
	s.start(tx, peer, request{Since: since})
	if hold.Stuck {
		// The node takes what it lacks, but the peer cannot lift what is left to the operator.
		threads.Holds.Put(tx, peerID, hold)
		r, _ := runs.Get(tx, peerID)
		r.Gap = last.Gap
		runs.Put(tx, peerID, r)
	}
}
