package admin

import (
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/payments/account"
)

// Accounts adds the route of customers' own pages.
func (a *API) Accounts(s *account.Service) {
	On(a, Route{"POST /customers/{id}/link", access.Decide, "Make a one-time link to a customer's own page"}, s.Link)
}
