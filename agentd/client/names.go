package client

import (
	"context"
	"net/http"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/protocols/tap"
)

// TrustPeerAs is [Client.TrustPeer] that can also name the peer.
func (c *Client) TrustPeerAs(ctx context.Context, did string, in api.PeerTrust) (api.Peer, error) {
	return post[api.Peer](ctx, c, item("/peers", did)+"/trust", in)
}

// Assets returns the symbols in force.
func (c *Client) Assets(ctx context.Context, _ api.Paging) (api.Page[api.AssetSymbol], error) {
	return get[api.Page[api.AssetSymbol]](ctx, c, "/assets")
}

// SetAsset gives an asset a symbol, in place of what the symbol meant on that chain.
func (c *Client) SetAsset(ctx context.Context, symbol string, asset tap.Asset) (api.AssetSymbol, error) {
	return call[api.AssetSymbol](ctx, c, http.MethodPut, "/assets", api.AssetSymbol{Symbol: symbol, Asset: asset})
}

// RemoveAsset deletes a symbol that the operator set.
func (c *Client) RemoveAsset(ctx context.Context, symbol string) (api.AssetSymbol, error) {
	return remove[api.AssetSymbol](ctx, c, item("/assets", symbol))
}
