package threads

import (
	"slices"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/protocols/tap"
)

const (
	// mostEarly bounds a peer's replies that overtook their threads.
	mostEarly = 100
	earlyFor  = 7 * 24 * time.Hour
)

const early state.Temporary[heard] = "early_replies" // peer id|thread id|arrival

// park keeps a reply whose thread is not here yet.
func park(tx *state.Tx, from peers.Peer, h heard, threadID string) error {
	parked := 0
	for range state.ScanTemporary(tx, early, state.Prefix(from.ID)) {
		parked++
	}
	if from.Stranger != "" || parked >= mostEarly || len(h.Proof.JWS)+len(h.Proof.Message) > 2*LongestReply {
		return wire.Refuse(wire.CodeInvalid, "there is no such thread")
	}
	early.Put(tx, state.Key(from.ID, state.Part(threadID), state.NewID()), h, tx.Now.Add(earlyFor))
	if tap.KindOf(h.Message.Type) == tap.KindSettle { // Money has moved, whether or not its thread ever comes.
		events.Append(tx, "settlement.unmatched", from.DID, nil)
	}
	if !from.Plain {
		TimerReconcile.Set(tx, from.ID, tx.Now) // An APS peer keeps a thread in order, so this node may have lost it.
	}
	return nil
}

// CatchUp applies the replies that overtook a thread's opening. Call it once
// the thread is saved.
func (r *Router) CatchUp(tx *state.Tx, from peers.Peer, threadID string) {
	var keys []string
	for key := range state.ScanTemporary(tx, early, state.Prefix(from.ID, state.Part(threadID))) {
		keys = append(keys, key)
	}
	for _, key := range keys {
		h, waits := early.Get(tx, key)
		if !waits {
			continue // Applying an earlier one caught up with it.
		}
		reply, err := Parse[*tap.Reply](h.Message)
		records := r.reach(tx, from, threadID)
		if records == nil {
			return
		}
		early.Delete(tx, key)
		if err == nil {
			_ = r.applyAll(tx, records, from, h, reply) // One that is refused has changed nothing.
		}
	}
}

// Unknown lists the threads that a peer's parked replies name.
func Unknown(tx *state.Tx, peerID string) (threadIDs []string) {
	for _, h := range state.ScanTemporary(tx, early, state.Prefix(peerID)) {
		if reply, err := Parse[*tap.Reply](h.Message); err == nil && !slices.Contains(threadIDs, reply.Thread) {
			threadIDs = append(threadIDs, reply.Thread)
		}
	}
	return threadIDs
}
