package tap

import (
	"fmt"
	"slices"
	"strings"

	"github.com/peeragent/agentd/didcomm"
)

// The roles of the agents that stand for a transaction's addresses.
const (
	RoleSettlementAddress = "SettlementAddress"
	RoleSourceAddress     = "SourceAddress"
)

// SideNamed returns the side of the party or address that TAP calls by a name, or "".
func SideNamed(name string) Side {
	switch strings.ToLower(name) {
	case "originator", "customer", "sourceaddress":
		return Payer
	case "beneficiary", "merchant", "settlementaddress":
		return Payee
	}
	return ""
}

// HasRole reports whether a list of roles has one, in any case.
func HasRole(roles Strings, role string) bool {
	return slices.ContainsFunc(roles, func(listed string) bool { return strings.EqualFold(listed, role) })
}

// An Addressee is an agent as a policy can name it.
type Addressee struct {
	// IDs are its DIDs, present and past.
	IDs   []string
	Roles Strings
	// Sides are those that it acts for.
	Sides []Side
}

// Asks reports whether an agent of t is among those that must meet the policy.
func (p Policy) Asks(t *Transaction, agent Addressee) bool {
	if len(p.From)+len(p.FromRole)+len(p.FromAgent) == 0 {
		return true
	}
	isAgent := func(id string) bool {
		return slices.ContainsFunc(agent.IDs, func(own string) bool { return SameID(own, id) })
	}
	for _, name := range slices.Concat(p.From, p.FromRole, p.FromAgent) {
		actsFor := slices.Contains(agent.Sides, SideNamed(name))
		for _, side := range t.sidesOf(name) {
			actsFor = actsFor || slices.Contains(agent.Sides, side)
		}
		if actsFor || isAgent(name) || HasRole(agent.Roles, name) {
			return true
		}
	}
	return false
}

// sidesOf returns the sides on which an id is the party. One who pays themselves is on both.
func (t *Transaction) sidesOf(id string) (sides []Side) {
	for _, side := range []Side{Payer, Payee} {
		if party, _ := t.Party(side); party.ID != "" && SameID(party.ID, id) {
			sides = append(sides, side)
		}
	}
	return sides
}

// Subjects returns the parties that a RequirePresentation is about, by their sides. If it
// names none, it is about the one on own, the side of the agent that is asked. ok is false
// if it is also about something that is no party of t.
func (p Policy) Subjects(t *Transaction, own Side) (sides []Side, ok bool) {
	if len(p.About)+len(p.AboutParty)+len(p.AboutAgent) == 0 {
		return []Side{own}, true
	}
	ok = len(p.AboutAgent) == 0
	for _, name := range slices.Concat(p.About, p.AboutParty) {
		side := SideNamed(name)
		if named := t.sidesOf(name); slices.Contains(named, own) {
			side = own
		} else if len(named) > 0 {
			side = named[0]
		}
		if side == "" {
			ok = false
		} else if !slices.Contains(sides, side) {
			sides = append(sides, side)
		}
	}
	return sides, ok
}

// LackingPurpose says what t lacks to meet a RequirePurpose, or is "". By TAIP-13,
// one that lists nothing requires both codes.
func (p Policy) LackingPurpose(t *Transaction) string {
	fields := p.Fields
	if len(fields)+len(p.Codes) == 0 {
		fields = Strings{"purpose", "categoryPurpose"}
	}
	for _, field := range fields {
		switch {
		case field == "purpose" && t.Purpose == "":
			return "the transaction states no purpose"
		case field == "categoryPurpose" && t.CategoryPurpose == "":
			return "the transaction states no category purpose"
		case field != "purpose" && field != "categoryPurpose":
			return fmt.Sprintf("%.40q is no kind of purpose code", field)
		}
	}
	listed := func(code Purpose) bool { return code != "" && slices.Contains(p.Codes, string(code)) }
	if len(p.Codes) > 0 && !listed(t.Purpose) && !listed(t.CategoryPurpose) {
		return fmt.Sprintf("the transaction states none of the purposes %.80s", list(p.Codes))
	}
	return ""
}

// ProofNonce returns the nonce that the proof in a ConfirmRelationship signed, if it has one.
func ProofNonce(m *didcomm.Message) Nonce {
	proof, _ := cacaoOf(m)
	return proof.Payload.Nonce
}
