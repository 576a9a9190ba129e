package didcomm

import (
	"context"
	"fmt"
	"time"

	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/internal/strictjson"
)

type rotationClaims struct {
	Next     string `json:"sub"`
	Prior    string `json:"iss"`
	IssuedAt Time   `json:"iat"`
}

// SignRotation returns the "from_prior" header by which a party that was
// prior tells others that it is now next.
func (p *Packer) SignRotation(ctx context.Context, prior, next string, at time.Time) (string, error) {
	signer, err := p.signer(ctx, prior)
	if err != nil {
		return "", err
	}
	claims, err := strictjson.Marshal(rotationClaims{Next: next, Prior: prior, IssuedAt: TimeOf(at)})
	if err != nil {
		return "", err
	}
	token, err := sign(signer, claims, "JWT", jwsCompact)
	return string(token), err
}

// verifyRotation checks a "from_prior" header and returns the two DIDs.
func (p *Packer) verifyRotation(ctx context.Context, token string) (prior, next string, err error) {
	jws, err := parseCompact(token)
	if err != nil {
		return "", "", fmt.Errorf("from_prior: %w", err)
	}
	payload, signer, err := p.verify(ctx, jws)
	if err != nil {
		return "", "", fmt.Errorf("from_prior: %w", err)
	}
	var claims rotationClaims
	if err := strictjson.Unmarshal(payload, &claims); err != nil {
		return "", "", fmt.Errorf("from_prior: %w: %w", ErrMalformed, err)
	}
	if !did.Same(did.Of(signer.Key.ID), claims.Prior) || did.Same(claims.Prior, claims.Next) {
		return "", "", fmt.Errorf("%w: from_prior is not the prior DID's word about another", ErrSender)
	}
	return claims.Prior, claims.Next, nil
}

// VerifyRotation checks that a "from_prior" header names from as the new DID,
// and returns the prior one.
func (p *Packer) VerifyRotation(ctx context.Context, token, from string) (string, error) {
	prior, next, err := p.verifyRotation(ctx, token)
	if err == nil && !did.Same(next, from) {
		return "", fmt.Errorf(`%w: from_prior does not name "from" as the new DID`, ErrSender)
	}
	return prior, err
}
