package client

import (
	"context"
	"net/http"

	"github.com/peeragent/agentd/agentd/api"
)

// Allowance returns what the caller may still spend: its budgets, and the connections that it may send on.
func (c *Client) Allowance(ctx context.Context) (api.Allowance, error) {
	return get[api.Allowance](ctx, c, "/budget")
}

// CheckTransaction says whether a transaction would fit. It sends nothing.
func (c *Client) CheckTransaction(ctx context.Context, request api.TransactionRequest) (api.PaymentCheck, error) {
	return post[api.PaymentCheck](ctx, c, "/transactions/check", request)
}

// SetAgentBudget replaces an agent's budget. What it has spent still counts.
func (c *Client) SetAgentBudget(ctx context.Context, id string, budget api.Budget) (api.Agent, error) {
	return call[api.Agent](ctx, c, http.MethodPut, item("/agents", id)+"/budget", budget)
}

// RemoveAgentBudget lets an agent send whatever its scopes allow.
func (c *Client) RemoveAgentBudget(ctx context.Context, id string) (api.Agent, error) {
	return remove[api.Agent](ctx, c, item("/agents", id)+"/budget")
}

// SetAPIKeyBudget replaces an API key's budget. What it has spent still counts.
func (c *Client) SetAPIKeyBudget(ctx context.Context, name string, budget api.Budget) (api.Key, error) {
	return call[api.Key](ctx, c, http.MethodPut, item("/api-keys", name)+"/budget", budget)
}

// RemoveAPIKeyBudget lets an API key send whatever its scopes allow.
func (c *Client) RemoveAPIKeyBudget(ctx context.Context, name string) (api.Key, error) {
	return remove[api.Key](ctx, c, item("/api-keys", name)+"/budget")
}
