package console

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/operator/admin"
	"github.com/peeragent/agentd/protocols/tap"
)

func (c *Console) transaction(r *http.Request) (api.Transaction, error) {
	t, err := c.Transactions.Get(r.Context(), r.PathValue("id"), 0)
	return redacted(r, t), err
}

func (c *Console) transactionActions() []action {
	const page = "transactions/{id}"
	act := func(verb string, scope access.Scope, done string, build func(api.Transaction) *form) action {
		return on(page+"/"+verb, scope, page, done, c.transaction, build)
	}
	// These forms name their own scope, since a key may send on one connection only.
	sending := func(verb, done string, build func(api.Transaction) *form) action {
		return act(verb, access.Read, done, func(t api.Transaction) *form {
			f := build(t).onTransaction(t)
			f.needs = admin.SendScope(t)
			return f
		})
	}
	return []action{
		act("approve", access.Decide, "Your approval is recorded.", c.approveTransaction),
		act("reject", access.Decide, "Your refusal is recorded.", c.rejectTransaction),
		act("clear-flags", access.Decide, "The flags are cleared.", c.clearTransactionFlags),
		act("release", access.Decide, "The reservation is released.", c.release),
		act("present", access.Identity, "The identity data is presented.", c.present),
		act("identity", access.Identity, "", c.transactionIdentity),
		sending("settle", "The settlement is recorded.", c.settle),
		sending("revert", "The refund is requested.", c.revert),
		sending("cancel", "The transaction is cancelled.", c.cancelTransaction),
	}
}

func isOpen(t api.Transaction) bool       { return t.State == tap.Pending || t.State == tap.Authorized }
func refundIsOpen(t api.Transaction) bool { return t.Refund != nil && t.Refund.State.Open() }

// asksForRefund reports whether a refund waits for this node to agree.
func asksForRefund(t api.Transaction) bool {
	if t.Refund == nil || t.Refund.State != tap.RefundRequested {
		return false
	}
	return t.Refund.RequestedBy != t.Side || t.Role == api.ThirdAgent
}

func ownPolicyUnmet(t api.Transaction) bool {
	return slices.ContainsFunc(t.Policies, func(p api.Requirement) bool { return p.Own && p.State == api.RequirementUnmet })
}

// askersOf returns the agents that still want identity data from this node.
func askersOf(t api.Transaction) (askers []option) {
	for _, p := range t.Policies {
		asker := option{p.Agent, brief(p.Agent)}
		wanted := !p.Own && p.State == api.RequirementUnmet && p.Policy.Kind() == tap.RequirePresentation
		if wanted && !slices.Contains(askers, asker) {
			askers = append(askers, asker)
		}
	}
	return askers
}

func addressInput(label string, into *tap.Address) *input {
	return parsed("address", label, into).blamedFor("address")
}

func waiver(into *bool) *input {
	return check("waive", "Waive this node's unmet policies", into).blamedFor("waive")
}

// approveTransaction offers what an approval can mean in the transaction's state. The service has the last word.
func (c *Console) approveTransaction(t api.Transaction) *form {
	var in api.TransactionApproval
	f := &form{Button: "Approve", Tone: primary, do: func(ctx context.Context) (outcome, error) {
		return back(c.Transactions.Approve(ctx, t.ID, in))
	}}
	lacksAddress := isOpen(t) && t.SettlementAddress == "" && t.Peer != ""
	decides := t.State == tap.Pending && t.Role != api.Requester
	switch {
	case asksForRefund(t):
		f.Button = "Agree to the refund"
		f.add(true, addressInput("Pay it to another address", &in.Address))
	case decides:
		picks := t.Side == tap.Payer && t.Asset == "" && t.SettlementAsset == ""
		unvalued := t.Connection != "" && t.Decision != nil && t.Decision.Valuation == nil
		f.add(picks, assetChoice(t, &in.Asset))
		f.add(lacksAddress && t.Side == tap.Payee, addressInput("Payee's address", &in.Address))
		f.add(lacksAddress && t.Side != tap.Payee && strings.Contains(t.Reason, "address"),
			addressInput("Payee's address", &in.Address).hint("One of those that the connection lists."))
		f.add(unvalued, amount("value", "Value in the limits' currency", &in.Value).blamedFor("--value"))
	case lacksAddress && t.Side == tap.Payee:
		f.Button = "Give the address"
		f.add(true, addressInput("Payee's address", &in.Address).required())
	case isOpen(t) && ownPolicyUnmet(t):
		f.Button = "Go on"
	default:
		f.absent = true
	}
	f.add(isOpen(t) && ownPolicyUnmet(t), waiver(&in.WaivePolicies))
	return f.onTransaction(t)
}

