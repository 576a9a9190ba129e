package admin

import (
	"cmp"
	"context"
	"fmt"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/operator/webhooks"
	"github.com/peeragent/agentd/internal/strictjson"
)

// Events adds the routes of the event log.
func (a *API) Events(s *events.Service) {
	List(a, Route{"GET /events", access.Read, "List events"}, func(ctx context.Context, filter api.EventFilter) (api.Page[api.Event], error) {
		return ListEvents(ctx, s, filter, access.CallerOf(ctx).Has(access.Decide))
	})
	type following struct {
		After  uint64 `query:"after" doc:"Only events with a higher number."`
		Type   string `query:"type" maxLength:"64" doc:"Only events whose type starts with this, or matches it if it has a *."`
		Resume uint64 `header:"Last-Event-ID"`
	}
	Stream(a, Route{"GET /events/stream", access.Read, "Follow events"}, "text/event-stream", func(ctx context.Context, in following, out *Sink) error {
		if err := events.CheckPatterns("type", in.Type); err != nil {
			return err
		}
		return s.Follow(ctx, max(in.After, in.Resume), access.CallerOf(ctx).Has(access.Decide), func(batch []api.Event) error {
			if err := access.Recheck(ctx); err != nil {
				return err
			}
			if err := hideOffers(ctx, s.DB, batch); err != nil {
				return err
			}
			text := []byte(":\n\n") // A comment keeps a quiet stream open.
			for _, event := range batch {
				if encoded, err := strictjson.Marshal(&event); err != nil {
					return err
				} else if events.Matches(in.Type, event.Type) {
					text = fmt.Appendf(text, "id: %d\ndata: %s\n\n", event.Seq, encoded)
				}
			}
			_, err := out.Write(text)
			return err
		})
	})
	Stream(a, Route{"GET /audit/export", access.Read, "Export the event log"}, "application/jsonl", func(ctx context.Context, _ struct{}, out *Sink) error {
		fetch := func(p api.Paging) (api.Page[api.Event], error) {
			return ListEvents(ctx, s, api.EventFilter{Paging: p}, false)
		}
		return export(fetch, func(batch []api.Event) error {
			var lines []byte
			for _, event := range batch {
				encoded, err := strictjson.Marshal(&event)
				if err != nil {
					return err
				}
				lines = append(append(lines, encoded...), '\n')
			}
			_, err := out.Write(lines)
			return err
		})
	})
	Handle(a, Route{"POST /audit/verify", access.Read, "Verify the event log"}, func(ctx context.Context, in *struct{ Body *api.AuditRequest }) (api.Audit, error) {
		return s.Verify(ctx, *cmp.Or(in.Body, &api.AuditRequest{}))
	})
	Show(a, Route{"POST /audit/checkpoint", access.Admin, "Sign a checkpoint"}, s.Checkpoint)
}

// Webhooks adds the routes of webhooks. Their URLs may hold secrets, so even listing takes "admin".
func (a *API) Webhooks(s *webhooks.Service) {
	List(a, Route{"GET /webhooks", access.Admin, "List webhooks"}, s.List)
	Create(a, Route{"POST /webhooks", access.Admin, "Add a webhook"}, s.Add)
	Act(a, Route{"POST /webhooks/{id}/replay", access.Admin, "Replay events to a webhook"}, s.Replay)
	On(a, Route{"DELETE /webhooks/{id}", access.Admin, "Remove a webhook"}, s.Remove)
}
