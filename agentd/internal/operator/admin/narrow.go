package admin

import (
	"context"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/transactions"
)

// narrowable are the routes that are also open to whoever may send on the
// connection concerned. Their handlers check which connection that is.
var narrowable = map[string]bool{
	"POST /transactions": true, "POST /transactions/batch": true, "GET /transactions/{id}": true,
	"POST /transactions/check": true, "GET /transactions": true, "GET /budget": true,
	"GET /connections": true, "GET /connections/{id}": true,
	"POST /transactions/{id}/cancel": true, "POST /transactions/{id}/settle": true, "POST /transactions/{id}/revert": true,
}

// handlerChecks reports whether a caller without a route's scope is left to its handler.
func handlerChecks(ctx context.Context, route Route) bool {
	return narrowable[route.Pattern] && access.CallerOf(ctx).Sends()
}

// SendScope returns the least scope that may cancel, settle or revert a transaction.
func SendScope(t api.Transaction) access.Scope {
	if t.Role == api.Requester {
		return access.Send.On(t.Connection)
	}
	return access.Send
}

// within fails unless the caller holds a scope, or may send on the connection
// that this node sent a transaction on.
func within(ctx context.Context, s *transactions.Service, id string, scope access.Scope) error {
	refusal := access.Require(ctx, scope)
	if refusal == nil {
		return nil
	}
	if t, err := s.Get(ctx, id, 0); err == nil && t.Role == api.Requester && access.CallerOf(ctx).Has(SendScope(t)) {
		return s.Confine(ctx, t.ID)
	}
	return refusal
}

func narrowed[In any](s *transactions.Service, act func(context.Context, string, In) (api.Transaction, error)) func(context.Context, string, In) (api.Transaction, error) {
	return func(ctx context.Context, id string, in In) (api.Transaction, error) {
		if err := within(ctx, s, id, access.Send); err != nil {
			return api.Transaction{}, err
		}
		return act(ctx, id, in)
	}
}

// connectionWithin fails unless the caller may read everything, or may send on a connection.
func connectionWithin(ctx context.Context, s *connections.Service, id string) error {
	refusal := access.Require(ctx, access.Read)
	if refusal == nil {
		return nil
	}
	c, err := s.Get(ctx, id, 0)
	if err == nil && c.Role == api.Requester && access.CallerOf(ctx).Has(access.Send.On(c.ID)) {
		return nil
	}
	return refusal
}