func assetChoice(t api.Transaction, into *tap.Asset) *input {
	if t.SupportedAssets == nil {
		in := text("asset", "Asset to pay in", into).hint("Its CAIP-19 id, or a currency.").blamedFor("asset")
		in.set = func(unit string) error { return into.UnmarshalText([]byte(tap.Price{Unit: unit}.Asset())) }
		return in
	}
	options := []option{{"", "The first that is allowed"}}
	for _, price := range t.SupportedAssets {
		options = append(options, option{string(price.Asset()), price.Unit})
	}
	return choice("asset", "Asset to pay in", into, options...).blamedFor("asset")
}

func (c *Console) rejectTransaction(t api.Transaction) *form {
	var in api.Reason
	f := &form{Fold: "Reject", Button: "Reject", Tone: danger, Inputs: []*input{reason(&in.Reason)}}
	f.do = func(ctx context.Context) (outcome, error) { return back(c.Transactions.Reject(ctx, t.ID, in)) }
	if refundIsOpen(t) {
		f.Fold, f.Button = "Refuse the refund", "Refuse the refund"
	} else {
		f.absent = t.State != tap.Pending || t.Role == api.Requester
	}
	return f.onTransaction(t)
}

func (c *Console) cancelTransaction(t api.Transaction) *form {
	var in api.Reason
	return &form{
		Fold: "Cancel", Button: "Cancel the transaction", Tone: danger, Inputs: []*input{reason(&in.Reason)},
		absent: !isOpen(t) || (t.State == tap.Pending && t.Role != api.Requester),
		do:     func(ctx context.Context) (outcome, error) { return back(c.Transactions.Cancel(ctx, t.ID, in)) },
	}
}

func (c *Console) settle(t api.Transaction) *form {
	var in api.Settlement
	f := &form{
		Fold: "Settle", Button: "Record the settlement", Tone: primary, Note: "Pay first. This only tells the partner that it is paid.",
		Inputs: []*input{
			parsed("settlement_id", "Settlement id", &in.SettlementID).required().blamedFor("settlement id").
				hint("The payment on its chain, as in eip155:1:tx/0x3e…, or the bank's reference."),
			amount("amount", "Amount paid", &in.Amount).hint("Only if less than all.").blamedFor("more than", "must match"),
		},
		absent: t.State != tap.Authorized && !refundIsOpen(t),
		do:     func(ctx context.Context) (outcome, error) { return back(c.Transactions.Settle(ctx, t.ID, in)) },
	}
	if refundIsOpen(t) {
		f.Fold = "Settle the refund"
	}
	f.add(t.SettlementAddress == "" && !refundIsOpen(t), addressInput("Address paid", &in.Address))
	f.add(ownPolicyUnmet(t) && !refundIsOpen(t), waiver(&in.WaivePolicies))
	return f
}

func (c *Console) revert(t api.Transaction) *form {
	var in api.Reversal
	return &form{
		Fold: "Refund", Button: "Request the refund", Tone: primary,
		Inputs: []*input{addressInput("Address to pay it back to", &in.Address).required(), reason(&in.Reason).required()},
		absent: t.State != tap.Settled || t.Role == api.ThirdAgent,
		do:     func(ctx context.Context) (outcome, error) { return back(c.Transactions.Revert(ctx, t.ID, in)) },
	}
}

func (c *Console) release(t api.Transaction) *form {
	ended := !isOpen(t) && t.State != tap.Settled
	f := &form{
		Fold: "Release the reservation", Button: "Release", Tone: danger,
		Note:   "The amount still counts against the limits. Release it only if you know that it is not spent.",
		absent: t.Role != api.Authorizer || !ended || t.Reserved.IsZero() || refundIsOpen(t),
		do:     func(ctx context.Context) (outcome, error) { return back(c.Transactions.Release(ctx, t.ID)) },
	}
	return f.onTransaction(t)
}

func (c *Console) clearTransactionFlags(t api.Transaction) *form {
	f := &form{Button: "Clear the flags", absent: len(t.Flags) == 0}
	f.do = func(ctx context.Context) (outcome, error) { return back(c.Transactions.ClearFlags(ctx, t.ID, "")) }
	return f.onTransaction(t)
}

func (c *Console) present(t api.Transaction) *form {
	var in api.PresentationRequest
	askers := askersOf(t)
	f := &form{
		Button: "Present identity data", Tone: primary, Note: "This sends the customer's identity data to the agent that asked.",
		absent: len(askers) == 0 || !isOpen(t),
		do:     func(ctx context.Context) (outcome, error) { return back(c.Transactions.Present(ctx, t.ID, in)) },
	}
	f.add(len(askers) > 1, choice("to", "To", &in.To, askers...).upTo(8192))
	return f.onTransaction(t)
}

func (c *Console) transactionIdentity(t api.Transaction) *form {
	return &form{
		Fold: "Identity data", Button: "Read identity data", Note: "The audit log records that you read it.",
		absent: len(t.Presentations) == 0 && len(t.WithheldMembers) == 0,
		do: func(ctx context.Context) (outcome, error) {
			identity, err := c.Transactions.Identity(ctx, t.ID)
			return outcome{template: "transaction-identity", title: "Identity data", secret: identity}, err
		},
	}
}
