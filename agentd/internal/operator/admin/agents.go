package admin

import (
	"github.com/peeragent/agentd/agentd/internal/agents/oauth"
	"github.com/peeragent/agentd/agentd/internal/base/access"
)

// Agents adds the routes of OAuth clients and of the key that signs their tokens.
func (a *API) Agents(s *oauth.Server) {
	List(a, Route{"GET /agents", access.Read, "List agents"}, s.List)
	Create(a, Route{"POST /agents", access.Admin, "Add an agent"}, s.Add)
	On(a, Route{"POST /agents/{id}/disable", access.Admin, "Disable an agent"}, s.Disable)
	budgetRoutes(a, "/agents", "an agent", s.SetBudget)
	Show(a, Route{"POST /oauth/keys", access.Admin, "Rotate the signing key"}, s.Rotate)
}
