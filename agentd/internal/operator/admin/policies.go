package admin

import (
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/payments/policies"
	"github.com/peeragent/agentd/agentd/internal/payments/transactions"
)

// Policies adds the routes of this node's policies, and the one that meets a peer's.
func (a *API) Policies(s policies.Service, t *transactions.Service) {
	List(a, Route{"GET /policies", access.Read, "List policies"}, s.List)
	Create(a, Route{"POST /policies", access.Admin, "Add a policy"}, s.Add)
	On(a, Route{"DELETE /policies/{id}", access.Admin, "Remove a policy"}, s.Remove)
	Act(a, Route{"POST /transactions/{id}/present", access.Identity, "Present a customer's identity"}, t.Present)
}
