package transactions

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/didcomm"
)

// A restored node has forgotten the idempotency keys that it used since its backup, and only the
// peer that was paid can bring them back. So it asks a peer before it pays it under a key.

// errUnreconciled refuses a key while the peer's answer can still come.
var errUnreconciled = fault.New(http.StatusServiceUnavailable, "unreconciled",
	"this node cannot tell whether the idempotency key was used until it has reconciled with the peer; "+
		"`agentd peer unreconciled` says what that waits for")

// errNotBack refuses a connection that the node does not know while a peer's answer may bring it back.
var errNotBack = fault.New(http.StatusServiceUnavailable, "unreconciled",
	"this node knows no such connection, but may have forgotten it, and is still reconciling; "+
		"`agentd peer unreconciled` says what that waits for")

// recalled returns the attempt that a forgotten request was.
func recalled(m *didcomm.Message, private threads.Private) attempt {
	return attempt{Transaction: m.ID, Request: private.Terms, Spender: cmp.Or(private.Spender, operator), To: cmp.Or(m.To...)}
}

// SpendKey keeps the idempotency key of a forgotten request from paying again, where the
// transaction itself cannot be recovered. This node's signature shows that the key was used.
func (s *Service) SpendKey(tx *state.Tx, m *didcomm.Message) error {
	private, err := s.Router.Unseal(m)
	if err == nil && private.Key != "" && !idempotency.Has(tx, private.Key) {
		idempotency.Put(tx, private.Key, recalled(m, private))
	}
	return err
}

// unrecovered is the error of a repeat under a key that [Service.SpendKey] has spent.
func (a attempt) unrecovered(key string) error {
	return fault.Conflict("the idempotency key %.200q was used for transaction %s, which this node has forgotten and may have paid; "+
		"`agentd peer reconcile` with the peer says what keeps it from coming back", key, a.Transaction)
}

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
