package delegation

import (
	"context"
	"slices"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/agents/oauth"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/budgets"
)

func (c chain) view(tx *state.Tx) api.Delegation {
	delegator, _ := oauth.Active(tx, c.Delegator)
	delegatee, _ := oauth.Active(tx, c.Delegatee)
	return api.Delegation{
		ID: c.ChainID, State: c.result(tx), Parent: c.Parent, Scopes: c.Scopes,
		Delegator: c.Delegator, DelegatorName: delegator.Name, Delegatee: c.Delegatee, DelegateeName: delegatee.Name,
		Created: c.Issued, Expires: c.Expires, Revoked: c.revokedAt(tx),
		Budget: budgets.Get(tx, budgets.OfDelegation(c.ChainID)),
	}
}

// List returns a page of delegations.
func (s *Service) List(ctx context.Context, filter api.DelegationFilter) (api.Page[api.Delegation], error) {
	return state.Read(ctx, s.DB, func(tx *state.Tx) (page api.Page[api.Delegation], err error) {
		var agent api.Agent
		if filter.Agent != "" {
			if agent, err = oauth.Find(tx, filter.Agent); err != nil {
				return page, err
			}
		}
		return state.ListTemporary(tx, chains, state.All(), filter.Paging, func(_ string, c chain) (api.Delegation, bool) {
			ofAgent := agent.ID == "" || slices.Contains(c.Lineage, agent.ID)
			if !ofAgent || (!filter.All && c.result(tx) != valid) {
				return api.Delegation{}, false
			}
			return c.view(tx), true
		})
	})
}

// Revoke ends a delegation for the operator. One that is already revoked is no error.
func (s *Service) Revoke(ctx context.Context, id string, in api.DelegationRevocation) (api.Delegation, error) {
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.Delegation, error) {
		s.revoke(tx, id, !in.KeepChildren)
		c, ok := chains.Get(tx, id)
		if !ok {
			return api.Delegation{}, fault.NotFound("delegation", id, "delegation list")
		}
		return c.view(tx), nil
	})
}
