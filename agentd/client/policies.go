package client

import (
	"context"

	"github.com/peeragent/agentd/agentd/api"
)

// AddPolicy makes the node require something of the transactions that it has yet to decide or send.
func (c *Client) AddPolicy(ctx context.Context, policy api.Policy) (api.Policy, error) {
	return post[api.Policy](ctx, c, "/policies", policy)
}

// Policies returns a page of the node's policies.
func (c *Client) Policies(ctx context.Context, paging api.Paging) (api.Page[api.Policy], error) {
	return list[api.Policy](ctx, c, "/policies", paging)
}

// RemovePolicy ends a policy. What waited for it alone is then decided.
func (c *Client) RemovePolicy(ctx context.Context, id string) (api.Policy, error) {
	return remove[api.Policy](ctx, c, item("/policies", id))
}

// Present sends a customer's identity data to the agent that asked for it in a transaction.
func (c *Client) Present(ctx context.Context, id string, request api.PresentationRequest) (api.Transaction, error) {
	return post[api.Transaction](ctx, c, item("/transactions", id)+"/present", request)
}
