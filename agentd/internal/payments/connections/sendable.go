package connections

import (
	"context"
	"slices"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/protocols/tap"
)

// ListSendable is [Service.List] for the connections that the caller may send on. For a caller
// whose scopes name its connections, those are all on one page. For others they are the authorized ones.
func (s *Service) ListSendable(ctx context.Context, filter api.ThreadFilter) (api.Page[api.Connection], error) {
	caller := access.CallerOf(ctx)
	if caller.Has(access.Send) {
		if filter.State != "" && filter.State != tap.Authorized || filter.Role == api.Authorizer {
			return api.Page[api.Connection]{Items: []api.Connection{}}, nil
		}
		return s.List(ctx, api.ThreadFilter{Paging: filter.Paging, Peer: filter.Peer, State: tap.Authorized, Role: api.Requester})
	}
	return state.Read(ctx, s.DB, func(tx *state.Tx) (api.Page[api.Connection], error) {
		page := api.Page[api.Connection]{Items: []api.Connection{}}
		for _, id := range slices.Backward(caller.Connections()) {
			c, ok := Peek(tx, id)
			wanted := filter.State == "" || filter.State == c.State
			if ok && wanted && c.Role == api.Requester {
				page.Items = append(page.Items, View(tx, c))
			}
		}
		return page, nil
	})
}
