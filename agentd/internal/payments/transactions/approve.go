package transactions

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/rates"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// Approve is this side's yes. It authorizes a transaction that waits for a person,
// gives the payee's address, or agrees to an open refund.
func (s *Service) Approve(ctx context.Context, id string, approval api.TransactionApproval) (api.Transaction, error) {
	return s.change(ctx, id, func(tx *state.Tx, r *record) error {
		t := r.Common()
		if err := s.Router.Undisputed(tx, t); err != nil {
			return err
		}
		payee := r.seats().Own == tap.Payee
		switch {
		case r.refund().State.Open():
			return s.approveRefund(tx, r, approval.Address)
		case r.Role == api.Requester && !payee && len(s.unmet(tx, r, settling)) == 0:
			return t.MayDecide()
		case !r.open():
			return t.Wrong("approve")
		}
		waivers := len(r.Waivers)
		if err := s.waive(ctx, tx, r, r.nextStep(), approval.WaivePolicies); err != nil {
			return err
		}
		onlyWaives := r.Role == api.Requester && r.Kind == tap.KindTransfer && approval.Address == "" && len(r.Waivers) > waivers
		switch {
		case onlyWaives:
			s.negotiate(tx, r)
		case payee && approval.Asset != "":
			return fault.Conflict("this node acts for the payee, and only the payer's side picks the asset")
		case approval.Asset != "" && r.SettlementAsset != "" && !approval.Asset.Same(r.SettlementAsset):
			return fault.Conflict("the payer's side has picked %s, and the first pick stands", r.SettlementAsset)
		case r.Role == api.Authorizer && r.State == tap.Pending:
			return s.approvePending(tx, r, approval)
		case payee:
			return s.approveAsPayee(tx, r, approval.Address)
		case approval.Address != "" && !approval.Address.Same(r.destination()):
			return errPayeeNames
		case r.Role == api.ThirdAgent && (!r.Agreed || (approval.Asset != "" && r.SettlementAsset == "")):
			if _, err := r.picked(tx, approval.Asset); err != nil {
				return err
			}
			r.Agreed = true
			s.say(tx, r, &tap.Reply{Kind: tap.KindAuthorize, Asset: approval.Asset}, threads.Memo{})
		}
		return nil
	})
}

var errPayeeNames = fault.Conflict("this node acts for the payer, and only the payee's side names the settlement address")

// approvePending checks the constraints again, which a person cannot override.
func (s *Service) approvePending(tx *state.Tx, r *record, approval api.TransactionApproval) error {
	if r.Expiry.Passed(tx.Now) {
		return fault.Conflict("cannot approve: the transaction is expired")
	}
	peer, _ := peers.Peek(tx, r.Inner.PeerID)
	if err := cmp.Or(s.Trust.Allows(tx, peer, aps.Transact), r.Common().Reconciled(tx)); err != nil {
		return err
	}
	c := s.findConnection(tx, r)
	if r.Parent != "" || c.Role == api.Requester {
		return fault.Conflict("cannot approve: this node approved no connection with the id that the transaction names")
	}
	if err := r.payerReconciled(tx); err != nil {
		return err
	}
	t, err := r.picked(tx, cmp.Or(approval.Asset, r.SettlementAsset))
	if err != nil {
		return err
	}
	v := choose(tx, t, c.Constraints)
	if c.ID != "" {
		v = s.judge(tx, t, &c, approval.Value)
		v.Checks = append(v.Checks, c.Constraints.CheckAddresses(approval.Address)...)
	} else {
		v.judgeCustomer(tx, r.payer(tx), c.Constraints, approval.Value)
	}
	if err := r.checkApproval(tx, c.Constraints, v, approval); err != nil {
		return err
	}
	if r.seats().Own == tap.Payee {
		_, doubt := s.customerOf(tx, r, tap.Payee)
		r.warn(doubt) // The record shows what the person accepted.
		r.warnOfOthersAddress(tx, approval.Address)
	}
	v.Checks.Add("review", true, "approved by "+tx.Actor, "")
	s.authorize(tx, r, c.Constraints, v, approval.Address)
	return nil
}

