package transactions

import (
	"slices"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/protocols/tap"
)

// spellings returns the requests whose fingerprints show a repeat of this one. The first is the one
// to store: it has the connection's own id, the peer's DID, and the canonical ids of assets.
// The others are what format 1 stored, which was the request as it was given, and what was
// stored while the peer had an earlier DID.
func spellings(tx *state.Tx, given api.TransactionRequest, earlier func(peers.Peer) []string) []api.TransactionRequest {
	c, peer, err := target(tx, given)
	if err != nil {
		return []api.TransactionRequest{given}
	}
	resolved := given
	resolved.Connection = c.ID
	dids := []string{""}
	if c.ID == "" {
		dids = slices.Concat([]string{peer.DID}, earlier(peer))
	}
	var all []api.TransactionRequest
	for _, id := range dids {
		resolved.Peer = id
		all = append(all, withCanonicalAssets(resolved), resolved)
	}
	return append(all, given)
}

func withCanonicalAssets(r api.TransactionRequest) api.TransactionRequest {
	r.Asset = tap.Asset(r.Asset.Canonical())
	r.SupportedAssets, r.Prices = slices.Clone(r.SupportedAssets), slices.Clone(r.Prices)
	for i, asset := range r.SupportedAssets {
		r.SupportedAssets[i] = tap.Asset(asset.Canonical())
	}
	for i, price := range r.Prices {
		r.Prices[i].Unit = tap.Asset(price.Unit).Canonical()
	}
	return r
}

// fingerprint returns what is stored of a request under its idempotency key.
func fingerprint(tx *state.Tx, request api.TransactionRequest) string {
	return hashOf(tx, spellings(tx, request, func(peers.Peer) []string { return nil })[0])
}

// repeatedBy reports whether a request is the one that was attempted, however either was spelled.
// peerID names the peer that the attempt went to.
func (a attempt) repeatedBy(tx *state.Tx, request api.TransactionRequest, peerID string) bool {
	earlier := func(peer peers.Peer) []string {
		if a.To != "" && peer.ID == peerID {
			return slices.Concat(peer.Priors, []string{a.To})
		}
		return peer.Priors
	}
	matches := func(r api.TransactionRequest) bool { return hashOf(tx, r) == a.Request }
	originators, beneficiaries := withPriors(tx, request.Originator, earlier), withPriors(tx, request.Beneficiary, earlier)
	for _, originator := range originators {
		for _, beneficiary := range beneficiaries {
			request.Originator, request.Beneficiary = originator, beneficiary
			if slices.ContainsFunc(spellings(tx, request, earlier), matches) {
				return true
			}
		}
	}
	return false
}

// withPriors returns a party's id and, if it is a peer's DID, those that the peer's name stood for before.
func withPriors(tx *state.Tx, id string, earlier func(peers.Peer) []string) []string {
	if id == "" {
		return []string{id}
	}
	peer, _ := peers.Peek(tx, peers.IDOf(tx, id))
	return append([]string{id}, earlier(peer)...)
}

func hashOf(tx *state.Tx, request api.TransactionRequest) string {
	encoded, err := strictjson.Marshal(request)
	tx.Check(err)
	return state.Hash(string(encoded))
}
