package client

import (
	"context"

	"github.com/peeragent/agentd/agentd/api"
)

// CheckPeer walks the way to a peer, and names the first step that fails.
func (c *Client) CheckPeer(ctx context.Context, did string) (api.PeerCheck, error) {
	return post[api.PeerCheck](ctx, c, item("/peers", did)+"/check", nil)
}
