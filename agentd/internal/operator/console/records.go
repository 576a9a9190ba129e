package console

import (
	"cmp"
	"context"
	"net/http"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/operator/admin"
)

// The outbox and the audit log.

func (c *Console) queue() outbox.Service { return outbox.Service{DB: c.Events.DB} }

type outboxPage struct{ Queued, Dead api.Page[api.Queued] }

func (c *Console) outbox(r *http.Request) (outboxPage, error) {
	queued, errQueued := c.queue().List(r.Context(), paging(r, "cursor"))
	dead, errDead := c.queue().DeadLetters(r.Context(), paging(r, "dead"))
	return outboxPage{queued, dead}, cmp.Or(errQueued, errDead)
}

func (c *Console) outboxActions() []action {
	retry := func(id string) *form {
		return &form{Button: "Retry", do: func(ctx context.Context) (outcome, error) { return back(c.queue().Retry(ctx, id)) }}
	}
	return []action{on("outbox/{id}/retry", access.Admin, "outbox", "The message is queued again.", pathID, retry)}
}

func (c *Console) audit(r *http.Request) (api.Page[api.Event], error) {
	wanted := api.EventFilter{Paging: paging(r, "cursor"), Type: field(r, "type"), Subject: field(r, "subject"), Newest: true}
	return admin.ListEvents(r.Context(), c.Events, wanted, false)
}
