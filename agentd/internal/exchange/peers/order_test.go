package peers_test

import (
	"testing"

	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/didcomm/did"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestNodesPreferTheWebsocketWhateverTheDocumentsOrder(t *testing.T) {
	const post, socket = "https://a.example/didcomm", "wss://a.example/didcomm"
	first := func(peer peers.Peer, a, b string) string {
		return peer.InPreferredOrder([]did.Endpoint{{URI: a}, {URI: b}})[0].URI
	}
	Equal(t, first(peers.Peer{}, post, socket), socket)
	Equal(t, first(peers.Peer{}, socket, post), socket)
	Equal(t, first(peers.Peer{Endpoints: []string{socket, post}}, post, socket), socket)
	Equal(t, first(peers.Peer{Endpoints: []string{post, socket}}, post, socket), post)
	Equal(t, first(peers.Peer{Plain: true}, post, socket), post)
	Equal(t, first(peers.Peer{}, post, "wss://fallback.example/didcomm"), post)
}
