package client

import (
	"context"

	"github.com/peeragent/agentd/agentd/api"
)

// PeerLine returns every DID that a peer has had, or that one of those rotated to.
func (c *Client) PeerLine(ctx context.Context, did string) (api.Line, error) {
	return get[api.Line](ctx, c, item("/peers", did)+"/line")
}

// SettlePeer has a peer's connections, limits and trust go on under the DID owner, and no other.
func (c *Client) SettlePeer(ctx context.Context, did, owner string) (api.Line, error) {
	return post[api.Line](ctx, c, item("/peers", did)+"/settle", api.PeerSettlement{As: owner})
}

// Marks returns what the node holds against a peer's reputation.
func (c *Client) Marks(ctx context.Context, did string) (api.Marks, error) {
	return get[api.Marks](ctx, c, item("/peers", did)+"/marks")
}

// ClearMarks removes the mark with the given id or, with "", all. It returns those that are left.
func (c *Client) ClearMarks(ctx context.Context, did, id string) (api.Marks, error) {
	return post[api.Marks](ctx, c, item("/peers", did)+"/clear-marks", api.MarkClearance{ID: id})
}
