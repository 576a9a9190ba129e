package client

import (
	"cmp"
	"context"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/protocols/tap"
)

// CreateInvitation makes an invitation.
func (c *Client) CreateInvitation(ctx context.Context, request api.InvitationRequest) (api.Invitation, error) {
	return post[api.Invitation](ctx, c, "/invitations", request)
}

// Invitations returns a page of invitations, without their URLs.
func (c *Client) Invitations(ctx context.Context, paging api.Paging) (api.Page[api.Invitation], error) {
	return list[api.Invitation](ctx, c, "/invitations", paging)
}

// Invitation returns an invitation.
func (c *Client) Invitation(ctx context.Context, id string) (api.Invitation, error) {
	return get[api.Invitation](ctx, c, item("/invitations", id))
}

// RevokeInvitation withdraws an unused invitation.
func (c *Client) RevokeInvitation(ctx context.Context, id string) (api.Invitation, error) {
	return post[api.Invitation](ctx, c, item("/invitations", id)+"/revoke", nil)
}

// AcceptInvitation takes in another node's invitation. It approves nothing.
func (c *Client) AcceptInvitation(ctx context.Context, request api.Acceptance) (api.Accepted, error) {
	return post[api.Accepted](ctx, c, "/invitations/accept", request)
}

// RequestConnection asks a known peer for a connection.
func (c *Client) RequestConnection(ctx context.Context, request api.ConnectionRequest) (api.Connection, error) {
	return post[api.Connection](ctx, c, "/connections", request)
}

// Connections returns a page of connections.
func (c *Client) Connections(ctx context.Context, filter api.ThreadFilter) (api.Page[api.Connection], error) {
	return get[api.Page[api.Connection]](ctx, c, "/connections"+filterQuery(filter))
}

// Connection returns a connection, with what is used and left of its limits.
func (c *Client) Connection(ctx context.Context, id string) (api.Connection, error) {
	return get[api.Connection](ctx, c, item("/connections", id))
}

// AwaitConnection returns a connection once it is decided. If ctx ends first, it
// returns the connection as last seen, and the error.
func (c *Client) AwaitConnection(ctx context.Context, id string) (api.Connection, error) {
	return await(ctx, c, item("/connections", id), func(c api.Connection) tap.State { return c.State })
}

// ConnectionEvidence returns the messages received in a connection's thread.
func (c *Client) ConnectionEvidence(ctx context.Context, id string) ([]api.Evidence, error) {
	return get[[]api.Evidence](ctx, c, item("/connections", id)+"/evidence")
}

// ApproveConnection authorizes a peer's request.
func (c *Client) ApproveConnection(ctx context.Context, id string, request api.ConnectionApproval) (api.Connection, error) {
	return post[api.Connection](ctx, c, item("/connections", id)+"/approve", request)
}

// RequestConsent sends the requester a new consent page for the customer, and
// returns the code that the customer needs there.
func (c *Client) RequestConsent(ctx context.Context, id string) (api.Consent, error) {
	return post[api.Consent](ctx, c, item("/connections", id)+"/consent", nil)
}

// Consent returns a connection's current consent page and code.
func (c *Client) Consent(ctx context.Context, id string) (api.Consent, error) {
	return get[api.Consent](ctx, c, item("/connections", id)+"/consent")
}

// RejectConnection declines a peer's request.
func (c *Client) RejectConnection(ctx context.Context, id, reason string) (api.Connection, error) {
	return post[api.Connection](ctx, c, item("/connections", id)+"/reject", api.Reason{Reason: reason})
}

// CancelConnection ends a connection, from either side.
func (c *Client) CancelConnection(ctx context.Context, id, reason string) (api.Connection, error) {
	return post[api.Connection](ctx, c, item("/connections", id)+"/cancel", api.Reason{Reason: reason})
}

// EndConnection is [Client.CancelConnection], and can cancel the connection's open transactions too.
func (c *Client) EndConnection(ctx context.Context, id string, request api.ConnectionCancellation) (api.Connection, error) {
	return post[api.Connection](ctx, c, item("/connections", id)+"/cancel", request)
}

func await[T any](ctx context.Context, c *Client, path string, state func(T) tap.State) (last T, err error) {
	for {
		record, err := get[T](ctx, c, path+"?wait=20")
		if err != nil {
			return last, cmp.Or(ctx.Err(), err)
		}
		if last = record; !state(last).Undecided() {
			return last, nil
		}
	}
}
