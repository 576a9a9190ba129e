package client

import (
	"context"
	"strconv"
	"time"

	"github.com/peeragent/agentd/agentd/api"
)

// Reconcile starts to reconcile with a peer, or accepts the records as they stand.
func (c *Client) Reconcile(ctx context.Context, did string, request api.ReconciliationRequest) (api.Reconciliation, error) {
	return post[api.Reconciliation](ctx, c, item("/peers", did)+"/reconcile", request)
}

// Reconciliation returns the last reconciliation with a peer, and waits up to
// patience (in whole seconds, 25 at most) for it to end.
func (c *Client) Reconciliation(ctx context.Context, did string, patience time.Duration) (api.Reconciliation, error) {
	wait := query("wait", strconv.Itoa(int(min(25, patience.Seconds()))))
	return get[api.Reconciliation](ctx, c, item("/peers", did)+"/reconciliation"+wait)
}

// Unreconciled returns a page of the peers for which the node decides nothing until it has reconciled.
func (c *Client) Unreconciled(ctx context.Context, paging api.Paging) (api.Page[api.Reconciliation], error) {
	return list[api.Reconciliation](ctx, c, "/unreconciled", paging)
}
