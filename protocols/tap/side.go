package tap

import (
	"slices"
)

// A Side is that of the party who pays, or of the one who is paid.
type Side string

// The sides.
const (
	Payer Side = "payer"
	Payee Side = "payee"
)

// Other returns the opposite side.
func (s Side) Other() Side {
	if s == Payer {
		return Payee
	}
	return Payer
}

// AskedSide returns the side of the agent that a transaction is sent to. A Payment,
// or anything on a connection, asks it to pay. A lone Transfer asks it to be paid.
func (t *Transaction) AskedSide(onConnection bool) Side {
	if onConnection || t.Kind == KindPayment {
		return Payer
	}
	return Payee
}

// Party returns the party on a side, and its name as a Cancel's "by" has it.
func (t *Transaction) Party(side Side) (party Party, name string) {
	switch {
	case side == Payer && t.Kind == KindPayment:
		return t.Originator, "customer"
	case side == Payer:
		return t.Originator, "originator"
	case t.Kind == KindPayment:
		return t.Beneficiary, "merchant"
	}
	return t.Beneficiary, "beneficiary"
}

// SideOf follows whom an agent acts for, through the transaction's agents, to a
// party or to an agent whose side known gives. It is "" if that leads to neither
// side, or to both.
func (t *Transaction) SideOf(agent Agent, known func(id string) Side) Side {
	var sides []Side
	ids := append([]string{agent.ID}, agent.For...)
	for i := 0; i < len(ids); i++ {
		id := ids[i]
		if side := known(id); side != "" {
			sides = append(sides, side)
			continue
		}
		for _, side := range []Side{Payer, Payee} {
			if party, _ := t.Party(side); party.ID != "" && SameID(party.ID, id) {
				sides = append(sides, side)
			}
		}
		if i > 0 {
			ids = append(ids, t.principals(id, ids)...)
		}
	}
	if sides = slices.Compact(sides); len(sides) != 1 {
		return ""
	}
	return sides[0]
}

// principals returns whom an agent acts for, apart from those that are seen.
func (t *Transaction) principals(id string, seen []string) (ids []string) {
	for _, agent := range t.NamedAgents {
		if !SameID(agent.ID, id) {
			continue
		}
		for _, principal := range agent.For {
			if len(seen)+len(ids) < 2*MaxAgents && !slices.Contains(seen, principal) {
				ids = append(ids, principal)
			}
		}
	}
	return ids
}
