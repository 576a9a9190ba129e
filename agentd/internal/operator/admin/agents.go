package admin

import (
	"cmp"
	"context"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/agents/delegation"
	"github.com/peeragent/agentd/agentd/internal/agents/oauth"
	"github.com/peeragent/agentd/agentd/internal/base/access"
)

// Agents adds the routes of OAuth clients and of the key that signs their tokens.
func (a *API) Agents(s *oauth.Server) {
	List(a, Route{"GET /agents", access.Read, "List agents"}, s.List)
	Create(a, Route{"POST /agents", access.Admin, "Add an agent"}, s.Add)
	On(a, Route{"POST /agents/{id}/disable", access.Admin, "Disable an agent"}, s.Disable)
	budgetRoutes(a, "/agents", "an agent", s.SetBudget)
	Act(a, Route{"POST /agents/{id}/rotate-secret", access.Admin, "Replace the secrets of an agent"}, s.RotateSecret)
	Handle(a, Route{"POST /oauth/keys", access.Admin, "Rotate the signing key"},
		func(ctx context.Context, in *struct{ Body *api.SigningKeyRotation }) (api.SigningKey, error) {
			return s.Rotate(ctx, *cmp.Or(in.Body, &api.SigningKeyRotation{}))
		})
}

// Delegations adds the routes by which the operator oversees what agents lend each other.
func (a *API) Delegations(s *delegation.Service) {
	List(a, Route{"GET /delegations", access.Read, "List delegations"}, s.List)
	Act(a, Route{"POST /delegations/{id}/revoke", access.Admin, "Revoke a delegation"}, s.Revoke)
}
