package trust

import (
	"context"
	"encoding/hex"
	"time"

	"github.com/peeragent/agentd/agentd/internal/state"
	"github.com/peeragent/agentd/protocols/aps"
)

const (
	passportLifetime = 30 * 24 * time.Hour
	passportRenewal  = 10 * 24 * time.Hour // before it expires
)

var passports = state.NewMemo[aps.Signed[aps.Passport]]("passport")

// Passport returns this node's passport, renewing it when it nears its end,
// is revoked, or no longer has the node's key, name or tier.
func (r *Registry) Passport(ctx context.Context) (aps.Signed[aps.Passport], error) {
	self := r.Self.Get()
	var tier aps.Tier
	var sound bool
	old, err := state.Read(ctx, r.DB, func(tx *state.Tx) (aps.Signed[aps.Passport], error) {
		old, _ := passports.Peek(tx, selfID)
		for _, a := range r.held(tx) {
			tier = max(tier, a.Standing.Tier)
		}
		p := old.Claims
		sound = p.ID == self.DID && p.TrustTier == tier && p.Expires.Sub(tx.Now) > passportRenewal &&
			p.Keys.Signing.PublicKey == hex.EncodeToString(self.Signing.Key.Public.Bytes()) &&
			p.Snapshot.Soul.Personality == r.Self.Name && !isRevoked(tx, selfID, old.Hash())
		return old, nil
	})
	if sound || err != nil {
		return old, err
	}
	now := r.DB.Now()
	claims, err := aps.NewPassport(self.Signing.Key, r.Self.Name, tier, old.Claims, now, now.Add(passportLifetime))
	if err != nil {
		return old, err
	}
	renewed, err := aps.Sign(claims, self.Signing)
	if err != nil {
		return old, err
	}
	return state.Write(ctx, r.DB, func(tx *state.Tx) (aps.Signed[aps.Passport], error) {
		if stored, _ := passports.Peek(tx, selfID); stored.Hash() != old.Hash() {
			return stored, nil // Another handshake renewed it first.
		}
		passports.Put(tx, selfID, renewed)
		return renewed, nil
	})
}

// PassportRevoked reports whether a peer's passport was revoked by the peer
// itself or by a trusted issuer.
func PassportRevoked(tx *state.Tx, peerID, hash string) bool {
	for _, issuerID := range append(issuers.Keys(tx, state.All(), -1), peerID, selfID) {
		if isRevoked(tx, issuerID, hash) {
			return true
		}
	}
	return false
}
