package trust

import (
	"cmp"
	"slices"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/protocols/aps"
)

// Brief says who a peer is to this node, by its latest assessment. claims are the
// names that the peer has given itself outside its handshake.
func Brief(tx *state.Tx, peer peers.Peer, claims ...string) api.PeerBrief {
	brief := api.PeerBrief{Trust: word(tx, peer), Label: peer.Label}
	for _, claim := range slices.Concat([]string{peer.Name}, claims) {
		brief.Claimed = cmp.Or(brief.Claimed, claim)
		if other := peer.Imitated(tx, claim); other != "" {
			brief.Claimed, brief.Borrows = claim, other
			break
		}
	}
	return brief
}

func word(tx *state.Tx, peer peers.Peer) string {
	switch {
	case Blocked(tx, peer) != nil:
		return api.TrustBlocked
	case peer.Plain:
		return api.TrustPlain
	case peer.Ours.Grants(aps.Transact):
		return api.TrustTrusted
	case peer.Vouched():
		return api.TrustLimited
	}
	return api.TrustUntrusted
}
