package client

import (
	"context"
	"net/http"
	"strconv"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/protocols/tap"
)

// SendTransaction queues a Transfer or a Payment, and waits up to patience (in whole
// seconds, 25 at most) for its decision. It may return it still pending.
func (c *Client) SendTransaction(ctx context.Context, request api.TransactionRequest, patience time.Duration) (api.Transaction, error) {
	return post[api.Transaction](ctx, c, "/transactions"+query("wait", strconv.Itoa(int(min(25, patience.Seconds())))), request)
}

// SendBatch queues the rows that were not sent before: all of them, or none.
func (c *Client) SendBatch(ctx context.Context, request api.BatchRequest) (api.Batch, error) {
	return post[api.Batch](ctx, c, "/transactions/batch", request)
}

// Transactions returns a page of transactions. A search may end a page early: see [api.Page.ScannedTo].
func (c *Client) Transactions(ctx context.Context, filter api.ThreadFilter) (api.Page[api.Transaction], error) {
	return get[api.Page[api.Transaction]](ctx, c, "/transactions"+filterQuery(filter))
}

// Transaction returns a transaction, with the checks behind its decision.
func (c *Client) Transaction(ctx context.Context, id string) (api.Transaction, error) {
	return get[api.Transaction](ctx, c, item("/transactions", id))
}

// AwaitTransaction is [Client.AwaitConnection] for a transaction.
func (c *Client) AwaitTransaction(ctx context.Context, id string) (api.Transaction, error) {
	return await(ctx, c, item("/transactions", id), func(t api.Transaction) tap.State { return t.State })
}

// TransactionEvidence returns the messages received in a transaction's thread.
func (c *Client) TransactionEvidence(ctx context.Context, id string) ([]api.Evidence, error) {
	return get[[]api.Evidence](ctx, c, item("/transactions", id)+"/evidence")
}

// ApproveTransaction authorizes a transaction that waits for a person.
func (c *Client) ApproveTransaction(ctx context.Context, id string, request api.TransactionApproval) (api.Transaction, error) {
	return post[api.Transaction](ctx, c, item("/transactions", id)+"/approve", request)
}

// RejectTransaction declines a peer's transaction.
func (c *Client) RejectTransaction(ctx context.Context, id, reason string) (api.Transaction, error) {
	return post[api.Transaction](ctx, c, item("/transactions", id)+"/reject", api.Reason{Reason: reason})
}

// CancelTransaction withdraws a transaction, from either side.
func (c *Client) CancelTransaction(ctx context.Context, id, reason string) (api.Transaction, error) {
	return post[api.Transaction](ctx, c, item("/transactions", id)+"/cancel", api.Reason{Reason: reason})
}

// ReleaseTransaction gives what was not spent back to the connection's limits.
func (c *Client) ReleaseTransaction(ctx context.Context, id string) (api.Transaction, error) {
	return post[api.Transaction](ctx, c, item("/transactions", id)+"/release", nil)
}

// SettleTransaction reports that a transaction was paid.
func (c *Client) SettleTransaction(ctx context.Context, id string, request api.Settlement) (api.Transaction, error) {
	return post[api.Transaction](ctx, c, item("/transactions", id)+"/settle", request)
}

// RevertTransaction asks for a settled transaction to be paid back.
func (c *Client) RevertTransaction(ctx context.Context, id string, request api.Reversal) (api.Transaction, error) {
	return post[api.Transaction](ctx, c, item("/transactions", id)+"/revert", request)
}

// UpdateTransactionParty adds to a party of a transaction.
func (c *Client) UpdateTransactionParty(ctx context.Context, id string, update api.PartyUpdate) (api.Transaction, error) {
	return post[api.Transaction](ctx, c, item("/transactions", id)+"/parties", update)
}

// ChangeTransactionAgent adds, replaces, removes or confirms an agent of a transaction.
func (c *Client) ChangeTransactionAgent(ctx context.Context, id string, request api.AgentChange) (api.Transaction, error) {
	return post[api.Transaction](ctx, c, item("/transactions", id)+"/agents", request)
}

// RequireAuthorization sends the other side a web page that its customer must visit first.
func (c *Client) RequireAuthorization(ctx context.Context, id string, request api.AuthorizationRequest) (api.Transaction, error) {
	return post[api.Transaction](ctx, c, item("/transactions", id)+"/require-authorization", request)
}

// Rates returns a page of the rate table.
func (c *Client) Rates(ctx context.Context, paging api.Paging) (api.Page[api.Rate], error) {
	return list[api.Rate](ctx, c, "/rates", paging)
}

// SetRate records the price of an asset.
func (c *Client) SetRate(ctx context.Context, rate api.Rate) (api.Rate, error) {
	return call[api.Rate](ctx, c, http.MethodPut, "/rates", rate)
}

// RemoveRate deletes the price of an asset.
func (c *Client) RemoveRate(ctx context.Context, asset string, currency tap.Currency) (api.Rate, error) {
	return remove[api.Rate](ctx, c, "/rates"+query("asset", asset, "currency", string(currency)))
}

// TransactionIdentity returns a transaction's identity data. The node logs that it was read.
func (c *Client) TransactionIdentity(ctx context.Context, id string) (api.TransactionIdentity, error) {
	return get[api.TransactionIdentity](ctx, c, item("/transactions", id)+"/identity")
}
