package trust

import "github.com/peeragent/agentd/agentd/internal/base/state"

// Assessed reports whether the operator or an issuer has ever vouched for a
// peer here, whether or not that still counts.
func Assessed(tx *state.Tx, peerID string) bool {
	return len(attestations.Keys(tx, state.Prefix(peerID), 1)) > 0
}
