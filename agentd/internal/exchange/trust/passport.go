package trust

import (
	"context"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/protocols/aps"
)

const (
	passportLifetime = 30 * 24 * time.Hour
	passportRenewal  = 10 * 24 * time.Hour // before it expires
)

var passports = state.NewMemo[aps.Signed[aps.Passport]]("passport")

// Passport returns this node's passport, renewing it when it nears its end,
// is revoked, or no longer describes the node.
func (r *Registry) Passport(ctx context.Context) (aps.Signed[aps.Passport], error) {
	self := r.Self.Get()
	profile := aps.Profile{Key: self.Signing.Key, Name: r.Self.Name}
	var sound bool
	old, err := state.Read(ctx, r.DB, func(tx *state.Tx) (aps.Signed[aps.Passport], error) {
		old, _ := passports.Peek(tx, selfID)
		profile.Tier, profile.Capabilities = r.OwnStanding(tx).Tier, r.Catalog.Advertised(tx)
		wanted := profile
		if r.DB.Shared() { // Replicas that differ on the name must not keep replacing each other's passport.
			wanted.Name = old.Claims.Snapshot.Soul.Personality
		}
		sound = old.Claims.Describes(wanted) && old.Claims.Expires.Sub(tx.Now) > passportRenewal && !isRevoked(tx, selfID, old.Hash())
		return old, nil
	})
	if sound || err != nil {
		return old, err
	}
	now := r.DB.Now()
	claims, err := aps.NewPassport(profile, old.Claims, now, now.Add(passportLifetime))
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

// OwnStanding is what this node's attestations say of it, whoever issued them.
func (r *Registry) OwnStanding(tx *state.Tx) (standing aps.Standing) {
	for _, a := range r.held(tx) {
		standing = standing.Join(a.Standing)
	}
	return standing
}

// ForgetOwn drops the attestations about this node, whose DID is given up.
func ForgetOwn(tx *state.Tx) { attestations.Index().Clear(tx, state.Prefix(selfID)) }
