package admin

import (
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/payments/customers"
)

// Customers adds the routes of customers' records.
func (a *API) Customers(s customers.Service) {
	List(a, Route{"GET /customers", access.Read, "List customers"}, s.List)
	On(a, Route{"GET /customers/{id}", access.Read, "Show a customer"}, s.Get)
	On(a, Route{"GET /customers/{id}/identity", access.Identity, "Show the identity of a customer"}, s.Identity)
	Act(a, Route{"PATCH /customers/{id}", access.Admin, "Set a customer"}, s.Set)
	On(a, Route{"DELETE /customers/{id}", access.Admin, "Erase a customer"}, s.Erase)
}
