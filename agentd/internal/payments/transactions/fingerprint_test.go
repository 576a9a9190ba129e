package transactions

import (
	"path/filepath"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/storage/bolt"
)

func TestAFingerprintOfFormat1MatchesByNameAfterARotation(t *testing.T) {
	const asset = "eip155:1/erc20:0xA0b86991c6218b36c1d19D4a2e9Eb0cE3606eB48"
	stored := attempt{Request: state.Hash(`{"peer":"did:example:old","asset":"` + asset + `","amount":"1","idempotency_key":"k"}`)}
	store := Must(bolt.Open(filepath.Join(t.TempDir(), "state.db")))
	defer store.Close()
	OK(t, state.New(store, nil, time.Now).Update(t.Context(), func(tx *state.Tx) error {
		peers.Ensure(tx, "did:example:other")
		err := peers.SetLabel(tx, peers.Ensure(tx, "did:example:old").ID, "Acme")
		peers.Rotate(tx, "did:example:old", "did:example:new", nil)
		for peer, want := range map[string]bool{"did:example:old": true, "acme": true, "did:example:other": false} {
			request := api.TransactionRequest{Peer: peer, IdempotencyKey: "k"}
			request.Asset, request.Amount = asset, "1"
			if got := stored.repeatedBy(tx, request, ""); got != want {
				t.Errorf("a request to %s repeats it: %v", peer, got)
			}
		}
		return err
	}))
}

func TestAKeyOfFormat1IsFoundAsItWasSpelled(t *testing.T) {
	request := api.TransactionRequest{Peer: "did:example:peer", IdempotencyKey: "Jose\u0301  3"}
	request.Asset, request.Amount = "eip155:1/slip44:60", "1"
	store := Must(bolt.Open(filepath.Join(t.TempDir(), "state.db")))
	defer store.Close()
	OK(t, state.New(store, nil, time.Now).Update(t.Context(), func(tx *state.Tx) error {
		var earlier record
		earlier.Asset, earlier.Amount = request.Asset, request.Amount
		table.Put(tx, "earlier", earlier)
		idempotency.Put(tx, state.Hash(request.IdempotencyKey), attempt{Transaction: "earlier", Request: hashOf(tx, request)})
		_, isNew, err := new(Service).sendOnce(t.Context(), tx, peers.Ensure(tx, request.Peer).ID, request)
		Equal(t, isNew, false)
		return err
	}))
}

// A party's name resolves to its new DID after a rotation, and the retry must still match.
func TestARetryMatchesAfterAPartysRotation(t *testing.T) {
	store := Must(bolt.Open(filepath.Join(t.TempDir(), "state.db")))
	defer store.Close()
	OK(t, state.New(store, nil, time.Now).Update(t.Context(), func(tx *state.Tx) error {
		for _, id := range []string{"did:example:peer", "did:example:old", "did:example:other"} {
			peers.Ensure(tx, id)
		}
		request := api.TransactionRequest{Peer: "did:example:peer", IdempotencyKey: "k"}
		request.Asset, request.Amount, request.Beneficiary = "eip155:1/slip44:60", "1", "did:example:old"
		stored := attempt{Request: fingerprint(tx, request)}
		peers.Rotate(tx, "did:example:old", "did:example:new", nil)
		for beneficiary, want := range map[string]bool{"did:example:new": true, "did:example:other": false, "": false} {
			request.Beneficiary = beneficiary
			Equal(t, stored.repeatedBy(tx, request, ""), want)
		}
		return nil
	}))
}
