package client

import (
	"context"

	"github.com/peeragent/agentd/agentd/api"
)

// ClearConnectionFlags records that a person has dealt with a connection's flags.
func (c *Client) ClearConnectionFlags(ctx context.Context, id string) (api.Connection, error) {
	return post[api.Connection](ctx, c, item("/connections", id)+"/clear-flags", nil)
}

// ClearTransactionFlags records that a person has dealt with a transaction's flags.
func (c *Client) ClearTransactionFlags(ctx context.Context, id string) (api.Transaction, error) {
	return post[api.Transaction](ctx, c, item("/transactions", id)+"/clear-flags", nil)
}

// onlyIf returns the value of a query parameter that is left out unless it is true.
func onlyIf(set bool) string {
	if set {
		return "true"
	}
	return ""
}
