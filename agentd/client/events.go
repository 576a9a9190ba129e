package client

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"iter"
	"net/http"
	"strconv"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/internal/strictjson"
)

// Events returns a page of the event log.
func (c *Client) Events(ctx context.Context, filter api.EventFilter) (api.Page[api.Event], error) {
	return list[api.Event](ctx, c, "/events", filter.Paging,
		"after", strconv.FormatUint(filter.After, 10), "type", filter.Type, "subject", filter.Subject, "newest", strconv.FormatBool(filter.Newest))
}

// VerifyAudit checks the event log against its own checkpoints and any given.
func (c *Client) VerifyAudit(ctx context.Context, kept ...api.Checkpoint) (api.Audit, error) {
	return post[api.Audit](ctx, c, "/audit/verify", api.AuditRequest{Checkpoints: kept})
}

// Checkpoint has the node sign its log as it stands.
func (c *Client) Checkpoint(ctx context.Context) (api.Checkpoint, error) {
	return post[api.Checkpoint](ctx, c, "/audit/checkpoint", nil)
}

// FollowEvents visits the events numbered above after whose type starts with
// typePrefix, and then each new one, until ctx ends. Once connected, it outlasts a
// restart of the node at the same address, and misses nothing. It ends after an error.
func (c *Client) FollowEvents(ctx context.Context, after uint64, typePrefix string) iter.Seq2[api.Event, error] {
	return func(yield func(api.Event, error) bool) {
		for connected, wanted := false, true; wanted; {
			response, err := c.send(ctx, http.MethodGet, "/events/stream"+query("after", strconv.FormatUint(after, 10), "type", typePrefix), nil)
			if err == nil {
				connected, wanted = true, readEvents(response.Body, func(event api.Event) bool {
					after = event.Seq
					return yield(event, nil)
				})
				response.Body.Close()
			} else if refusal, ok := errors.AsType[*api.Error](err); !connected || (ok && refusal.Status < http.StatusInternalServerError) {
				yield(api.Event{}, err)
				return
			}
			if wanted {
				select {
				case <-ctx.Done():
					return
				case <-time.After(250 * time.Millisecond):
				}
			}
		}
	}
}

// readEvents passes on a stream's events, and reports whether take wants more.
func readEvents(stream io.Reader, take func(api.Event) bool) bool {
	lines := bufio.NewScanner(stream)
	for lines.Buffer(nil, 1<<20); lines.Scan(); {
		if data, ok := bytes.CutPrefix(lines.Bytes(), []byte("data: ")); ok {
			var event api.Event
			if strictjson.Decode(data, &event) != nil {
				return true // It was cut short, and comes again on the next connection.
			}
			if !take(event) {
				return false
			}
		}
	}
	return true
}

// Webhooks returns a page of webhooks.
func (c *Client) Webhooks(ctx context.Context, paging api.Paging) (api.Page[api.Webhook], error) {
	return list[api.Webhook](ctx, c, "/webhooks", paging)
}

// AddWebhook has the node send its events to a URL. The secret is shown this once.
func (c *Client) AddWebhook(ctx context.Context, webhook api.Webhook) (api.Webhook, error) {
	return post[api.Webhook](ctx, c, "/webhooks", webhook)
}

// ReplayWebhook sends a webhook the event numbered from, and all that follow.
func (c *Client) ReplayWebhook(ctx context.Context, id string, from uint64) (api.Webhook, error) {
	return post[api.Webhook](ctx, c, item("/webhooks", id)+"/replay", api.Replay{From: from})
}

// RemoveWebhook stops a webhook.
func (c *Client) RemoveWebhook(ctx context.Context, id string) (api.Webhook, error) {
	return remove[api.Webhook](ctx, c, item("/webhooks", id))
}
