package admin

import (
	"cmp"
	"context"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/access"
	"github.com/peeragent/agentd/agentd/internal/events"
)

// Events adds the routes of the event log.
func (a *API) Events(s *events.Service) {
	List(a, Route{"GET /events", access.Read, "List events"}, func(ctx context.Context, filter api.EventFilter) (api.Page[api.Event], error) {
		return s.List(ctx, filter, access.CallerOf(ctx).Has(access.Decide))
	})
	Handle(a, Route{"POST /audit/verify", access.Read, "Verify the event log"}, func(ctx context.Context, in *struct{ Body *api.AuditRequest }) (api.Audit, error) {
		return s.Verify(ctx, *cmp.Or(in.Body, &api.AuditRequest{}))
	})
	Show(a, Route{"POST /audit/checkpoint", access.Admin, "Sign a checkpoint"}, s.Checkpoint)
}
