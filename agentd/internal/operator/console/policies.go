package console

import (
	"context"
	"net/http"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/payments/policies"
)

func (c *Console) policies() policies.Service { return policies.Service{DB: c.Events.DB} }

func (c *Console) listPolicies(r *http.Request) (api.Page[api.Policy], error) {
	return c.policies().List(r.Context(), api.Paging{})
}

func (c *Console) policyActions() []action {
	return []action{
		on("policies", access.Admin, "policies", "The policy is added.", pathID, c.addPolicy),
		on("policies/{id}/remove", access.Admin, "policies", "The policy is removed.", pathID, c.removePolicy),
	}
}

func (c *Console) addPolicy(string) *form {
	var in api.Policy
	return &form{
		Fold: "Add a policy", Button: "Add the policy", Tone: primary,
		Inputs: []*input{
			choice("kind", "Require", &in.Kind,
				option{"presentation", "Identity data"}, option{"purpose", "A purpose code"},
				option{"authorization", "An authorization"}, option{"relationship", "Proof of whose address it is"},
			).required(),
			amount("amount", "Only above", &in.Above.Amount),
			currencyInput(&in.Above.Currency),
			choice("about", "Identity data about", &in.About,
				option{"", "The partner's customer"}, option{"originator", "The payer"}, option{"beneficiary", "The payee"},
			).blamedFor("about a party"),
			text("from", "Authorization from", &in.From).upTo(2048).hint("An agent's DID, if not the partner.").blamedFor("agent", "DID"),
			reason(&in.Reason).upTo(256),
		},
		do: func(ctx context.Context) (outcome, error) { return back(c.policies().Add(ctx, in)) },
	}
}

func (c *Console) removePolicy(id string) *form {
	return &form{
		Fold: "Remove", Button: "Remove the policy", Tone: danger, Note: "What it alone holds up then goes on.",
		do: func(ctx context.Context) (outcome, error) { return back(c.policies().Remove(ctx, id)) },
	}
}
