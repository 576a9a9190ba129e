package peers

import (
	"slices"
	"strings"

	"github.com/peeragent/agentd/didcomm/did"
)

// InPreferredOrder returns a peer's endpoints in the order in which to try them.
// A node's DID document lists HTTP first for the sake of wallets, so an APS peer's
// websocket goes before the HTTP endpoint at the same address, unless the peer's
// handshake put HTTP first as well.
func (p *Peer) InPreferredOrder(endpoints []did.Endpoint) []did.Endpoint {
	if p.Plain {
		return endpoints
	}
	ordered := slices.Clone(endpoints)
	for i, endpoint := range ordered {
		place, isHTTP := strings.CutPrefix(endpoint.URI, "http")
		if !isHTTP || slices.Index(p.Endpoints, endpoint.URI) == 0 {
			continue
		}
		socket := slices.IndexFunc(ordered, func(e did.Endpoint) bool { return e.URI == "ws"+place })
		if socket > i {
			ordered[i], ordered[socket] = ordered[socket], ordered[i]
		}
	}
	return ordered
}
