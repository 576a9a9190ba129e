package reconcile

import (
	"cmp"
	"context"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
)

// restore is set from a restore until the node first starts.
const restore state.Table[time.Time] = "restore"

const restoreKey = "backup"

// MarkRestored notes that the state was just loaded from a backup. Taking a
// backup is itself an event, so the log's last entry dates it.
func MarkRestored(tx *state.Tx) {
	if !restore.Has(tx, restoreKey) {
		restore.Put(tx, restoreKey, events.LastTime(tx))
	}
}

// AfterRestore puts every peer of a restored node on hold, and starts to reconcile
// with each. Call it before the node serves.
func (s *Service) AfterRestore(ctx context.Context) error {
	due, err := state.Read(ctx, s.DB, func(tx *state.Tx) (bool, error) { return restore.Has(tx, restoreKey), nil })
	if err != nil || !due {
		return err
	}
	return s.DB.Update(ctx, func(tx *state.Tx) error {
		backup, ok := restore.Get(tx, restoreKey)
		if !ok {
			return nil // Another replica got here first.
		}
		restore.Delete(tx, restoreKey)
		events.Append(tx, "node.restored", "", events.Data{"backup": backup.Format(time.RFC3339)})
		for _, peerID := range threads.HoldAll(tx, backup) {
			peer, _ := peers.Peek(tx, peerID)
			s.start(tx, peer, request{Since: backup, Mutual: true})
		}
		return nil
	})
}

// Reconcile starts to reconcile with a peer unless that is under way, or accepts
// the records as they stand.
func (s *Service) Reconcile(ctx context.Context, peerDID string, in api.ReconciliationRequest) (api.Reconciliation, error) {
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.Reconciliation, error) {
		peer, ok := peers.Find(tx, peerDID)
		if !ok {
			return api.Reconciliation{}, fault.NotFound("peer", peerDID, "peer list")
		}
		peer = peers.Ensure(tx, peer.DID)
		r, _ := runs.Get(tx, peer.ID)
		hold, held := threads.Holds.Get(tx, peer.ID)
		if in.Accept {
			threads.Accept(tx, peer.ID)
		}
		switch {
		case in.Accept && (held || r.State != api.ReconciliationAccepted):
			r.Started = cmp.Or(r.Started, tx.Now)
			s.lift(tx, peer, r, api.ReconciliationAccepted)
		case in.Accept:
		case r.State == api.Reconciling:
			events.Append(tx, "reconciliation.repeated", peer.DID, nil)
			ask(tx, peer.ID, r)
		default:
			if threads.InDoubt(tx, peer.ID) {
				threads.Suspect(tx, peer) // So a gap leaves it among the peers on hold.
			}
			s.start(tx, peer, request{Since: hold.Backup, Mutual: true})
		}
		return view(tx, peer), nil
	})
}

// Get returns the last reconciliation with a peer, waiting up to patience for it to end.
func (s *Service) Get(ctx context.Context, peerDID string, patience time.Duration) (api.Reconciliation, error) {
	peerID, err := state.Read(ctx, s.DB, func(tx *state.Tx) (string, error) { return peers.IDOf(tx, peerDID), nil })
	if err != nil {
		return api.Reconciliation{}, err
	}
	return state.Await(ctx, s.DB, threads.ReconciledTopic(peerID), patience, func(tx *state.Tx) (api.Reconciliation, bool, error) {
		if !runs.Has(tx, peerID) {
			return api.Reconciliation{}, true, fault.NotFound("reconciliation with", peerDID, "peer reconcile --help")
		}
		peer, _ := peers.Peek(tx, peerID)
		v := view(tx, peer)
		return v, v.State != api.Reconciling, nil
	})
}

// Held returns a page of the peers that are on hold.
func (s *Service) Held(ctx context.Context, paging api.Paging) (api.Page[api.Reconciliation], error) {
	return state.Read(ctx, s.DB, func(tx *state.Tx) (api.Page[api.Reconciliation], error) {
		return state.List(tx, threads.Holds, state.All(), paging, func(peerID string, _ threads.Hold) (api.Reconciliation, bool) {
			peer, _ := peers.Peek(tx, peerID)
			return view(tx, peer), true
		})
	})
}

// CountHeld returns how many peers are on hold.
func (s *Service) CountHeld(ctx context.Context) (int, error) {
	return state.Read(ctx, s.DB, func(tx *state.Tx) (int, error) { return len(threads.Holds.Keys(tx, state.All(), -1)), nil })
}

func view(tx *state.Tx, peer peers.Peer) api.Reconciliation {
	r, _ := runs.Get(tx, peer.ID)
	v := api.Reconciliation{
		Peer: peer.DID, State: cmp.Or(r.State, api.Reconciling), Holding: threads.Holds.Has(tx, peer.ID),
		Since: r.Request.Since, Started: r.Started, Threads: r.Threads, Recovered: r.Recovered, Problem: r.Gap,
	}
	if v.State == api.Reconciling {
		v.Problem = cmp.Or(outbox.Obstacle(tx, peer.ID), "the peer has not answered yet")
	}
	return v
}
