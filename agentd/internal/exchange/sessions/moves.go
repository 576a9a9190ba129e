package sessions

import (
	"context"
	"slices"
	"strings"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
)

const (
	// addresses holds the endpoints with which this node last started.
	addresses state.Table[[]string] = "own_address"
	// left holds the operator's URL for a peer, once the peer has stopped stating it as its own.
	left state.Table[string] = "peer_urls_left" // peer id
)

const addressKey = "endpoints"

// AnnounceAddress tells every APS peer this node's endpoints, if it last started with others.
// A handshake states them, so it ends the sessions and queues a notice that needs a new one.
func (s *Service) AnnounceAddress(ctx context.Context) error {
	return s.DB.Update(state.WithActor(ctx, state.ActorNode), func(tx *state.Tx) error {
		before, started := addresses.Get(tx, addressKey)
		if started && slices.Equal(before, s.Self.Endpoints) {
			return nil
		}
		addresses.Put(tx, addressKey, s.Self.Endpoints)
		if !started {
			return nil
		}
		for _, peerID := range peers.Known(tx) {
			if peer, _ := peers.Peek(tx, peerID); peer.LastSession != "" {
				End(tx, peerID, func(peers.Session) bool { return true })
				outbox.Announce(tx, peerID)
			}
		}
		return nil
	})
}

// noteMove records that a peer, which is about to get new endpoints, leaves the operator's URL for it.
func noteMove(tx *state.Tx, peerID string, endpoints []string) {
	peer, _ := peers.Peek(tx, peerID)
	if states(peer.Endpoints, peer.URL) && !states(endpoints, peer.URL) {
		left.Put(tx, peerID, peer.URL)
	}
}

// states reports whether one of the endpoints is url, by either carrier.
func states(endpoints []string, url string) bool {
	place := func(url string) string { return strings.TrimPrefix(strings.TrimPrefix(url, "http"), "ws") }
	return slices.ContainsFunc(endpoints, func(e string) bool { return place(e) == place(url) })
}

// Left reports whether the operator's URL for a peer was the peer's own address, and is not any more.
// A URL that the peer never stated, such as a proxy's, is the operator's choice and stands alone.
func (s *Service) Left(ctx context.Context, peer peers.Peer) bool {
	if len(peer.Endpoints) == 0 || states(peer.Endpoints, peer.URL) {
		return false
	}
	url, err := state.Read(ctx, s.DB, func(tx *state.Tx) (string, error) {
		url, _ := left.Get(tx, peer.ID)
		return url, nil
	})
	return err == nil && url == peer.URL
}
