package client

import (
	"context"
	"net/http"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// Services returns a page of the capabilities that the node serves.
func (c *Client) Services(ctx context.Context, paging api.Paging) (api.Page[api.Service], error) {
	return list[api.Service](ctx, c, "/services", paging)
}

// Serve maps a capability to a local HTTP service.
func (c *Client) Serve(ctx context.Context, service api.Service) (api.Service, error) {
	return call[api.Service](ctx, c, http.MethodPut, "/services", service)
}

// Withdraw stops serving a capability.
func (c *Client) Withdraw(ctx context.Context, capability string) (api.Service, error) {
	return remove[api.Service](ctx, c, item("/services", capability))
}

// Tokens returns a page of the capability tokens issued and held.
func (c *Client) Tokens(ctx context.Context, paging api.Paging) (api.Page[api.Token], error) {
	return list[api.Token](ctx, c, "/tokens", paging)
}

// Grant gives a peer a capability token, or redelegates one.
func (c *Client) Grant(ctx context.Context, request api.GrantRequest) (api.Token, error) {
	return post[api.Token](ctx, c, "/tokens", request)
}

// RevokeToken revokes a token that the node issued.
func (c *Client) RevokeToken(ctx context.Context, id string) (api.Token, error) {
	return post[api.Token](ctx, c, item("/tokens", id)+"/revoke", nil)
}

// Invoke queues a call of a peer's capability. [Client.AwaitInvocation] gives its end.
func (c *Client) Invoke(ctx context.Context, request api.InvocationRequest) (api.Invocation, error) {
	return post[api.Invocation](ctx, c, "/invocations", request)
}

// AwaitInvocation returns a call once it is done or has failed.
func (c *Client) AwaitInvocation(ctx context.Context, id string) (api.Invocation, error) {
	return await(ctx, c, item("/invocations", id), func(i api.Invocation) tap.State { return tap.State(i.State) })
}

// Workflow returns the receipts and tokens of a workflow, or of a transaction.
func (c *Client) Workflow(ctx context.Context, id string) (aps.Workflow, error) {
	return get[aps.Workflow](ctx, c, item("/workflows", id))
}

// Disputes returns a page of disputes.
func (c *Client) Disputes(ctx context.Context, paging api.Paging) (api.Page[api.Dispute], error) {
	return list[api.Dispute](ctx, c, "/disputes", paging)
}

// OpenDispute complains to a peer about a workflow.
func (c *Client) OpenDispute(ctx context.Context, request api.DisputeRequest) (api.Dispute, error) {
	return post[api.Dispute](ctx, c, "/disputes", request)
}

// Dispute returns a dispute.
func (c *Client) Dispute(ctx context.Context, id string) (api.Dispute, error) {
	return get[api.Dispute](ctx, c, item("/disputes", id))
}

// DisputeCase returns a dispute's signed documents, which anyone can verify.
func (c *Client) DisputeCase(ctx context.Context, id string) (aps.Case, error) {
	return get[aps.Case](ctx, c, item("/disputes", id)+"/case")
}

// ProposeTerms offers the other party of a dispute terms.
func (c *Client) ProposeTerms(ctx context.Context, id, terms string) (api.Dispute, error) {
	return post[api.Dispute](ctx, c, item("/disputes", id)+"/propose", api.Proposal{Terms: terms})
}

// AcceptTerms ends a dispute on the other party's latest terms.
func (c *Client) AcceptTerms(ctx context.Context, id string) (api.Dispute, error) {
	return post[api.Dispute](ctx, c, item("/disputes", id)+"/accept", nil)
}

// DecideDispute rules on a dispute, as its arbiter.
func (c *Client) DecideDispute(ctx context.Context, id string, request api.Ruling) (api.Dispute, error) {
	return post[api.Dispute](ctx, c, item("/disputes", id)+"/decide", request)
}
