package client

import (
	"context"
	"strconv"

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

// ScheduleSigningKey publishes a new key now, which signs after the rotation's delay.
func (c *Client) ScheduleSigningKey(ctx context.Context, rotation api.SigningKeyRotation) (api.SigningKey, error) {
	return post[api.SigningKey](ctx, c, "/oauth/keys", rotation)
}

// RotateAgentSecret replaces the secrets of an agent, given by id or name. The new ones are shown this once.
func (c *Client) RotateAgentSecret(ctx context.Context, id string, rotation api.SecretRotation) (api.Agent, error) {
	return post[api.Agent](ctx, c, item("/agents", id)+"/rotate-secret", rotation)
}

// Delegations returns a page of the delegations among the node's agents.
func (c *Client) Delegations(ctx context.Context, filter api.DelegationFilter) (api.Page[api.Delegation], error) {
	return list[api.Delegation](ctx, c, "/delegations", filter.Paging, "agent", filter.Agent, "all", strconv.FormatBool(filter.All))
}

// RevokeDelegation ends a delegation and, by default, those that were made from it.
func (c *Client) RevokeDelegation(ctx context.Context, id string, revocation api.DelegationRevocation) (api.Delegation, error) {
	return post[api.Delegation](ctx, c, item("/delegations", id)+"/revoke", revocation)
}
