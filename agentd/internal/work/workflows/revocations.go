package workflows

import (
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/protocols/aps"
)

// Revocations are kept for good, like the receipts that they bear on.
const revocations state.Table[aps.Signed[aps.TokenRevocation]] = "token_revocations" // the token's hash

// KeepRevocation stores a verified revocation.
func KeepRevocation(tx *state.Tx, revocation aps.Signed[aps.TokenRevocation]) {
	revocations.Put(tx, revocation.Claims.Token, revocation)
}

// Revoked reports whether a revocation of a token is stored.
func Revoked(tx *state.Tx, token aps.Signed[aps.Token]) bool {
	return revocations.Has(tx, token.Hash())
}

func revocationsOf(tx *state.Tx, tokens []aps.Signed[aps.Token]) (found []aps.Signed[aps.TokenRevocation]) {
	for _, token := range tokens {
		if revocation, ok := revocations.Get(tx, token.Hash()); ok {
			found = append(found, revocation)
		}
	}
	return found
}
