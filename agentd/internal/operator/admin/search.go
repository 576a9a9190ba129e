package admin

import (
	"context"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/payments/transactions"
)

// reports adds the routes that export and add up transactions.
func (a *API) reports(s *transactions.Service) {
	Stream(a, Route{"GET /transactions/export", access.Read, "Export transactions"}, "text/csv; charset=utf-8",
		func(ctx context.Context, filter api.ThreadFilter, out *Sink) error {
			return ExportTransactions(ctx, s, filter, out)
		})
	type period struct {
		Days int `query:"days" minimum:"1" maximum:"366" default:"30" doc:"How many days, of which the last is today."`
	}
	List(a, Route{"GET /transactions/totals", access.Read, "Show totals by day"},
		func(ctx context.Context, in period) (api.Totals, error) { return s.Totals(ctx, in.Days) })
}
