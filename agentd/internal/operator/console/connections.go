package console

import (
	"context"
	"net/http"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/operator/admin"
	"github.com/peeragent/agentd/protocols/tap"
)

func (c *Console) connection(r *http.Request) (api.Connection, error) {
	found, err := c.Connections.Get(r.Context(), r.PathValue("id"), 0)
	return redacted(r, found), err
}

type connectionPage struct {
	Connection api.Connection
	// Consent is set for a caller who may decide, while its code can be used.
	Consent api.Consent
	Recent  []api.Transaction
}

func (c *Console) connectionPage(r *http.Request) (connectionPage, error) {
	found, err := c.connection(r)
	if err != nil {
		return connectionPage{}, err
	}
	p := connectionPage{Connection: found}
	if found.State.Undecided() && access.CallerOf(r.Context()).Has(access.Decide) {
		p.Consent, err = c.Consent.Get(r.Context(), found.ID)
		if err != nil && fault.Of(err).Status != http.StatusNotFound {
			return p, err
		}
	}
	recent, err := admin.ListTransactions(r.Context(), c.Transactions, api.ThreadFilter{Paging: api.Paging{Limit: 5}, Connection: found.ID})
	p.Recent = redacted(r, recent).Items
	return p, err
}

// Attached returns a transaction that approving a connection authorizes too.
func (v view) Attached(id string) (api.Transaction, error) {
	t, err := v.console.Transactions.Get(v.request.Context(), id, 0)
	return redacted(v.request, t), err
}

func (c *Console) connectionActions() []action {
	const page = "connections/{id}"
	act := func(verb string, scope access.Scope, done string, build func(api.Connection) *form) action {
		return on(page+"/"+verb, scope, page, done, c.connection, build)
	}
	return []action{
		act("approve", access.Decide, "The connection is approved.", c.approveConnection),
		act("reject", access.Decide, "The connection is rejected.", c.rejectConnection),
		act("consent", access.Decide, "The consent code is ready.", c.askConsent),
		act("limit", access.Decide, "The limits are changed.", c.limit),
		act("pause", access.Decide, "The connection is paused.", c.pause),
		act("resume", access.Decide, "The connection is resumed.", c.resume),
		act("clear-flags", access.Decide, "The flags are cleared.", c.clearConnectionFlags),
		act("cancel", access.Connect, "The connection is cancelled.", c.cancelConnection),
	}
}

func toDecide(k api.Connection) bool   { return k.Role == api.Authorizer && k.State.Undecided() }
func controlled(k api.Connection) bool { return k.Role == api.Authorizer && k.State == tap.Authorized }

func (c *Console) approveConnection(k api.Connection) *form {
	var in api.ConnectionApproval
	f := &form{Button: "Approve", Tone: primary, absent: !toDecide(k)}
	f.do = func(ctx context.Context) (outcome, error) { return back(c.Connections.Approve(ctx, k.ID, in)) }
	if k.Partner.Borrows != "" {
		f.Button, f.Tone = "Approve despite the borrowed name", danger
	}
	currency := string(k.Constraints.Limits.Currency)
	f.add(currency != "", amount("review_above", "Review payments above", &in.ReviewAbove).hint("In "+currency+".").blamedFor("threshold"))
	return f.onConnection(k)
}

func (c *Console) rejectConnection(k api.Connection) *form {
	var in api.Reason
	f := &form{Fold: "Reject", Button: "Reject", Tone: danger, Inputs: []*input{reason(&in.Reason)}, absent: !toDecide(k)}
	f.do = func(ctx context.Context) (outcome, error) { return back(c.Connections.Reject(ctx, k.ID, in)) }
	return f.onConnection(k)
}

func (c *Console) askConsent(k api.Connection) *form {
	f := &form{
		Fold: "Ask the customer", Button: "Issue a consent code", absent: !toDecide(k),
		Note: "The customer decides on this node's consent page, with a code that you give them. A new code replaces the last.",
		do:   func(ctx context.Context) (outcome, error) { return back(c.Consent.Request(ctx, k.ID)) },
	}
	return f.onConnection(k)
}

func (c *Console) limit(k api.Connection) *form {
	own, approved := k.ByOperator.Limits, k.Constraints.Limits
	f := &form{
		Fold: "Change the limits", Button: "Save the limits", Tone: primary, absent: !controlled(k),
		Note: "No limit can go above what was approved. An empty one goes back to that.", Inputs: limitInputs(&own),
	}
	for i, one := range eachLimit(&approved) {
		if *one.Amount != "" {
			f.Inputs[i].hint("Approved: " + one.Figure() + " " + string(approved.Currency))
		}
	}
	f.add(approved.Currency == "", currencyInput(&own.Currency))
	f.do = func(ctx context.Context) (outcome, error) {
		return back(c.Connections.Limit(ctx, k.ID, api.ConnectionLimits{
			PerTransaction: own.PerTransaction, PerDay: own.PerDay, PerWeek: own.PerWeek, PerMonth: own.PerMonth, PerYear: own.PerYear,
			Currency: own.Currency, Remove: unset(own),
		}))
	}
	return f.onConnection(k)
}

func (c *Console) pause(k api.Connection) *form {
	return &form{
		Button: "Pause", Note: "While it is paused, its transactions are rejected.", absent: !controlled(k) || k.ByOperator.Paused,
		stops: true,
		do:    func(ctx context.Context) (outcome, error) { return back(c.Connections.Pause(ctx, k.ID)) },
	}
}

func (c *Console) resume(k api.Connection) *form {
	f := &form{Button: "Resume", Tone: primary, absent: !controlled(k) || !k.ByOperator.Paused}
	f.do = func(ctx context.Context) (outcome, error) { return back(c.Connections.Resume(ctx, k.ID)) }
	return f.onConnection(k)
}

func (c *Console) clearConnectionFlags(k api.Connection) *form {
	f := &form{Button: "Clear the flags", absent: len(k.Flags) == 0}
	f.do = func(ctx context.Context) (outcome, error) { return back(c.Connections.ClearFlags(ctx, k.ID, "")) }
	return f.onConnection(k)
}

func (c *Console) cancelConnection(k api.Connection) *form {
	var in api.ConnectionCancellation
	asking := k.Role == api.Requester && k.State.Undecided()
	return &form{
		Fold: "End this connection", Button: "Cancel the connection", Tone: danger, Note: "This cannot be undone.",
		Inputs: []*input{reason(&in.Reason), check("and_transactions", "Also cancel what is not yet settled", &in.AndTransactions).blamedFor("scope")},
		absent: k.State != tap.Authorized && !asking,
		do:     func(ctx context.Context) (outcome, error) { return back(c.Connections.Cancel(ctx, k.ID, in)) },
	}
}
