package admin

import (
	"context"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/payments/transactions"
)

// batches adds the route that sends many transactions at once.
func (a *API) batches(s *transactions.Service) {
	Create(a, Route{"POST /transactions/batch", access.Send, "Send a batch of transactions"},
		func(ctx context.Context, in api.BatchRequest) (api.Batch, error) {
			if err := access.Require(ctx, access.Send.On(in.Connection)); err != nil {
				return api.Batch{}, err
			}
			return s.SendBatch(ctx, in)
		})
}
