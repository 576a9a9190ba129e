package client

import (
	"context"

	"github.com/peeragent/agentd/agentd/api"
)

// LimitConnection sets the operator's limits on a connection that this node approved.
func (c *Client) LimitConnection(ctx context.Context, id string, limits api.ConnectionLimits) (api.Connection, error) {
	return post[api.Connection](ctx, c, item("/connections", id)+"/limit", limits)
}

// PauseConnection has a connection reject new transactions.
func (c *Client) PauseConnection(ctx context.Context, id string) (api.Connection, error) {
	return post[api.Connection](ctx, c, item("/connections", id)+"/pause", nil)
}

// ResumeConnection ends the operator's pause of a connection. The customer's own stays.
func (c *Client) ResumeConnection(ctx context.Context, id string) (api.Connection, error) {
	return post[api.Connection](ctx, c, item("/connections", id)+"/resume", nil)
}

// CustomerLink returns a link that opens a customer's own page, once.
func (c *Client) CustomerLink(ctx context.Context, id string) (api.SignIn, error) {
	return post[api.SignIn](ctx, c, item("/customers", id)+"/link", nil)
}
