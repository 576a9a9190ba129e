package transactions

import (
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/protocols/tap"
)

var bothSides = []tap.Side{tap.Payer, tap.Payee}

// partyOn returns the public part of the party on a side, and its name in the API.
func (r *record) partyOn(side tap.Side) (party *tap.Party, role string) {
	if side == tap.Payer {
		return &r.Originator, "originator"
	}
	return &r.Beneficiary, "beneficiary"
}

func (r *record) isMerchant(side tap.Side) bool {
	return r.Kind == tap.KindPayment && side == tap.Payee
}

// sealParties leaves only the public part of a new record's parties in the clear.
func (r *record) sealParties(tx *state.Tx) {
	for _, side := range bothSides {
		party, role := r.partyOn(side)
		*party = r.Common().SealParty(tx, role, *party, r.isMerchant(side))
	}
}

// fullParty returns the party on a side with its identity data, which no answer, event or log may show unasked.
func (r *record) fullParty(tx *state.Tx, side tap.Side) tap.Party {
	party, role := r.partyOn(side)
	return r.Common().WholeParty(tx, role, *party)
}

// doubts returns the warnings that the parties, the agents and the invoice give cause for.
func (r *record) doubts(agents []tap.Member) []string {
	var doubts []string
	for _, side := range bothSides {
		party, role := r.Party(side)
		doubts = append(doubts, threads.DoubtLEI(role, party.LEI)...)
	}
	for _, agent := range agents {
		doubts = append(doubts, threads.DoubtLEI("agent "+agent.ID, agent.LEI)...)
	}
	if doubt := r.wrongSums(); doubt != "" {
		doubts = append(doubts, doubt)
	}
	return doubts
}
