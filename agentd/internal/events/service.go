package events

import (
	"context"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/identity"
	"github.com/peeragent/agentd/agentd/internal/state"
	"github.com/peeragent/agentd/storage"
)

// A Service reads and checks the log.
type Service struct {
	DB   *state.DB
	Self *identity.Self
	// Reveal adds to an event the secret that it announces, which the log does not hold.
	Reveal func(*state.Tx, *api.Event)
}

// List returns a page of events. secrets says whether the reader may see those.
func (s *Service) List(ctx context.Context, filter api.EventFilter, secrets bool) (api.Page[api.Event], error) {
	r := storage.Range{Reverse: filter.Newest}
	if !filter.Newest {
		r.After = key(filter.After)
	}
	return state.Read(ctx, s.DB, func(tx *state.Tx) (api.Page[api.Event], error) {
		return state.List(tx, log, r, filter.Paging, func(_ string, event api.Event) (api.Event, bool) {
			if secrets {
				s.Reveal(tx, &event)
			}
			return event, event.Seq > filter.After && strings.HasPrefix(event.Type, filter.Type) && (filter.Subject == "" || event.Subject == filter.Subject)
		})
	})
}
