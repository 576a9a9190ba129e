package client

import (
	"context"

	"github.com/peeragent/agentd/agentd/api"
)

// Agents returns a page of the node's OAuth clients.
func (c *Client) Agents(ctx context.Context, paging api.Paging) (api.Page[api.Agent], error) {
	return list[api.Agent](ctx, c, "/agents", paging)
}

// AddAgent registers an OAuth client. Its secrets are shown this once.
func (c *Client) AddAgent(ctx context.Context, agent api.Agent) (api.Agent, error) {
	return post[api.Agent](ctx, c, "/agents", agent)
}

// DisableAgent ends an agent, given by id or name, with its tokens and delegations.
func (c *Client) DisableAgent(ctx context.Context, id string) (api.Agent, error) {
	return post[api.Agent](ctx, c, item("/agents", id)+"/disable", nil)
}

// RotateSigningKey has the node sign tokens with a new key.
func (c *Client) RotateSigningKey(ctx context.Context) (api.SigningKey, error) {
	return post[api.SigningKey](ctx, c, "/oauth/keys", nil)
}
