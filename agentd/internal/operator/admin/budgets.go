package admin

import (
	"context"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/payments/transactions"
)

// allowances adds the routes by which a sender learns what it may spend.
func (a *API) allowances(s *transactions.Service) {
	Show(a, Route{"GET /budget", access.Send, "Show what the caller may spend"}, s.Allowance)
	Create(a, Route{"POST /transactions/check", access.Send, "Check whether a transaction would fit"},
		func(ctx context.Context, in api.TransactionRequest) (api.PaymentCheck, error) {
			if err := access.Require(ctx, access.Send.On(in.Connection)); err != nil {
				return api.PaymentCheck{}, err
			}
			return s.Check(ctx, in)
		})
}

// budgetRoutes adds the routes that set and remove the budgets of a collection's members.
func budgetRoutes[T any](a *API, collection, what string, set func(context.Context, string, *api.Budget) (T, error)) {
	path := collection + "/{id}/budget"
	Act(a, Route{"PUT " + path, access.Admin, "Set the budget of " + what},
		func(ctx context.Context, id string, in api.Budget) (T, error) { return set(ctx, id, &in) })
	On(a, Route{"DELETE " + path, access.Admin, "Remove the budget of " + what},
		func(ctx context.Context, id string) (T, error) { return set(ctx, id, nil) })
}
