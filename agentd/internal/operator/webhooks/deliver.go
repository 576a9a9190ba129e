package webhooks

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/internal/strictjson"
)

const (
	batch       = 200
	longestWait = 10 * time.Minute
)

// Run delivers until ctx ends. Each webhook has its own worker, so a slow one delays no other.
func (s *Service) Run(ctx context.Context) {
	db := s.Events.DB
	var workers sync.WaitGroup
	defer workers.Wait()
	started := map[string]bool{}
	db.Loop(ctx, topic, 2*time.Second, func() {
		ids, _ := state.Read(ctx, db, func(tx *state.Tx) ([]string, error) { return table.Keys(tx, state.All(), -1), nil })
		for _, id := range ids {
			if !started[id] {
				started[id] = true
				workers.Go(func() { s.work(ctx, id) })
			}
		}
	})
}

func (s *Service) work(ctx context.Context, id string) {
	ctx, removed := context.WithCancel(ctx)
	defer removed()
	s.Events.DB.Loop(ctx, events.Topic, time.Second, func() {
		for s.Leases.Take(ctx, state.Key("webhook", id)) {
			r, due, err := s.pending(ctx, id)
			if err == nil && r.ID == "" {
				removed()
			}
			if err != nil || len(due) == 0 || s.deliver(ctx, r, due) != nil {
				return
			}
		}
	})
}

// pending returns a webhook, and the events that it should be sent now.
func (s *Service) pending(ctx context.Context, id string) (r record, due []api.Event, err error) {
	err = s.Events.DB.View(ctx, func(tx *state.Tx) error {
		if r, _ = table.Get(tx, id); r.ID != "" && !tx.Now.Before(r.NextAttempt) {
			due = s.Events.After(tx, r.Delivered, batch, true)
		}
		return nil
	})
	return r, due, err
}

// deliver sends events in order, until one fails or the operator moves the webhook.
func (s *Service) deliver(ctx context.Context, r record, due []api.Event) error {
	for i, event := range due {
		var failure error
		if len(r.Types) == 0 || slices.ContainsFunc(r.Types, func(t string) bool { return events.Matches(t, event.Type) }) {
			failure = s.post(ctx, r, event)
		} else if i < len(due)-1 {
			continue
		}
		_, err := s.change(ctx, r.ID, func(tx *state.Tx, stored *record) error {
			switch {
			case stored.Delivered != r.Delivered:
				return errors.New("the webhook was moved")
			case failure == nil:
				stored.moveTo(event.Seq)
			default:
				stored.Delivered, stored.Failures, stored.Problem = event.Seq-1, stored.Failures+1, failure.Error()
				stored.NextAttempt = tx.Now.Add(min(longestWait, time.Second<<min(stored.Failures-1, 10)))
			}
			table.Put(tx, r.ID, *stored)
			return nil
		})
		if failure != nil && err == nil {
			s.Log.Warn("cannot deliver a webhook; will try again", "webhook", r.ID, "event", event.Seq, "error", failure)
		}
		if r.Delivered = event.Seq; err != nil || failure != nil {
			return cmp.Or(err, failure)
		}
	}
	return nil
}

func (s *Service) post(ctx context.Context, r record, event api.Event) error {
	secret, err := s.Wallet.Unseal("webhook "+r.ID, r.Sealed)
	if err != nil {
		return err
	}
	signer, errSigner := standardwebhooks.NewWebhookRaw(secret)
	body, errBody := strictjson.Marshal(api.Delivery{Type: event.Type, Timestamp: event.Time, Data: event})
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, r.URL, bytes.NewReader(body))
	if err = cmp.Or(errSigner, errBody, err); err != nil {
		return err
	}
	// The hash keeps an id unique even if numbers are used again after a restore.
	// The time is the system's, since the receiver compares it with its own.
	id, now := fmt.Sprintf("evt_%d_%.16s", event.Seq, event.Hash), time.Now()
	signature, err := signer.Sign(id, now, body)
	if err != nil {
		return err
	}
	request.Header = http.Header{
		"Content-Type": {"application/json"}, "Webhook-Id": {id},
		"Webhook-Timestamp": {strconv.FormatInt(now.Unix(), 10)}, "Webhook-Signature": {signature},
	}
	response, err := s.HTTP.Do(request)
	if err != nil {
		return errors.Unwrap(err) // The rest would repeat the URL, which may hold a secret.
	}
	defer response.Body.Close()
	if _, _ = io.CopyN(io.Discard, response.Body, 4096); response.StatusCode/100 != 2 {
		return fmt.Errorf("the endpoint answered %d", response.StatusCode)
	}
	return nil
}