// picked returns the transaction with only the asset that the payer's side picked, if it did.
func (r *record) picked(tx *state.Tx, asset tap.Asset) (*tap.Transaction, error) {
	t := r.terms()
	i := slices.IndexFunc(t.SupportedAssets, func(p tap.Price) bool { return p.Asset().Same(asset) })
	switch {
	case asset == "" || asset.Same(t.Asset):
	case t.Asset == "" && i >= 0:
		t.SupportedAssets = t.SupportedAssets[i : i+1]
	case t.Asset == "" && t.SupportedAssets == nil:
		if _, priced := rates.In(tx, t.Currency)(asset.Canonical()); !priced && asset.Canonical() != string(t.Currency) {
			return nil, fault.Conflict("the Payment gives no price, and %s", noRate(tx, asset.Canonical(), t.Currency))
		}
		t.SupportedAssets = []tap.Price{{Unit: string(asset)}}
	default:
		return nil, fault.Invalid("the transaction cannot be settled in %s; `agentd tx show %s` lists what it can", asset, r.ID)
	}
	return t, nil
}

func (r *record) checkApproval(tx *state.Tx, constraints tap.Constraints, v verdict, approval api.TransactionApproval) error {
	_, open := r.listedAddress(constraints, v.asset())
	mayName := r.seats().Own == tap.Payee || constraints.AllowedSettlementAddresses != nil
	switch address := approval.Address; {
	case v.Checks.Reason() != "":
		return fault.Conflict("cannot approve: %s", v.Checks.Reason())
	case v.unvalued.unit != "" && approval.Value != "":
		return fault.Conflict("cannot check the customer's limits: %s", v.unvalued.words(tx))
	case v.unvalued.unit != "":
		return fault.Conflict("cannot check the limits: %s, or approve with --value", v.unvalued.words(tx))
	case v.unpriced() != "" && approval.Asset == "":
		return fault.Conflict("cannot approve: %s", v.unpriced())
	case address == "" && open != "":
		return fault.Conflict("cannot approve: %s", open)
	case address == "":
		return nil
	case !mayName && !slices.ContainsFunc(r.stated(), address.Same):
		return errPayeeNames
	case address.Fits(v.asset()) && r.contradicts(address):
		return r.standsAlready()
	}
	return checkFit(approval.Address, v.asset())
}

func (r *record) standsAlready() error {
	return fault.Conflict("the settlement address is %s, and the first one stands; to be paid elsewhere, reject the transaction", r.stated()[0])
}

// approveAsPayee sends the payee's address in an Authorize, unless the payer has had it.
func (s *Service) approveAsPayee(tx *state.Tx, r *record, given tap.Address) error {
	c, _ := connections.Peek(tx, r.Connection)
	if err := r.checkAddress(c.Constraints, given); err != nil {
		return err
	}
	address := given
	if r.Role != api.Requester || r.Kind == tap.KindPayment { // A requester's Transfer pays someone else.
		address = cmp.Or(given, s.ownAddress(tx, r, c.Constraints))
	}
	switch {
	case r.contradicts(address):
		return r.standsAlready()
	case r.Inner.PeerID == "":
		return fault.Conflict("nobody has answered the invitation yet")
	case address == "" && r.Role == api.Requester:
		return fault.Conflict("this node made the request, so only the peer can decide it; "+
			"to give the payee's address, run `agentd tx approve %s --address ADDRESS`", r.ID)
	case !r.Given || (address != "" && r.SettlementAddress == ""):
		s.give(tx, r, address)
	}
	return nil
}

// RequireAuthorization sends the other side a web page that its customer must visit first.
func (s *Service) RequireAuthorization(ctx context.Context, id string, in api.AuthorizationRequest) (api.Transaction, error) {
	return s.change(ctx, id, func(tx *state.Tx, r *record) error {
		switch {
		case !r.open():
			return r.Common().Wrong("require an authorization")
		case r.Inner.PeerID == "":
			return fault.Conflict("nobody has answered the invitation yet")
		case !access.SecureURL(in.URL):
			return fault.InvalidAt("url", "the page's URL must be https, or http on loopback, with no password")
		}
		expires := tx.Now.Add(cmp.Or(in.ExpiresIn.Duration, time.Hour)).Truncate(time.Second)
		r.Common().Send(tx, &tap.Reply{Kind: tap.KindAuthorizationRequired, AuthorizationURL: in.URL, URLExpires: tap.Time{Time: expires}})
		events.Append(tx, "transaction.authorization_required", r.ID, nil)
		return nil
	})
}

// nextStep returns what a person's approval lets this node do.
func (r *record) nextStep() step {
	switch {
	case r.Role == api.Authorizer && r.State == tap.Pending:
		return deciding
	case r.actsFor() == tap.Payee:
		return assenting
	}
	return settling
}
