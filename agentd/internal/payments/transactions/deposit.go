package transactions

import (
	"fmt"
	"slices"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// receiveAlone takes a request with no connection. A deposit that a customer accepts is
// authorized once every policy is met, and anything else waits for a person.
func (s *Service) receiveAlone(tx *state.Tx, r *record) {
	obstacle := s.undepositable(tx, r)
	if obstacle == "" && r.Common().Held(tx) {
		r.postpone(tx)
		return
	}
	if r.unvouched() {
		r.Reason = "waits for a person: " + noConnection
		return
	}
	r.Retry = true
	if r.Reason = waitsFor(obstacle, s.heldByPolicy(tx, r)); r.Reason == "" {
		v := choose(tx, r.terms(), tap.Constraints{})
		v.Checks.Add("deposit", true, "the beneficiary is a customer who accepts deposits", "")
		s.authorize(tx, r, tap.Constraints{}, v, "")
	}
}

const noConnection = "it has no connection"

// undepositable says why a request with no connection needs a person, or is "".
func (s *Service) undepositable(tx *state.Tx, r *record) string {
	if r.Kind != tap.KindTransfer || r.seats().Own != tap.Payee || r.Invitation != "" {
		return noConnection
	}
	customer, doubt := s.customerOf(tx, r, tap.Payee)
	peer, _ := peers.Peek(tx, r.Inner.PeerID)
	isTheirs := func(address tap.Address) bool { return slices.ContainsFunc(customer.Addresses, address.Same) }
	isOthers := func(address tap.Address) bool { return !isTheirs(address) }
	switch {
	case !customer.AcceptDeposits:
		return noConnection
	case !s.Trust.Trusts(tx, peer, aps.Transact):
		return fmt.Sprintf("deposits pass by themselves only from a trusted peer; see `agentd peer trust %s --for transact`", peer.DID)
	case doubt != "":
		return doubt
	case slices.ContainsFunc(r.stated(), isOthers):
		return "the payer names an address that is not one of the customer's"
	case !isTheirs(s.ownAddress(tx, r, tap.Constraints{})):
		return "the customer has no deposit address for the asset"
	}
	return s.review(tx, r.terms(), &connections.Connection{})
}

// lackingBeneficiary says why the node cannot vouch for the beneficiary, or is "".
func (s *Service) lackingBeneficiary(tx *state.Tx, r *record) string {
	customer, doubt := s.customerOf(tx, r, tap.Payee)
	if customer.ID == "" {
		return "the beneficiary is not among this node's customers"
	}
	return doubt
}

// ownAddresses returns where this node can have the payee paid: the customer's addresses, and then its own.
func (s *Service) ownAddresses(tx *state.Tx, r *record) []tap.Address {
	customer, _ := s.customerOf(tx, r, tap.Payee)
	return slices.Concat(customer.Addresses, s.SettlementAddresses)
}
