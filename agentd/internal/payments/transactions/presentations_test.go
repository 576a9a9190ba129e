package transactions

import (
	"testing"

	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/tap"
)

// Every caller checks the peer's trust first, so no request to a node reaches this second guard.
func TestNothingIsDisclosedToADoubtedPeer(t *testing.T) {
	const id = "did:web:peer.example"
	obstacle := func(to peers.Peer) error {
		to.ID, to.DID = "peer", id
		return Err(new(Service).disclose(nil, &record{}, to, tap.Payer))
	}
	Contains(t, obstacle(peers.Peer{Contested: true}), "revoked or contested")
	Contains(t, obstacle(peers.Peer{Line: []peers.Link{{DID: id, Revoked: true}}}), "revoked or contested")
	Contains(t, obstacle(peers.Peer{}), "names no originator") // A sound peer gets as far as the next check.
}
