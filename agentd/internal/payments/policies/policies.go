// Package policies is the operator's list of what this node requires of a
// transaction before it goes on (TAIP-7).
package policies

import (
	"context"
	"slices"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/base/timers"
	"github.com/peeragent/agentd/agentd/internal/payments/rates"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/protocols/tap"
)

// The list is one record, since every transaction reads all of it.
var table = state.NewMemo[[]api.Policy]("policies")

const (
	listKey = "all"
	most    = 16
)

// Applying returns the policies that apply to a transaction. One with a threshold
// applies unless the rates show that the transaction is worth no more than that.
func Applying(tx *state.Tx, t *tap.Transaction) (applying []api.Policy) {
	all, _ := table.Peek(tx, listKey)
	for _, policy := range all {
		if policy.Above.Amount == "" || mayExceed(tx, t, policy.Above) {
			applying = append(applying, policy)
		}
	}
	return applying
}

// mayExceed values a Payment in each asset that could settle it, since none may be picked yet.
func mayExceed(tx *state.Tx, t *tap.Transaction, threshold tap.Money) bool {
	exceeds := func(t *tap.Transaction) bool {
		valuation, missing := tap.Constraints{}.Value(t, threshold.Currency, rates.In(tx, threshold.Currency))
		return missing != "" || valuation.Value.GreaterThan(threshold.Amount.Decimal())
	}
	return exceeds(t) || slices.ContainsFunc(t.SupportedAssets, func(price tap.Price) bool {
		priced := *t
		priced.SupportedAssets = []tap.Price{price}
		return exceeds(&priced)
	})
}

// A Service lets the operator keep the list.
type Service struct{ DB *state.DB }

// Add records a policy. Adding the same one again returns the first.
func (s Service) Add(ctx context.Context, policy api.Policy) (api.Policy, error) {
	if err := check(policy); err != nil {
		return api.Policy{}, err
	}
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.Policy, error) {
		all, _ := table.Get(tx, listKey)
		for _, old := range all {
			policy.ID, policy.Created = old.ID, old.Created
			if policy == old {
				return old, nil
			}
		}
		if len(all) == most {
			return api.Policy{}, fault.Conflict("a node may have %d policies; see `agentd policy list`", most)
		}
		policy.ID, policy.Created = state.NewID(), tx.Now
		table.Put(tx, listKey, append(all, policy))
		changed(tx, "policy.added", policy)
		return policy, nil
	})
}

func check(p api.Policy) error {
	switch {
	case (p.Above.Amount == "") != (p.Above.Currency == ""):
		return fault.Invalid("a policy's threshold needs both an amount and a currency")
	case p.Kind != api.PolicyPresentation && (p.About != "" || p.Definition != ""):
		return fault.Invalid("only a presentation is about a party, or has a definition")
	case p.Kind != api.PolicyAuthorization && p.From != "":
		return fault.InvalidAt("from", "only an authorization can be required from another agent than the peer")
	case p.From != "" && did.Validate(p.From) != nil:
		return fault.InvalidMember("from", "must be a DID; %.80q is not the DID of an agent", p.From)
	case p.Definition != "" && !access.SecureURL(p.Definition):
		return fault.InvalidMember("definition", "must be an https URL")
	}
	return nil
}

// Remove ends a policy.
func (s Service) Remove(ctx context.Context, id string) (api.Policy, error) {
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.Policy, error) {
		all, _ := table.Get(tx, listKey)
		id, err := fullID(all, id)
		if err != nil {
			return api.Policy{}, err
		}
		i := slices.IndexFunc(all, func(p api.Policy) bool { return p.ID == id })
		if i < 0 {
			return api.Policy{}, fault.NotFound("policy", id, "policy list")
		}
		policy := all[i]
		table.Put(tx, listKey, slices.Delete(all, i, i+1))
		changed(tx, "policy.removed", policy)
		return policy, nil
	})
}

func fullID(all []api.Policy, text string) (string, error) {
	var ids []string
	kinds := map[string]string{}
	for _, p := range all {
		if state.Shortens(text, p.ID) {
			ids, kinds[p.ID] = append(ids, p.ID), string(p.Kind)
		}
	}
	return state.OneID("policy", text, ids, func(id string) string { return kinds[id] })
}

func changed(tx *state.Tx, event string, p api.Policy) {
	data := events.Data{"kind": string(p.Kind)}
	if p.Above.Amount != "" {
		data["above"], data["currency"] = string(p.Above.Amount), string(p.Above.Currency)
	}
	events.Append(tx, event, p.ID, data)
	timers.Reconsider(tx)
}

// List returns the policies, oldest first. They fit on one page.
func (s Service) List(ctx context.Context, _ api.Paging) (api.Page[api.Policy], error) {
	return state.Read(ctx, s.DB, func(tx *state.Tx) (api.Page[api.Policy], error) {
		all, _ := table.Get(tx, listKey)
		return api.Page[api.Policy]{Items: append([]api.Policy{}, all...)}, nil
	})
}
