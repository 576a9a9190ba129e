package events

import (
	"context"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/identity"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/storage"
)

// A Service reads and checks the log.
type Service struct {
	DB      *state.DB
	Self    *identity.Self
	Secrets Secrets
}

// Secrets are what events announce and the log does not hold. Package consent
// implements it.
type Secrets interface {
	// Reveal adds to an event the secret that it announces.
	Reveal(tx *state.Tx, event *api.Event)
}

// List returns a page of events. secrets says whether the reader may see those.
func (s *Service) List(ctx context.Context, filter api.EventFilter, secrets bool) (api.Page[api.Event], error) {
	if err := CheckPatterns("type", filter.Type); err != nil {
		return api.Page[api.Event]{}, err
	}
	r := storage.Range{Reverse: filter.Newest}
	if !filter.Newest {
		r.After = key(filter.After)
	}
	return state.Read(ctx, s.DB, func(tx *state.Tx) (api.Page[api.Event], error) {
		return state.List(tx, log, r, filter.Paging, func(_ string, event api.Event) (api.Event, bool) {
			if secrets {
				s.Secrets.Reveal(tx, &event)
			}
			return event, event.Seq > filter.After && Matches(filter.Type, event.Type) && (filter.Subject == "" || event.Subject == filter.Subject)
		})
	})
}

// After returns up to limit events that follow seq, oldest first.
func (s *Service) After(tx *state.Tx, seq uint64, limit int, secrets bool) (following []api.Event) {
	for _, event := range state.Scan(tx, log, storage.Range{After: key(seq)}) {
		if secrets {
			s.Secrets.Reveal(tx, &event)
		}
		if following = append(following, event); len(following) == limit {
			break
		}
	}
	return following
}

// Follow passes take the events that follow seq, and then new ones as they come,
// until ctx ends or take fails. It passes none at first, and when the log is quiet.
func (s *Service) Follow(ctx context.Context, seq uint64, secrets bool, take func([]api.Event) error) error {
	var batch []api.Event
	for ctx.Err() == nil {
		err := take(batch)
		if err == nil {
			batch, err = state.Await(ctx, s.DB, Topic, 15*time.Second, func(tx *state.Tx) ([]api.Event, bool, error) {
				batch := s.After(tx, seq, 500, secrets)
				return batch, batch != nil, nil
			})
		}
		if err != nil {
			return err
		}
		if batch != nil {
			seq = batch[len(batch)-1].Seq
		}
	}
	return nil
}
