package console

import (
	"cmp"
	"context"
	"encoding"
	"net/http"
	"net/url"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/protocols/tap"
)

// An action is what a form does. do returns the page to show next.
type action struct {
	pattern string
	scope   access.Scope
	do      func(*http.Request) (string, error)
}

func (c *Console) actions() []action {
	queue := outbox.Service{DB: c.Events.DB}
	reason := func(r *http.Request) (api.Reason, error) {
		return api.Reason{Reason: wire.Clip(field(r, "reason"))}, nil
	}
	cancellation := func(r *http.Request) (api.ConnectionCancellation, error) {
		return api.ConnectionCancellation{Reason: wire.Clip(field(r, "reason"))}, nil
	}
	return []action{
		{"sign-out", access.Read, c.signOut},
		{"connections/{id}/approve", access.Decide, decide("connections", c.Connections.Approve, func(*http.Request) (none api.ConnectionApproval, _ error) { return none, nil })},
		{"connections/{id}/reject", access.Decide, decide("connections", c.Connections.Reject, reason)},
		{"connections/{id}/cancel", access.Connect, decide("connections", c.Connections.Cancel, cancellation)},
		{"connections/{id}/clear-flags", access.Decide, decide("connections", c.Connections.ClearFlags, seenFlags)},
		{"transactions/{id}/approve", access.Decide, decide("transactions", c.Transactions.Approve, approval)},
		{"transactions/{id}/clear-flags", access.Decide, decide("transactions", c.Transactions.ClearFlags, seenFlags)},
		{"transactions/{id}/reject", access.Decide, decide("transactions", c.Transactions.Reject, reason)},
		{"invitations", access.Connect, c.invite},
		{"invitations/{id}/revoke", access.Connect, on("invitations", c.Invitations.Revoke)},
		{"outbox/{id}/retry", access.Admin, on("outbox", queue.Retry)},
	}
}

func approval(r *http.Request) (in api.TransactionApproval, err error) {
	err = cmp.Or(
		parse(field(r, "value"), &in.Value),
		parse(field(r, "address"), &in.Address),
		parse(string(assetIn(r)), &in.Asset),
	)
	return in, err
}

// assetIn returns the asset of a form, in which a currency may be its bare code.
func assetIn(r *http.Request) tap.Asset {
	if unit := field(r, "asset"); unit != "" {
		return tap.Price{Unit: unit}.Asset()
	}
	return ""
}

func seenFlags(r *http.Request) (string, error) { return field(r, "seen"), nil }

func on[Out any](next string, act func(context.Context, string) (Out, error)) func(*http.Request) (string, error) {
	return func(r *http.Request) (string, error) {
		_, err := act(r.Context(), r.PathValue("id"))
		return Path + next, err
	}
}

// decide acts on a thread, and then shows it.
func decide[In, Out any](section string, act func(context.Context, string, In) (Out, error), read func(*http.Request) (In, error)) func(*http.Request) (string, error) {
	return func(r *http.Request) (string, error) {
		in, err := read(r)
		if err == nil {
			_, err = act(r.Context(), r.PathValue("id"), in)
		}
		return Path + section + "/" + url.PathEscape(r.PathValue("id")), err
	}
}

// parse reads a field that may be left empty.
func parse(text string, into encoding.TextUnmarshaler) error {
	if text == "" {
		return nil
	}
	if err := into.UnmarshalText([]byte(text)); err != nil {
		return fault.Invalid("%v", err)
	}
	return nil
}

func (c *Console) invite(r *http.Request) (string, error) {
	terms := api.ConnectionTerms{For: field(r, "for"), ForName: field(r, "for_name")}
	limits := &terms.Constraints.Limits
	err := cmp.Or(parse(field(r, "per_transaction"), &limits.PerTransaction), parse(field(r, "per_day"), &limits.PerDay),
		parse(field(r, "per_month"), &limits.PerMonth), parse(strings.ToUpper(field(r, "currency")), &limits.Currency))
	for _, code := range strings.Fields(strings.ReplaceAll(strings.ToUpper(field(r, "purposes")), ",", " ")) {
		var purpose tap.Purpose
		err = cmp.Or(err, parse(code, &purpose))
		terms.Constraints.Purposes = append(terms.Constraints.Purposes, purpose)
	}
	if err != nil {
		return "", err
	}
	made, err := c.Invitations.Create(r.Context(), api.InvitationRequest{Connection: &terms, To: field(r, "to")})
	return Path + "invitations/" + made.ID, err
}
