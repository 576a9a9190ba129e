package transactions

import (
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
)

// OnConnection returns a page of a connection's transactions, newest first.
func OnConnection(tx *state.Tx, connectionID string, paging api.Paging) (api.Page[api.Transaction], error) {
	newest := state.Prefix(connectionID)
	newest.Reverse = true
	return state.ListKeys(tx, byConnection, newest, paging, func(key string) (api.Transaction, bool) {
		r, ok := table.Get(tx, key[len(newest.Prefix):])
		return view(tx, &r), ok
	})
}
