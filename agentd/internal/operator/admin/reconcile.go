package admin

import (
	"context"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/payments/reconcile"
)

// Reconciliation adds the routes by which a node recovers what it forgot.
func (a *API) Reconciliation(s *reconcile.Service) {
	Act(a, Route{"POST /peers/{id}/reconcile", access.Admin, "Reconcile with a peer"}, s.Reconcile)
	Handle(a, Route{"GET /peers/{id}/reconciliation", access.Read, "Show the last reconciliation with a peer"},
		func(ctx context.Context, in *awaited) (api.Reconciliation, error) {
			return s.Get(ctx, in.ID, in.patience())
		})
	List(a, Route{"GET /unreconciled", access.Read, "List the peers that are not reconciled"}, s.Held)
}
