package threads

import (
	"cmp"
	"context"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
)

// List returns a page of a kind's threads, newest first, by state, role, peer and flags.
// It walks the flagged ones, or else the index by state, or else the table.
func List[T, V any](ctx context.Context, db *state.DB, kind Kind, table state.Table[T], filter api.ThreadFilter,
	view func(*state.Tx, T) (V, api.Thread),
) (api.Page[V], error) {
	if cmp.Or(filter.Customer, filter.Since, filter.Until, filter.Min, filter.Max, filter.Search) != "" {
		return api.Page[V]{}, fault.Invalid("%ss cannot be listed by customer, date, amount or text", kind)
	}
	return state.Read(ctx, db, func(tx *state.Tx) (page api.Page[V], err error) {
		var peer peers.Peer
		if filter.Peer != "" {
			if peer, err = peers.Resolve(tx, filter.Peer); err != nil {
				return page, err
			}
		}
		by, keys := table.Index(), state.All()
		switch {
		case filter.Flagged:
			by = kind.flagged()
		case filter.State != "":
			by, keys = kind.ByState(), state.Prefix(string(filter.State))
		}
		keys.Reverse = true
		return state.ListKeys(tx, by, keys, filter.Paging, func(key string) (V, bool) {
			record, _ := table.Get(tx, state.LastPart(key))
			v, t := view(tx, record)
			wanted := (filter.State == "" || t.State == filter.State) && (filter.Role == "" || t.Role == filter.Role)
			return v, wanted && (filter.Peer == "" || peers.IDOf(tx, t.Peer) == peer.ID)
		})
	})
}
