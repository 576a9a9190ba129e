package client

import (
	"context"
	"strconv"

	"github.com/peeragent/agentd/agentd/api"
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
