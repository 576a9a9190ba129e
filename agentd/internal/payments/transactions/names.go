package transactions

import (
	"fmt"
	"slices"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/customers"
	"github.com/peeragent/agentd/protocols/tap"
)

// statedHashes returns the [tap.NameHash] of each name that the transaction itself states for a party.
func statedHashes(party tap.Party) (hashes []string) {
	if party.Name != "" {
		hashes = append(hashes, tap.NameHash(party.Name))
	}
	if party.NameHash != "" {
		hashes = append(hashes, strings.ToLower(party.NameHash))
	}
	return hashes
}

// presentedHashes returns, for each credential that another agent showed about the party on a
// side, the hashes of its names. One person has several, such as an alias and a local spelling.
func (r *record) presentedHashes(tx *state.Tx, side tap.Side) (all [][]string) {
	for _, p := range r.presentedData(tx) {
		if p.Direction != api.PresentationReceived || p.About != side || p.Problem != "" {
			continue
		}
		var hashes []string
		for _, name := range p.Names {
			hashes = append(hashes, tap.NameHash(name))
		}
		all = append(all, hashes)
	}
	return all
}

// misnamed says so if identity data names someone else than the transaction does for the party on a side.
func (r *record) misnamed(tx *state.Tx, side tap.Side) string {
	party, role := r.Party(side)
	for _, presented := range r.presentedHashes(tx, side) {
		if slices.ContainsFunc(statedHashes(party), func(stated string) bool { return !slices.Contains(presented, stated) }) {
			return fmt.Sprintf("the identity data presented for the %s has another name than the transaction states", role)
		}
	}
	return ""
}

// flagNames flags a presentation that contradicts the transaction.
func (r *record) flagNames(tx *state.Tx) {
	for _, side := range []tap.Side{tap.Payer, tap.Payee} {
		if doubt := r.misnamed(tx, side); doubt != "" {
			r.Common().FlagOnce(tx, doubt)
		}
	}
}

// flagLateName flags a name for this node's customer that is wrong, and came after it had authorized.
func (s *Service) flagLateName(tx *state.Tx, r *record) {
	if r.Role != api.Authorizer || !r.Inner.Facts.Authorized || r.actsFor() != tap.Payee {
		return
	}
	if _, doubt := s.customerOf(tx, r, tap.Payee); doubt != "" && !slices.Contains(r.Warnings, doubt) {
		r.Common().FlagOnce(tx, doubt)
	}
}

// customerOf returns the customer who is the party on a side, if there is one. Where a Transfer
// names no beneficiary, it is the one whose address it pays. doubt says which stated name is not theirs.
func (s *Service) customerOf(tx *state.Tx, r *record, side tap.Side) (customer customers.Customer, doubt string) {
	party, role := r.Party(side)
	customer, found := customers.Find(tx, party.ID)
	address := r.destination()
	if side == tap.Payee && address != "" && (party.ID == "" || tap.SameID(party.ID, address.Agent("").ID)) {
		customer, found = customers.ByAddress(tx, address)
	}
	if !found {
		return customers.Customer{}, ""
	}
	isTheirs := func(hash string) bool { return customer.HasNameHash(tx, hash) }
	isOthers := func(hash string) bool { return !isTheirs(hash) }
	namesOther := func(hashes []string) bool { return !slices.ContainsFunc(hashes, isTheirs) }
	switch {
	case slices.ContainsFunc(statedHashes(party), isOthers):
		doubt = fmt.Sprintf("the name or name hash stated for the %s does not match the customer's record", role)
	case slices.ContainsFunc(r.presentedHashes(tx, side), namesOther):
		doubt = fmt.Sprintf("the name presented for the %s does not match the customer's record", role)
	case side == tap.Payee && party.ID == "" && slices.ContainsFunc(statedHashes(r.Originator), isOthers):
		// By TAIP-12, a Transfer with no beneficiary is from someone who pays themselves.
		doubt = "it names no beneficiary, and the originator's name does not match the customer whose address it pays"
	}
	return customer, doubt
}

// warnOfOthersAddress tells the payee's operator if the address is that of a customer who is not the beneficiary.
func (r *record) warnOfOthersAddress(tx *state.Tx, address tap.Address) {
	owner, owned := customers.ByAddress(tx, address)
	named := r.Beneficiary.ID != "" && !tap.SameID(r.Beneficiary.ID, address.Agent("").ID)
	if address != "" && owned && named && !tap.SameID(owner.ID, r.Beneficiary.ID) {
		r.warn("the settlement address is a deposit address of another customer than the beneficiary")
	}
}

// warn adds a warning, unless it is there.
func (r *record) warn(warning string) {
	if warning != "" && !slices.Contains(r.Warnings, warning) {
		r.Warnings = append(r.Warnings, warning)
	}
}
