package wire

import (
	"context"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
)

// rotate takes up a sender's change of DID, which every later step depends on.
func (c *Codec) rotate(ctx context.Context, u *didcomm.Unpacked) error {
	if u.Prior == "" || !u.Encrypted {
		return nil
	}
	due, err := state.Read(ctx, c.DB, func(tx *state.Tx) (bool, error) {
		peer, ok := peers.Find(tx, u.Prior)
		return ok && did.Same(peer.DID, u.Prior), nil
	})
	if err != nil || !due {
		return err
	}
	return c.DB.Update(state.WithActor(ctx, state.ActorPeer), func(tx *state.Tx) error {
		peers.Rotate(tx, u.Prior, u.Message.From)
		return nil
	})
}
