package console

import (
	"cmp"
	"net/http"
	"slices"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/operator/admin"
	"github.com/peeragent/agentd/protocols/tap"
)

// mostWaiting bounds each list that is read to find what waits.
const mostWaiting = 200

// waiting is what needs a person.
type waiting struct {
	Connections  []api.Connection
	Transactions []api.Transaction
	// More is set if there may be others, beyond the newest that were read.
	More                bool
	FlaggedConnections  api.Page[api.Connection]
	FlaggedTransactions api.Page[api.Transaction]
}

// Count is how many decisions wait.
func (w waiting) Count() int { return len(w.Connections) + len(w.Transactions) }

// Flagged is how many records are flagged.
func (w waiting) Flagged() int {
	return len(w.FlaggedConnections.Items) + len(w.FlaggedTransactions.Items)
}

func (c *Console) waiting(r *http.Request) (waiting, error) {
	var w waiting
	ctx, many := r.Context(), api.Paging{Limit: mostWaiting}
	for _, undecided := range []tap.State{tap.Requested, tap.PendingAuthorization} {
		found, err := admin.ListConnections(ctx, c.Connections, api.ThreadFilter{Paging: many, State: undecided, Role: api.Authorizer})
		if err != nil {
			return w, err
		}
		w.Connections = append(w.Connections, redacted(r, found).Items...)
		w.More = w.More || len(found.Items) == mostWaiting
	}
	for _, filter := range []api.ThreadFilter{
		{State: tap.Pending, Role: api.Authorizer},
		{State: tap.Pending, Role: api.ThirdAgent},
		{State: tap.Pending, Role: api.Requester},
		{State: tap.Authorized, Role: api.ThirdAgent},
		{State: tap.Reverted},
	} {
		filter.Paging = many
		found, err := admin.ListTransactions(ctx, c.Transactions, filter)
		if err != nil {
			return w, err
		}
		w.More = w.More || len(found.Items) == mostWaiting
		done := func(t api.Transaction) bool { return todo(t) == "" }
		w.Transactions = append(w.Transactions, slices.DeleteFunc(redacted(r, found).Items, done)...)
	}
	flagged := api.ThreadFilter{Paging: api.Paging{Limit: pageSize}, Flagged: true}
	flaggedConnections, errConnections := admin.ListConnections(ctx, c.Connections, flagged)
	flaggedTransactions, errTransactions := admin.ListTransactions(ctx, c.Transactions, flagged)
	w.FlaggedConnections, w.FlaggedTransactions = redacted(r, flaggedConnections), redacted(r, flaggedTransactions)
	return w, cmp.Or(errConnections, errTransactions)
}

// redacted returns a record as the API would show it to the caller.
func redacted[T any](r *http.Request, record T) T {
	return admin.Redacted(access.CallerOf(r.Context()), record)
}

// todo says what a person at this node must do about a transaction, or is "".
func todo(t api.Transaction) string {
	open := t.State == tap.Pending || t.State == tap.Authorized
	switch {
	case asksForRefund(t):
		return "Answer a refund"
	case refundIsOpen(t) && t.Side == tap.Payee:
		return "Pay a refund"
	case t.State == tap.Pending && t.Role == api.Authorizer:
		return "Approve or reject"
	case t.State == tap.Pending && t.Role == api.ThirdAgent && !hasAgreed(t):
		return "Approve as a third agent"
	case t.State == tap.Authorized && t.Role == api.ThirdAgent && t.Side == tap.Payer:
		return "Pay as a third agent"
	case open && len(askersOf(t)) > 0:
		return "Present identity data"
	case open && ownPolicyUnmet(t):
		return "Wait for a policy, or waive it"
	}
	return ""
}

func hasAgreed(t api.Transaction) bool {
	return slices.ContainsFunc(t.History, func(s api.Step) bool {
		return s.What == string(tap.KindAuthorize) && s.By != state.ActorPeer
	})
}

type overview struct {
	waiting
	Undelivered, Dead api.Page[api.Queued]
	Unreconciled      api.Page[api.Reconciliation]
	Charts            []chart
}

// NextConnections and NextTransactions are the few that the overview has room for.
func (o overview) NextConnections() []api.Connection {
	return o.Connections[:min(len(o.Connections), 3)]
}
func (o overview) NextTransactions() []api.Transaction {
	return o.Transactions[:min(len(o.Transactions), 5)]
}

func (c *Console) overview(r *http.Request) (overview, error) {
	ctx, many := r.Context(), api.Paging{Limit: mostWaiting}
	w, errWaiting := c.waiting(r)
	queued, errQueued := c.queue().List(ctx, many)
	dead, errDead := c.queue().DeadLetters(ctx, many)
	held, errHeld := c.Reconcile.Held(ctx, many)
	totals, errTotals := c.Transactions.Totals(ctx, chartDays)
	// A message on its way is no news. One that has met a problem is.
	queued.Items = slices.DeleteFunc(queued.Items, func(q api.Queued) bool { return q.Problem == "" })
	o := overview{w, queued, dead, held, chartsOf(totals, c.Events.DB.Now())}
	return o, cmp.Or(errWaiting, errQueued, errDead, errHeld, errTotals)
}
