package aps

import (
	"errors"
	"fmt"
	"time"

	"github.com/peeragent/agentd/didcomm/did"
)

// TypeTokenRevoked is the message that carries a [TokenRevokedNotice].
const TypeTokenRevoked = Protocol + "/A2A-TokenRevoked"

// A TokenRevocation is an issuer's word that one of its tokens ended at a
// given time. A [RevocationList] gives no time for its entries.
type TokenRevocation struct {
	Type   string `json:"type"`
	Issuer string `json:"issuer_did"`
	// Token is the token's hash.
	Token   string    `json:"token_hash"`
	Revoked time.Time `json:"revoked_at"`
}

const tokenRevocationType = "TokenRevocation"

// NewTokenRevocation returns the revocation of a token.
func NewTokenRevocation(token Signed[Token], now time.Time) TokenRevocation {
	return TokenRevocation{tokenRevocationType, token.Claims.Issuer, token.Hash(), stamp(now)}
}

// Signer implements [Claims].
func (r TokenRevocation) Signer() string { return r.Issuer }

func (TokenRevocation) signing() (string, time.Time) { return "signature", time.Time{} }

func (r TokenRevocation) validate() error {
	if r.Token == "" || r.Revoked.IsZero() {
		return errors.New("a token's revocation has a token_hash and a revoked_at")
	}
	return expect(r.Type, tokenRevocationType, r.Issuer)
}

// Revokes reports whether r names a token, and is by that token's issuer.
func (r TokenRevocation) Revokes(token Signed[Token]) bool {
	return r.Token == token.Hash() && did.Same(r.Issuer, token.Claims.Issuer)
}

// A TokenRevokedNotice tells of the revocation of a chain's last token. The
// chain shows a receiver that has never met the issuer why it should care.
type TokenRevokedNotice struct {
	Chain      Chain                   `json:"chain"`
	Revocation Signed[TokenRevocation] `json:"revocation"`
}

// AddRevocations takes in the revocations that w does not have yet.
func (w *Workflow) AddRevocations(revocations []Signed[TokenRevocation]) {
	w.Revocations = union(w.Revocations, revocations)
}

// unrevoked fails if a token of a chain was revoked before the given time.
func (w *Workflow) unrevoked(chain Chain, at time.Time, documents Documents) error {
	for _, signed := range w.Revocations {
		for _, token := range chain {
			if !signed.Claims.Revokes(token) || !at.After(signed.Claims.Revoked) {
				continue
			}
			if err := verifyWith(documents, signed); err != nil {
				return fmt.Errorf("the revocation of the token %s: %w", token.Claims.ID, err)
			}
			return TokenRevoked.Errorf("the token %s was revoked at %s, before the work was done",
				token.Claims.ID, signed.Claims.Revoked.Format(time.RFC3339))
		}
	}
	return nil
}
