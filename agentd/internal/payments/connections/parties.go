package connections

import (
	"fmt"
	"slices"

	"github.com/peeragent/agentd/agentd/internal/base/state"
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
