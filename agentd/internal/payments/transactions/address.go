package transactions

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/protocols/tap"
)

func addressMissing(id string) string {
	return "the settlement address is missing, so the payer cannot pay yet; " +
		"give it with `agentd tx approve " + id + " --address ADDRESS`, unless another agent will"
}

// asset returns what the transaction settles in, or "" while that is yet to be picked.
func (r *record) asset() tap.Asset {
	if r.Asset == "" && r.SettlementAsset == "" && len(r.SupportedAssets) == 1 {
		return r.SupportedAssets[0].Asset()
	}
	return cmp.Or(r.Asset, r.SettlementAsset)
}

// stated returns the addresses that stand for the asset: the one that a reply gave,
// and those of the request, which no later change of agents takes back.
func (r *record) stated() []tap.Address {
	request := r.Transaction.Transaction
	request.NamedAgents = r.Inner.First
	return slices.DeleteFunc(append([]tap.Address{r.SettlementAddress}, request.Addresses()...), func(a tap.Address) bool {
		return a == "" || !a.Fits(r.asset())
	})
}

// destination returns where the transaction is to be paid, or was, if that is known.
func (r *record) destination() tap.Address {
	stated := r.stated()
	switch {
	case r.PaidTo != "" && r.Common().Now() != tap.Pending && r.Common().Now() != tap.Authorized:
		return r.PaidTo
	case r.Inner.Facts.Settled && r.SettlementAddress != "":
		return r.SettlementAddress
	case len(stated) == 0, len(stated) > 1 && r.asset() == "" && r.SettlementAddress == "":
		return ""
	}
	return stated[0]
}

// contradicts reports whether an address is not one that stands, where some do.
func (r *record) contradicts(address tap.Address) bool {
	stated := r.stated()
	return address != "" && len(stated) > 0 && !slices.ContainsFunc(stated, address.Same)
}

// name takes an address from a reply. The first stands, and only the payee's side names it.
func (r *record) name(tx *state.Tx, address tap.Address, entitled bool) {
	t := r.Common()
	switch {
	case address == "" || r.Erased:
	case r.contradicts(address):
		t.Flag(tx, fmt.Sprintf("another settlement address was named, %s; the first stands", address))
	case !address.Fits(r.asset()):
		t.Flag(tx, fmt.Sprintf("the settlement address %s does not fit the asset, and was not taken", address))
	case !entitled && len(r.stated()) == 0:
		t.Flag(tx, fmt.Sprintf("the settlement address %s was not named by the payee's side, and was not taken", address))
	case entitled && (r.SettlementAddress == "" || !r.SettlementAddress.Fits(r.asset())):
		r.SettlementAddress = address
	}
}

// checkAddress fails unless this node's operator can use an address for the transaction.
func (r *record) checkAddress(constraints tap.Constraints, address tap.Address) error {
	if address == "" {
		return nil
	}
	if err := checkFit(address, r.asset()); err != nil {
		return err
	}
	fits := func(p tap.Price) bool { return address.Fits(p.Asset()) }
	if r.asset() == "" && r.SupportedAssets != nil && !slices.ContainsFunc(r.SupportedAssets, fits) {
		return fault.Invalid("the address %s can receive none of the assets that the Payment supports", address)
	}
	if forbidden := constraints.CheckAddresses(address).Reason(); forbidden != "" {
		return fault.Conflict("%s", forbidden)
	}
	return nil
}

func checkFit(address tap.Address, asset tap.Asset) error {
	switch {
	case address == "" || address.Fits(asset):
		return nil
	case asset.IsFiat():
		return fault.Invalid("the address %s cannot receive %s; give a payto URI", address, asset)
	}
	return fault.Invalid("the address %s is not on the asset's chain, %s", address, asset.Chain())
}

// ownAddress returns the address that this node gives for the payee: the one that
// stands, or else the customer's or the operator's for the asset's chain.
func (s *Service) ownAddress(tx *state.Tx, r *record, constraints tap.Constraints) tap.Address {
	if stated := r.stated(); len(stated) == 1 || (len(stated) > 1 && r.asset() != "") {
		return stated[0]
	}
	return s.configuredAddress(tx, r, constraints)
}

func (s *Service) configuredAddress(tx *state.Tx, r *record, constraints tap.Constraints) tap.Address {
	asset := r.asset()
	if asset == "" && len(r.SupportedAssets) == 0 {
		asset = tap.Price{Unit: string(r.Currency)}.Asset()
	}
	for _, address := range s.ownAddresses(tx, r) {
		fits := address.Chain() == asset.Chain() || (asset.IsFiat() && address.IsBank())
		if asset != "" && fits && constraints.CheckAddresses(address).Reason() == "" {
			return address
		}
	}
	return ""
}

// doubtAddress warns the payee's operator of a request whose address is not the one that this node would give.
func (s *Service) doubtAddress(tx *state.Tx, r *record) {
	if r.seats().Own == tap.Payee {
		r.warnOfOthersAddress(tx, r.destination())
	}
	own, stated := s.configuredAddress(tx, r, tap.Constraints{}), r.stated()
	if r.seats().Own == tap.Payee && own != "" && len(stated) > 0 && !slices.ContainsFunc(s.ownAddresses(tx, r), stated[0].Same) {
		r.Warnings = append(r.Warnings, fmt.Sprintf("the payer names the address %s, which is not in transactions.settlement_addresses "+
			"or the customer's record; approve only if it is yours", stated[0]))
	}
}

// listedAddress is for the payer's side, under a connection that lists addresses. The
// destination may then not stay open: the node names the one that fits, or else says why it cannot.
func (r *record) listedAddress(constraints tap.Constraints, asset tap.Asset) (address tap.Address, open string) {
	fits := func(a tap.Address) bool { return a != "" && a.Fits(asset) }
	if constraints.AllowedSettlementAddresses == nil || slices.ContainsFunc(r.stated(), fits) {
		return "", ""
	}
	listed := slices.DeleteFunc(slices.Clone(constraints.AllowedSettlementAddresses), func(a tap.Address) bool { return !fits(a) })
	if len(listed) == 1 {
		return listed[0], ""
	}
	return "", "it names no settlement address, and the connection pays only listed ones; approve it with --address"
}

// give sends an Authorize for the payee that decides nothing, with its address if there is one.
func (s *Service) give(tx *state.Tx, r *record, address tap.Address) {
	r.Given = true
	events.Append(tx, "transaction.payee_authorized", r.ID, nil)
	s.say(tx, r, &tap.Reply{Kind: tap.KindAuthorize, Address: address}, threads.Memo{})
}

// offerAddress has a merchant's node give its address by itself, once the asset is known.
// On a connection, an address that the Payment states is not said again.
func (s *Service) offerAddress(tx *state.Tx, r *record) {
	if r.Role != api.Requester || r.Kind != tap.KindPayment || r.Given || r.Erased {
		return
	}
	c, _ := connections.Peek(tx, r.Connection)
	address, now := s.ownAddress(tx, r, c.Constraints), r.Common().Now()
	news := r.destination() == "" && (now == tap.Authorized || (now == tap.Pending && r.Asset != ""))
	expected := r.Connection == "" && now == tap.Authorized
	if address != "" && (news || expected) && len(s.unmet(tx, r, assenting)) == 0 {
		s.give(tx, r, address)
	}
}
