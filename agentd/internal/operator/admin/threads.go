package admin

import (
	"cmp"
	"context"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/consent"
	"github.com/peeragent/agentd/agentd/internal/payments/invitations"
	"github.com/peeragent/agentd/agentd/internal/payments/rates"
	"github.com/peeragent/agentd/agentd/internal/payments/transactions"
)

// Waiting is the parameter of a route that can wait for a decision.
type Waiting struct {
	Wait int `query:"wait" minimum:"0" maximum:"25" doc:"Seconds to wait for a decision before answering."`
}

func (w Waiting) patience() time.Duration { return time.Duration(w.Wait) * time.Second }

type awaited struct {
	ByID
	Waiting
}

// Invitations adds the routes of invitations. An open one's id or URL is its use, so
// reading those takes more than the scope "read".
func (a *API) Invitations(s *invitations.Service) {
	List(a, Route{"GET /invitations", access.Read, "List invitations"}, s.List)
	Create(a, Route{"POST /invitations", access.Connect, "Create an invitation"},
		func(ctx context.Context, in api.InvitationRequest) (api.Invitation, error) {
			if in.Transaction != nil || (in.Connection != nil && len(in.Connection.Transactions) > 0) {
				if err := access.Require(ctx, access.Send); err != nil {
					return api.Invitation{}, err
				}
			}
			return s.Create(ctx, in)
		})
	On(a, Route{"GET /invitations/{id}", access.Connect, "Show an invitation"}, s.Get)
	On(a, Route{"POST /invitations/{id}/revoke", access.Connect, "Revoke an invitation"}, s.Revoke)
	Create(a, Route{"POST /invitations/accept", access.Connect, "Accept an invitation"}, s.Accept)
}

// Connections adds the routes of connections.
func (a *API) Connections(s *connections.Service) {
	List(a, Route{"GET /connections", access.Read, "List connections"},
		func(ctx context.Context, filter api.ThreadFilter) (api.Page[api.Connection], error) {
			if !access.CallerOf(ctx).Has(access.Read) {
				return s.ListSendable(ctx, filter)
			}
			return ListConnections(ctx, s, filter)
		})
	Create(a, Route{"POST /connections", access.Connect, "Request a connection"},
		func(ctx context.Context, in api.ConnectionRequest) (api.Connection, error) {
			if len(in.Transactions) > 0 {
				if err := access.Require(ctx, access.Send); err != nil {
					return api.Connection{}, err
				}
			}
			return s.Request(ctx, in)
		})
	Handle(a, Route{"GET /connections/{id}", access.Read, "Show a connection"}, func(ctx context.Context, in *awaited) (api.Connection, error) {
		if err := connectionWithin(ctx, s, in.ID); err != nil {
			return api.Connection{}, err
		}
		return s.Get(ctx, in.ID, in.patience())
	})
	On(a, Route{"GET /connections/{id}/evidence", access.Read, "Show the evidence of a connection"}, connectionEvidence(s))
	Act(a, Route{"POST /connections/{id}/approve", access.Decide, "Approve a connection"}, s.Approve)
	Act(a, Route{"POST /connections/{id}/reject", access.Decide, "Reject a connection"}, s.Reject)
	Act(a, Route{"POST /connections/{id}/cancel", access.Connect, "Cancel a connection"}, s.Cancel)
	Act(a, Route{"POST /connections/{id}/limit", access.Decide, "Change the limits of a connection"}, s.Limit)
	On(a, Route{"POST /connections/{id}/pause", access.Decide, "Pause a connection"}, s.Pause)
	On(a, Route{"POST /connections/{id}/resume", access.Decide, "Resume a connection"}, s.Resume)
	On(a, Route{"POST /connections/{id}/clear-flags", access.Decide, "Clear the flags of a connection"},
		func(ctx context.Context, id string) (api.Connection, error) { return s.ClearFlags(ctx, id, "") })
}

