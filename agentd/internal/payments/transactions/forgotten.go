package transactions

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
)

// A restored node has forgotten the idempotency keys that it used since its backup, and only the
// peer that was paid can bring them back. So it asks a peer before it pays it under a key.

// errUnreconciled refuses a key while the peer's answer can still come.
var errUnreconciled = fault.New(http.StatusServiceUnavailable, "unreconciled",
	"this node cannot tell whether the idempotency key was used until it has reconciled with the peer; "+
		"`agentd peer unreconciled` says what that waits for")

// warnOfForgottenKey is for a transaction that is sent under a key although no answer could come.
func (r *record) warnOfForgottenKey(tx *state.Tx, peer peers.Peer) {
	if threads.InDoubt(tx, peer.ID) {
		r.Warnings = append(r.Warnings, fmt.Sprintf("this node was restored and could not reconcile with the peer, so it may have "+
			"paid under this idempotency key before; compare your records, then run `agentd peer reconcile %s --accept`", peer.DID))
	}
}

// mayHaveMet reports whether a peer that the backup did not know is yet to answer.
func mayHaveMet(tx *state.Tx, peer peers.Peer) bool {
	if peer.ID == "" || !threads.InDoubt(tx, peer.ID) {
		return false
	}
	hold, _ := threads.Holds.Get(tx, peer.ID)
	return threads.Unasked(tx, peer) || (hold.Unlisted && !hold.Stuck)
}

// recallKeys reconciles with a peer that [mayHaveMet] the node, and gives that a moment to end.
func (s *Service) recallKeys(ctx context.Context, peer peers.Peer) error {
	err := s.DB.Update(ctx, func(tx *state.Tx) error {
		if threads.InDoubt(tx, peer.ID) && threads.Unasked(tx, peer) {
			threads.Suspect(tx, peer)
			threads.TimerReconcile.Set(tx, peer.ID, tx.Now)
		}
		return nil
	})
	if err != nil {
		return err
	}
	const patience = 5 * time.Second
	_, err = state.Await(ctx, s.DB, threads.ReconciledTopic(peer.ID), patience, func(tx *state.Tx) (struct{}, bool, error) {
		return struct{}{}, !mayHaveMet(tx, peer), nil
	})
	return err
}
