package trust

import (
	"context"
	"slices"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/protocols/aps"
)

// farewells are the lists by which this node's compromised DIDs revoked themselves, oldest first.
const farewells state.Table[aps.Signed[aps.RevocationList]] = "farewells"

// Farewells signs a revocation of the given keys with each DID that this node
// has had, since a peer that missed a rotation knows only an earlier one.
func (r *Registry) Farewells(ctx context.Context, keys []string) ([]aps.Signed[aps.RevocationList], error) {
	whole, err := r.storedList(ctx)
	if err != nil {
		return nil, err
	}
	self := r.Self.Get()
	var signed []aps.Signed[aps.RevocationList]
	for _, id := range slices.Backward(slices.Concat([]string{self.DID}, self.Priors)) {
		list := whole.Claims
		list.Issuer, list.Blacklist = id, nil
		list.Revoked = slices.Concat(keys, []string{id})
		farewell, err := aps.Sign(list, self.SigningAs(id))
		if err != nil {
			return nil, err
		}
		signed = append(signed, farewell)
	}
	return signed, nil
}

// SayFarewell keeps the lists to show in every handshake, and queues them for
// every APS peer that can be reached, whether or not it has had a session.
func SayFarewell(tx *state.Tx, signed []aps.Signed[aps.RevocationList]) {
	for _, list := range signed {
		farewells.Put(tx, state.NewID(), list)
	}
	for _, peerID := range peers.Known(tx) {
		peer, _ := peers.Peek(tx, peerID)
		if peer.Plain || (peer.LastSession == "" && peer.URL == "") {
			continue
		}
		for part := range slices.Chunk(signed, mostCredentials) {
			outbox.Reply(tx, peerID, outbox.New(tx, aps.TypeCredentials, aps.Credentials{RevocationLists: part}))
		}
	}
}

func latestFarewells(tx *state.Tx, room int) []aps.Signed[aps.RevocationList] {
	const mostShown = 8
	all := state.Records(tx, farewells, state.All())
	return all[len(all)-min(len(all), room, mostShown):]
}
