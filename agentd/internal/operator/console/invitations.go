package console

import (
	"context"
	"net/http"
	"slices"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/protocols/tap"
)

func (c *Console) listInvitations(r *http.Request) (api.Page[api.Invitation], error) {
	found, err := c.Invitations.List(r.Context(), paging(r, "cursor"))
	return redacted(r, found), err
}

func (c *Console) invitation(r *http.Request) (api.Invitation, error) {
	return c.Invitations.Get(r.Context(), r.PathValue("id"))
}

// An offer is what an invitation asks for. Both are nil for an introduction, and once the record is gone.
type offer struct {
	Connection  *api.Connection
	Transaction *api.Transaction
}

// Offer returns what an invitation asks for.
func (v view) Offer(i api.Invitation) (found offer, err error) {
	switch {
	case i.Connection != "":
		var c api.Connection
		c, err = v.console.Connections.Get(v.request.Context(), i.Connection, 0)
		found.Connection = new(redacted(v.request, c))
	case i.Transaction != "":
		var t api.Transaction
		t, err = v.Attached(i.Transaction)
		found.Transaction = &t
	}
	if err != nil && fault.Of(err).Status == http.StatusNotFound {
		return offer{}, nil
	}
	return found, err
}

func (c *Console) invitationActions() []action {
	return []action{
		on("invitations", access.Connect, "invitations", "The invitation is ready to pass on.", pathID, c.invite),
		on("invitations/accept", access.Connect, "invitations", "The invitation is taken in. Nothing is approved yet.", pathID, c.accept),
		on("invitations/{id}/revoke", access.Connect, "invitations/{id}", "The invitation is revoked.", c.invitation, c.revoke),
	}
}

func (c *Console) accept(string) *form {
	var in api.Acceptance
	pasted := text("invitation", "Invitation", &in.Invitation).as("area").upTo(64 << 10).required().
		hint("Paste its link, or the whole message that holds it.").blamedFor("")
	return &form{
		Button: "Accept the invitation", Tone: primary,
		Key:    "pasted", // The same invitation is a repeat, on whichever showing of the form.
		Inputs: []*input{pasted, check("plain", "It comes from a wallet that does not speak APS", &in.Plain)},
		do: func(ctx context.Context) (outcome, error) {
			accepted, err := c.Invitations.Accept(ctx, in)
			var result outcome
			switch {
			case accepted.Connection != nil:
				result = at("connections", accepted.Connection.ID)
			case accepted.Transaction != nil:
				result = at("transactions", accepted.Transaction.ID)
			default:
				return at("peers", accepted.Peer), err
			}
			if err != nil && fault.Of(err).Code == "invitation_used" {
				result.repeated = true // This node took it in before, and it has been decided since.
				return result, nil
			}
			return result, err
		},
	}
}

func (c *Console) invite(string) *form {
	var terms api.ConnectionTerms
	in := api.InvitationRequest{Connection: &terms}
	limits := &terms.Constraints.Limits
	return &form{
		Fold: "Ask for a connection", Button: "Make the invitation", Tone: primary,
		Note: "The partner that accepts it is asked to let this node pay for a customer, within these limits.",
		Inputs: slices.Concat([]*input{
			text("for", "Customer's id", &terms.For).upTo(2048).required().
				hint("A DID, or an address like mailto:ana@example.com.").blamedFor("principal"),
			text("for_name", "Customer's name", &terms.ForName),
			purposesInput(&terms.Constraints.Purposes),
			text("to", "Only this partner may answer", &in.To).upTo(2048).hint("Its DID.").blamedFor("peer", "DID"),
			currencyInput(&limits.Currency),
		}, limitInputs(limits)),
		do: func(ctx context.Context) (outcome, error) {
			made, err := c.Invitations.Create(ctx, in)
			return at("invitations", made.ID), err
		},
	}
}

func purposesInput(into *[]tap.Purpose) *input {
	in := text("purposes", "Purposes", new(string)).hint("ISO 20022 codes, such as SUPP, SALA.").doubting(doubtPurposes)
	in.set = func(codes string) error {
		for _, code := range codesIn(codes) {
			var purpose tap.Purpose
			if err := purpose.UnmarshalText([]byte(code)); err != nil {
				return err
			}
			*into = append(*into, purpose)
		}
		return nil
	}
	return in
}

func (c *Console) revoke(i api.Invitation) *form {
	return &form{
		Button: "Revoke", Tone: danger, absent: i.State != api.InvitationOpen,
		do: func(ctx context.Context) (outcome, error) { return back(c.Invitations.Revoke(ctx, i.ID)) },
	}
}
