package console

import (
	"cmp"
	"net/http"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/operator/admin"
	"github.com/peeragent/agentd/protocols/tap"
)

const pageSize = 25

type page struct {
	pattern, template, title string
	scope                    access.Scope
	read                     func(*http.Request) (any, error)
}

func (c *Console) pages() []page {
	queue := outbox.Service{DB: c.Events.DB}
	return []page{
		{"{$}", "waiting", "Waiting for a decision", access.Read, c.waiting},
		{"connections", "connections", "Connections", access.Read, func(r *http.Request) (any, error) {
			return admin.ListConnections(r.Context(), c.Connections, filter(r))
		}},
		{"connections/{id}", "connection", "Connection", access.Read, func(r *http.Request) (any, error) { return c.Connections.Get(r.Context(), r.PathValue("id"), 0) }},
		{"transactions", "transactions", "Transactions", access.Read, func(r *http.Request) (any, error) {
			return admin.ListTransactions(r.Context(), c.Transactions, filter(r))
		}},
		{"transactions/{id}", "transaction", "Transaction", access.Read, c.transaction},
		{"invitations", "invitations", "Invitations", access.Read, func(r *http.Request) (any, error) { return c.Invitations.List(r.Context(), paging(r, "cursor")) }},
		{"invitations/{id}", "invitation", "Invitation", access.Connect, func(r *http.Request) (any, error) { return c.Invitations.Get(r.Context(), r.PathValue("id")) }},
		{"peers", "peers", "Peers", access.Read, func(r *http.Request) (any, error) { return c.Peers.List(r.Context(), paging(r, "cursor")) }},
		{"peers/{id}", "peer", "Peer", access.Read, func(r *http.Request) (any, error) { return c.Peers.Get(r.Context(), r.PathValue("id")) }},
		{"outbox", "outbox", "Outbox", access.Read, func(r *http.Request) (any, error) {
			queued, errQueued := queue.List(r.Context(), paging(r, "cursor"))
			dead, errDead := queue.DeadLetters(r.Context(), paging(r, "dead"))
			return struct{ Queued, Dead api.Page[api.Queued] }{queued, dead}, cmp.Or(errQueued, errDead)
		}},
		{"audit", "audit", "Audit log", access.Read, func(r *http.Request) (any, error) {
			wanted := api.EventFilter{Paging: paging(r, "cursor"), Type: field(r, "type"), Subject: field(r, "subject"), Newest: true}
			return admin.ListEvents(r.Context(), c.Events, wanted, false)
		}},
	}
}

func field(r *http.Request, name string) string { return strings.TrimSpace(r.FormValue(name)) }

func paging(r *http.Request, name string) api.Paging {
	return api.Paging{Cursor: r.FormValue(name), Limit: pageSize}
}

func filter(r *http.Request) api.ThreadFilter {
	return api.ThreadFilter{
		Paging: paging(r, "cursor"), State: tap.State(field(r, "state")), Role: api.Role(field(r, "role")),
		Connection: field(r, "connection"), Flagged: field(r, "flagged") == "true",
	}
}

func (c *Console) transaction(r *http.Request) (any, error) {
	t, err := c.Transactions.Get(r.Context(), r.PathValue("id"), 0)
	return admin.Redacted(access.CallerOf(r.Context()), t), err
}

func (c *Console) waiting(r *http.Request) (any, error) {
	asked := func(state tap.State) api.ThreadFilter {
		return api.ThreadFilter{Paging: api.Paging{Limit: pageSize}, State: state, Role: api.Authorizer}
	}
	requested, errRequested := c.Connections.List(r.Context(), asked(tap.Requested))
	consenting, errConsenting := c.Connections.List(r.Context(), asked(tap.PendingAuthorization))
	pending, errPending := c.Transactions.List(r.Context(), asked(tap.Pending))
	flagged := api.ThreadFilter{Paging: api.Paging{Limit: pageSize}, Flagged: true}
	flaggedConnections, errConnections := admin.ListConnections(r.Context(), c.Connections, flagged)
	flaggedTransactions, errTransactions := admin.ListTransactions(r.Context(), c.Transactions, flagged)
	return waiting{
		Connections:         append(requested.Items, consenting.Items...),
		Transactions:        pending.Items,
		More:                requested.Next+consenting.Next+pending.Next != "",
		FlaggedConnections:  flaggedConnections,
		FlaggedTransactions: flaggedTransactions,
	}, cmp.Or(errRequested, errConsenting, errPending, errConnections, errTransactions)
}

// waiting is what needs a person.
type waiting struct {
	Connections         []api.Connection
	Transactions        []api.Transaction
	More                bool
	FlaggedConnections  api.Page[api.Connection]
	FlaggedTransactions api.Page[api.Transaction]
}
