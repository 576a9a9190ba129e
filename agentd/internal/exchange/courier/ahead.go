package courier

import (
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/protocols/aps"
)

// getAhead uses the time that a commit waits for the disk to seal the message that it queued.
// A busy node has better uses for that time, and would send the message in a bundle.
func (c *Courier) getAhead(o state.Outgoing) {
	c.mu.Lock()
	busy := len(c.claimed) > 1 // The last message may still wait for its acknowledgement.
	c.mu.Unlock()
	if busy || !c.gettingAhead.CompareAndSwap(false, true) || !c.enter() {
		return
	}
	c.start(func() {
		defer c.tasks.Done()
		defer c.gettingAhead.Store(false)
		m, err := outbox.Entry{Message: o.Message}.Decode()
		if err != nil || m.Type == aps.TypeNegotiation { // That one is changed as it leaves.
			return
		}
		peer, err := state.Read(c.ctx, c.DB, func(tx *state.Tx) (peers.Peer, error) {
			peer, _ := peers.Peek(tx, o.PeerID)
			return peer, nil
		})
		if err == nil && !peer.Plain {
			c.SealAhead(c.ctx, peer, *m)
		}
	})
}
