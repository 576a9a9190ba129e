// Package webhooks sends the event log to the operator's endpoints.
//
// A webhook is a cursor into that log, so there is no queue to lose: it moves
// past an event only when the endpoint has answered 2xx, however long that takes.
package webhooks

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"log/slog"
	"net/http"
	"strconv"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/leases"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/wallet"
)

const table state.Table[record] = "webhooks"

const (
	topic = "webhooks"
	most  = 32
)

type record struct {
	api.Webhook
	Sealed []byte `json:"sealed"`
}

// A Service keeps webhooks and delivers to them.
type Service struct {
	Events *events.Service
	Wallet *wallet.Wallet
	Leases *leases.Keeper
	HTTP   *http.Client
	Log    *slog.Logger
}

// Add starts sending the events that follow.
func (s *Service) Add(ctx context.Context, in api.Webhook) (api.Webhook, error) {
	if !access.SecureURL(in.URL) {
		return in, fault.InvalidAt("url", "a webhook's URL is https, or http on loopback, and has no password")
	}
	if err := events.CheckPatterns("types", in.Types...); err != nil {
		return in, err
	}
	secret := make([]byte, 32)
	rand.Read(secret)
	r := record{Webhook: api.Webhook{ID: state.NewID(), URL: in.URL, Types: in.Types}}
	r.Sealed = s.Wallet.Seal("webhook "+r.ID, secret)
	err := s.Events.DB.Update(ctx, func(tx *state.Tx) error {
		if len(table.Keys(tx, state.All(), most)) == most {
			return fault.Conflict("a node has at most %d webhooks", most)
		}
		events.Append(tx, "webhook.added", r.ID, nil)
		r.Delivered = events.Last(tx).Seq
		table.Put(tx, r.ID, r)
		tx.Notify(topic)
		return nil
	})
	r.Secret = "whsec_" + base64.StdEncoding.EncodeToString(secret)
	return r.Webhook, err
}

func (s *Service) change(ctx context.Context, id string, edit func(*state.Tx, *record) error) (api.Webhook, error) {
	return state.Write(ctx, s.Events.DB, func(tx *state.Tx) (api.Webhook, error) {
		r, ok := table.Get(tx, id)
		if !ok {
			return r.Webhook, fault.NotFound("webhook", id, "webhook list")
		}
		err := edit(tx, &r)
		return r.Webhook, err
	})
}

// Remove stops sending to a webhook.
func (s *Service) Remove(ctx context.Context, id string) (api.Webhook, error) {
	return s.change(ctx, id, func(tx *state.Tx, _ *record) error {
		table.Delete(tx, id)
		events.Append(tx, "webhook.removed", id, nil)
		return nil
	})
}

// Replay moves a webhook back to an event or, to skip one that its endpoint cannot take, forward.
func (s *Service) Replay(ctx context.Context, id string, in api.Replay) (api.Webhook, error) {
	return s.change(ctx, id, func(tx *state.Tx, r *record) error {
		if last := events.Last(tx).Seq; in.From < 1 || in.From > last+1 {
			return fault.InvalidMember("from", "must be an event's number; events are numbered from 1 to %d", last)
		}
		r.moveTo(in.From - 1)
		table.Put(tx, id, *r)
		events.Append(tx, "webhook.replayed", id, events.Data{"from": strconv.FormatUint(in.From, 10)})
		return nil
	})
}

func (r *record) moveTo(seq uint64) {
	r.Delivered, r.Failures, r.Problem, r.NextAttempt = seq, 0, "", time.Time{}
}

// List returns a page of webhooks.
func (s *Service) List(ctx context.Context, paging api.Paging) (api.Page[api.Webhook], error) {
	return state.Read(ctx, s.Events.DB, func(tx *state.Tx) (api.Page[api.Webhook], error) {
		return state.List(tx, table, state.All(), paging, func(_ string, r record) (api.Webhook, bool) { return r.Webhook, true })
	})
}
