package connections

import (
	"context"
	"slices"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/protocols/tap"
)

// ListSendable is [Service.List] for the connections that the caller may send on. For a caller
// whose scopes name its connections, those are all on one page. For others they are the authorized ones.
func (s *Service) ListSendable(ctx context.Context, filter api.ThreadFilter) (api.Page[api.Connection], error) {
	none := api.Page[api.Connection]{Items: []api.Connection{}}
	if filter.Role != "" && filter.Role != api.Requester {
		return none, nil
	}
	caller := access.CallerOf(ctx)
	if caller.Has(access.Send) {
		if filter.State != "" && filter.State != tap.Authorized {
			return none, nil
		}
		return s.List(ctx, api.ThreadFilter{
			Paging: filter.Paging, Peer: filter.Peer, Flagged: filter.Flagged, State: tap.Authorized, Role: api.Requester,
		})
	}
	return state.Read(ctx, s.DB, func(tx *state.Tx) (api.Page[api.Connection], error) {
		page := none
		for _, id := range slices.Backward(caller.Connections()) {
			c, ok := Peek(tx, id)
			if ok && c.Role == api.Requester && c.matches(tx, filter) {
				page.Items = append(page.Items, View(tx, c))
			}
		}
		return page, nil
	})
}

// matches reports whether a connection has a filter's state, flags and peer. An unknown peer
// is no error, so that a caller with a few connections cannot tell who else is a peer.
func (c *Connection) matches(tx *state.Tx, filter api.ThreadFilter) bool {
	if filter.State != "" && filter.State != c.State {
		return false
	}
	if filter.Flagged && len(c.Flags) == 0 {
		return false
	}
	if filter.Peer == "" {
		return true
	}
	peer, err := peers.Resolve(tx, filter.Peer)
	return err == nil && peer.ID == c.Inner.PeerID
}
