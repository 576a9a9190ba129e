package connections

import (
	"fmt"
	"slices"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
)

// The roles of a connection's parties.
const (
	roleRequester = "requester"
	rolePrincipal = "principal"
)

// sealParties leaves only the public part of a new connection's parties in the clear.
func (c *Connection) sealParties(tx *state.Tx) {
	t := c.Common()
	c.Requester = t.SealParty(tx, roleRequester, c.Requester, false)
	c.Principal = t.SealParty(tx, rolePrincipal, c.Principal, false)
	allowed := slices.Clone(c.Constraints.AllowedBeneficiaries)
	for i, party := range allowed {
		allowed[i] = t.SealParty(tx, fmt.Sprintf("allowedBeneficiaries[%d]", i), party, false)
	}
	c.Constraints.AllowedBeneficiaries = allowed
}

// updateParty adds to the requester or the principal.
func (c *Connection) updateParty(tx *state.Tx, h threads.Hearing) error {
	t := c.Common()
	slot, err := threads.SlotFor(h.Reply,
		threads.PartySlot{Role: roleRequester, Party: &c.Requester}, threads.PartySlot{Role: rolePrincipal, Party: &c.Principal})
	if err == nil {
		err = t.CheckPartyUpdate(tx, slot, h.Party)
	}
	if err != nil {
		return wire.Invalid(err)
	}
	t.AddToParty(tx, slot, h.Message, h.Party, false)
	return nil
}

// partyWarnings returns the node's doubts about the parties' LEIs.
func (c *Connection) partyWarnings() []string {
	warnings := slices.Concat(threads.DoubtLEI(roleRequester, c.Requester.LEI), threads.DoubtLEI(rolePrincipal, c.Principal.LEI))
	for _, party := range c.Constraints.AllowedBeneficiaries {
		warnings = append(warnings, threads.DoubtLEI("beneficiary", party.LEI)...)
	}
	return warnings
}
