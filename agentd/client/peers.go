package client

import (
	"context"
	"encoding/json"
	"net/http"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/core"
)

// Peers returns a page of peers.
func (c *Client) Peers(ctx context.Context, paging api.Paging) (api.Page[api.Peer], error) {
	return list[api.Peer](ctx, c, "/peers", paging)
}

// Peer returns a peer, with why it is trusted.
func (c *Client) Peer(ctx context.Context, did string) (api.Peer, error) {
	return get[api.Peer](ctx, c, item("/peers", did))
}

// SetPeer adds a peer or changes its settings.
func (c *Client) SetPeer(ctx context.Context, did string, settings api.PeerSettings) (api.Peer, error) {
	return call[api.Peer](ctx, c, http.MethodPatch, item("/peers", did), settings)
}

// TrustPeer records that the operator trusts a peer for a class and those below it.
func (c *Client) TrustPeer(ctx context.Context, did string, class aps.Class) (api.Peer, error) {
	return post[api.Peer](ctx, c, item("/peers", did)+"/trust", api.PeerTrust{For: class})
}

// LimitPeer sets the messages a minute that the node agrees to. Between APS
// peers the lower of the two sides' figures holds.
func (c *Client) LimitPeer(ctx context.Context, did string, perMinute map[aps.Class]int) (api.Peer, error) {
	return post[api.Peer](ctx, c, item("/peers", did)+"/limit", api.PeerLimits{PerMinute: perMinute})
}

// BlockPeer puts a peer on the blacklist.
func (c *Client) BlockPeer(ctx context.Context, did string, request api.PeerBlock) (api.Peer, error) {
	return post[api.Peer](ctx, c, item("/peers", did)+"/block", request)
}

// UnblockPeer takes a peer off the blacklist.
func (c *Client) UnblockPeer(ctx context.Context, did string) (api.Peer, error) {
	return post[api.Peer](ctx, c, item("/peers", did)+"/unblock", nil)
}

// Ping sends a peer a trust ping and waits for the response.
func (c *Client) Ping(ctx context.Context, did string) (api.Pong, error) {
	return post[api.Pong](ctx, c, item("/peers", did)+"/ping", nil)
}

// Features asks a peer which protocols it has.
func (c *Client) Features(ctx context.Context, did string) (core.Disclose, error) {
	return post[core.Disclose](ctx, c, item("/peers", did)+"/features", nil)
}

// Resolve returns the document of a DID, as the node sees it.
func (c *Client) Resolve(ctx context.Context, did string) (json.RawMessage, error) {
	return get[json.RawMessage](ctx, c, item("/dids", did))
}

// Texts returns a page of the basic messages received.
func (c *Client) Texts(ctx context.Context, paging api.Paging) (api.Page[api.Text], error) {
	return list[api.Text](ctx, c, "/messages", paging)
}

// SendText queues a basic message.
func (c *Client) SendText(ctx context.Context, request api.Text) (api.Text, error) {
	return post[api.Text](ctx, c, "/messages", request)
}

// Pack signs and encrypts a message as the node, without sending it.
func (c *Client) Pack(ctx context.Context, request api.PackRequest) (api.Envelope, error) {
	return post[api.Envelope](ctx, c, "/messages/pack", request)
}

// Outbox returns a page of the messages that wait to be delivered.
func (c *Client) Outbox(ctx context.Context, paging api.Paging) (api.Page[api.Queued], error) {
	return list[api.Queued](ctx, c, "/outbox", paging)
}

// DeadLetters returns a page of the messages that were given up on.
func (c *Client) DeadLetters(ctx context.Context, paging api.Paging) (api.Page[api.Queued], error) {
	return list[api.Queued](ctx, c, "/dead-letters", paging)
}

// RetryDeadLetter queues a dead letter again.
func (c *Client) RetryDeadLetter(ctx context.Context, id string) (api.Queued, error) {
	return post[api.Queued](ctx, c, item("/dead-letters", id)+"/retry", nil)
}

// RetryDeadLetters queues every dead letter again.
func (c *Client) RetryDeadLetters(ctx context.Context) (api.Retried, error) {
	return post[api.Retried](ctx, c, "/dead-letters/retry", nil)
}

// DiscardDeadLetter deletes a dead letter.
func (c *Client) DiscardDeadLetter(ctx context.Context, id string) (api.Queued, error) {
	return remove[api.Queued](ctx, c, item("/dead-letters", id))
}
