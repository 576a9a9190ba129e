// Package keys replaces the node's key, in good time or after a compromise.
package keys

import (
	"context"
	"slices"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/trust"
	"github.com/peeragent/agentd/agentd/internal/work/capabilities"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/core"
)

// A Service replaces keys.
type Service struct {
	*trust.Registry
	Capabilities *capabilities.Service
}

// Rotate moves to a new key and tells every peer. The old key vouches for the
// new one, so connections, trust and messages in flight carry over.
func (s Service) Rotate(ctx context.Context) (api.Rotation, error) {
	previous := s.Self.DID()
	err := s.Self.Rotate(ctx, false, func(tx *state.Tx) { events.Append(tx, "key.rotated", previous, nil) })
	if err == nil {
		// Any message tells a peer, so one that is missed here is told by the next.
		err = peers.Walk(ctx, s.DB, func(tx *state.Tx, id string) bool {
			peer, _ := peers.Peek(tx, id)
			return peer.Plain || peer.LastSession != ""
		}, func(tx *state.Tx, id string) {
			outbox.Reply(tx, id, outbox.New(tx, core.TypePing, core.Ping{ResponseRequested: new(false)}))
		})
	}
	return api.Rotation{DID: s.Self.DID(), Previous: previous}, err
}

// Compromise gives up a key that may be in other hands (APS section 23.10). It
// revokes the key, the passport, and every token and attestation issued, ends
// the sessions and tells the peers. The old key vouches for nothing, so unless
// the node is a did:web, peers meet its new DID as a stranger.
func (s Service) Compromise(ctx context.Context) (api.Rotation, error) {
	old := s.Self.Get()
	passport, err := s.Passport(ctx)
	if err != nil {
		return api.Rotation{}, err
	}
	issued, err := state.Read(ctx, s.DB, func(tx *state.Tx) ([]string, error) {
		return slices.Concat(s.Capabilities.Issued(tx), trust.Issued(tx)), nil
	})
	if err != nil {
		return api.Rotation{}, err
	}
	if err := s.Capabilities.Recall(ctx); err != nil {
		return api.Rotation{}, err
	}
	var keys []string
	for _, key := range old.EverySigningKey {
		keys = append(keys, key.Multibase())
	}
	items := slices.Concat(issued, keys, []string{passport.Hash()})
	// The list must be signed by a key that peers will find under the old DID:
	// a did:web's new key, and otherwise the old one.
	if s.Self.KeepsDID() {
		if err = s.replaceKey(ctx, nil); err == nil {
			err = s.Revoke(ctx, items, nil)
		}
	} else if err = s.Revoke(ctx, append(items, old.DID), nil); err == nil {
		err = s.giveUpDID(ctx, keys)
	}
	return api.Rotation{DID: s.Self.DID(), Previous: old.DID, Revoked: len(issued)}, err
}

func (s Service) giveUpDID(ctx context.Context, keys []string) error {
	farewells, err := s.Farewells(ctx, keys)
	if err != nil {
		return err
	}
	return s.replaceKey(ctx, farewells)
}

func (s Service) replaceKey(ctx context.Context, farewells []aps.Signed[aps.RevocationList]) error {
	old := s.Self.DID()
	return s.Self.Rotate(ctx, true, func(tx *state.Tx) {
		peers.EndSessions(tx)
		if !s.Self.KeepsDID() {
			trust.ForgetOwn(tx)
			trust.SayFarewell(tx, farewells)
		}
		events.Append(tx, "key.compromised", old, nil)
	})
}
