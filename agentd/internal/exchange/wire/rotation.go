package wire

import (
	"context"
	"slices"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/protocols/aps"
)

// rotate takes up a sender's change of DID, which every later step depends on.
func (c *Codec) rotate(ctx context.Context, u *didcomm.Unpacked) error {
	if u.Prior == "" || !u.Encrypted {
		return nil
	}
	next := u.Message.From
	var news bool
	peer, err := state.Read(ctx, c.DB, func(tx *state.Tx) (peer peers.Peer, _ error) {
		peer, news = peers.Unheard(tx, u.Prior, next)
		return peer, nil
	})
	if err != nil || !news {
		return err
	}
	doc, err := c.freshDocument(ctx, u.Prior)
	if err != nil {
		return err
	}
	ctx = state.WithActor(ctx, state.ActorPeer)
	confirmed := slices.ContainsFunc(doc.AlsoKnownAs, func(id string) bool { return did.Same(id, next) })
	if peers.IsWeb(u.Prior) && !confirmed {
		return c.propose(ctx, peer, u.Prior, peers.Move{DID: next, Keys: peers.KeysOf(doc)})
	}
	return c.DB.Update(ctx, func(tx *state.Tx) error {
		peers.Rotate(tx, u.Prior, next, peers.KeysOf(doc))
		return nil
	})
}

func (c *Codec) freshDocument(ctx context.Context, id string) (*did.Document, error) {
	if refresher, ok := c.Resolver.(did.Refresher); ok {
		return refresher.Refresh(ctx, id)
	}
	return c.Resolver.Resolve(ctx, id)
}

// propose leaves a did:web's move to the operator. The refusal is a passing
// one, so that the sender's messages arrive if the move is confirmed.
func (c *Codec) propose(ctx context.Context, peer peers.Peer, prior string, next peers.Move) error {
	if peer.MayPropose(next.DID) {
		if err := c.DB.Update(ctx, func(tx *state.Tx) error {
			peers.Propose(tx, prior, next)
			return nil
		}); err != nil {
			return err
		}
	}
	return Refuse(aps.AuthFailed, "the document of %.300s does not name the sender in alsoKnownAs; "+
		"add it there, or this node's operator can run `agentd peer settle`", prior).For(time.Minute)
}