// Transactions adds the routes of transactions.
func (a *API) Transactions(s *transactions.Service) {
	type sending struct {
		Waiting
		IdempotencyKey string `header:"Idempotency-Key" maxLength:"256"`
		Body           api.TransactionRequest
	}
	Handle(a, Route{"POST /transactions", access.Send, "Send a transaction"}, func(ctx context.Context, in *sending) (api.Transaction, error) {
		if err := access.Require(ctx, access.Send.On(in.Body.Connection)); err != nil {
			return api.Transaction{}, err
		}
		in.Body.IdempotencyKey = cmp.Or(in.IdempotencyKey, in.Body.IdempotencyKey)
		if in.Wait == 0 {
			return s.Send(ctx, in.Body)
		}
		return s.SendAndWait(ctx, in.Body, in.patience())
	})
	List(a, Route{"GET /transactions", access.Read, "List transactions"},
		func(ctx context.Context, filter api.ThreadFilter) (api.Page[api.Transaction], error) {
			if !access.CallerOf(ctx).Has(access.Read) {
				return s.ListOwn(ctx, filter)
			}
			return ListTransactions(ctx, s, filter)
		})
	a.batches(s)
	a.allowances(s)
	a.reports(s)
	Handle(a, Route{"GET /transactions/{id}", access.Read, "Show a transaction"}, func(ctx context.Context, in *awaited) (api.Transaction, error) {
		if err := within(ctx, s, in.ID, access.Read); err != nil {
			return api.Transaction{}, err
		}
		return s.Get(ctx, in.ID, in.patience())
	})
	On(a, Route{"GET /transactions/{id}/evidence", access.Read, "Show the evidence of a transaction"}, transactionEvidence(s))
	On(a, Route{"GET /transactions/{id}/identity", access.Identity, "Show the identity data of a transaction"}, s.Identity)
	Act(a, Route{"POST /transactions/{id}/approve", access.Decide, "Approve a transaction"}, s.Approve)
	Act(a, Route{"POST /transactions/{id}/reject", access.Decide, "Reject a transaction"}, s.Reject)
	On(a, Route{"POST /transactions/{id}/release", access.Decide, "Release a reservation"}, s.Release)
	On(a, Route{"POST /transactions/{id}/clear-flags", access.Decide, "Clear the flags of a transaction"},
		func(ctx context.Context, id string) (api.Transaction, error) { return s.ClearFlags(ctx, id, "") })
	Act(a, Route{"POST /transactions/{id}/agents", access.Decide, "Change the agents of a transaction"}, s.ChangeAgent)
	Act(a, Route{"POST /transactions/{id}/parties", access.Decide, "Add to a party of a transaction"}, s.UpdateParty)
	Act(a, Route{"POST /transactions/{id}/require-authorization", access.Decide, "Send the other side to a web page"}, s.RequireAuthorization)
	Act(a, Route{"POST /transactions/{id}/cancel", access.Send, "Cancel a transaction"}, narrowed(s, s.Cancel))
	Act(a, Route{"POST /transactions/{id}/settle", access.Send, "Settle a transaction"}, narrowed(s, s.Settle))
	Act(a, Route{"POST /transactions/{id}/revert", access.Send, "Revert a transaction"}, narrowed(s, s.Revert))
}

// Rates adds the routes of the rate table.
func (a *API) Rates(s rates.Service) {
	type pair struct {
		Asset    string `query:"asset" required:"true"`
		Currency string `query:"currency" required:"true"`
	}
	List(a, Route{"GET /rates", access.Read, "List rates"}, s.List)
	Create(a, Route{"PUT /rates", access.Admin, "Set a rate"}, s.Set)
	List(a, Route{"DELETE /rates", access.Admin, "Remove a rate"}, func(ctx context.Context, in pair) (api.Rate, error) {
		return s.Remove(ctx, in.Asset, in.Currency)
	})
}

// Consent adds the routes of the consent page. Its code approves a connection,
// so reading it takes the right to decide.
func (a *API) Consent(s *consent.Service) {
	On(a, Route{"POST /connections/{id}/consent", access.Decide, "Ask the customer for consent"}, s.Request)
	On(a, Route{"GET /connections/{id}/consent", access.Decide, "Show a consent code"}, s.Get)
}
