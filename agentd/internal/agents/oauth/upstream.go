package oauth

import (
	"context"
	"encoding/json"
	"net/http"
	"slices"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/google/uuid"

	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/budgets"
	"github.com/peeragent/agentd/internal/taco"
)

const (
	// UpstreamPath follows the node's URL in the audience that stands for the agent behind the gateway.
	UpstreamPath = "/a2a"
	// PushScope lets an agent have notifications signed.
	PushScope = "a2a:push"

	// standInLife is how long the stand-in for a delegation can outlast its revocation.
	standInLife = time.Minute
)

// opensNode reports whether a scope is for one of the node's own APIs.
func opensNode(scope string) bool {
	return access.Scope(scope).Valid() || scope == PushScope || scope == taco.RegistryRead || scope == taco.RegistryPublish
}

// ForUpstream returns what the gateway's upstream may see in place of a token. A token that
// opens one of this node's APIs gets a stand-in whose audience is the upstream, and which has
// none of the node's scopes but those in asked. Any other text is returned as it is.
func (s *Server) ForUpstream(ctx context.Context, token string, asked []string) (string, error) {
	p, err := s.Verify(ctx, token, s.apiAudiences()...)
	if err != nil && fault.Of(err).Status != http.StatusUnauthorized {
		return "", err
	}
	opens := func(scope string) bool {
		shutOut := p.issuer != nil && !p.issuer.API && access.Scope(scope).Valid()
		return opensNode(scope) && !shutOut
	}
	if !slices.ContainsFunc(p.Scopes, opens) {
		return token, nil
	}
	c, now := p.claims, s.DB.Now() // It keeps the token's id, so that revoking the one ends the other.
	switch {
	case p.Chain != "":
		c = claims{ClientID: p.Agent, Chain: p.Chain, Sources: p.Sources, Act: &actor{Subject: p.Agent}}
		c.ID, c.Subject = uuid.NewString(), p.source()
		c.Expiry = new(min(*jwt.NewNumericDate(p.Expires), *jwt.NewNumericDate(now.Add(standInLife))))
	case c.Issuer != s.URL:
		c = claims{Origin: c.Issuer, Claims: jwt.Claims{ID: uuid.NewString(), Subject: c.Subject, Expiry: c.Expiry}}
	}
	c.Issuer, c.Audience, c.IssuedAt = s.URL, jwt.Audience{s.URL + UpstreamPath}, jwt.NewNumericDate(now)
	c.Scope = slices.DeleteFunc(slices.Clone(p.Scopes), opensNode)
	for _, scope := range asked {
		if access.Scope(scope).Valid() && p.Holds(scope) {
			c.Scope = append(c.Scope, scope)
		}
	}
	payload, err := json.Marshal(c)
	if err != nil {
		return "", err
	}
	return s.Sign(ctx, typeAccess, payload, nil)
}

// exchangeable returns the scopes that an exchange may take from a token. One for the upstream gives
// none of the node's own, whoever issued it and whatever the upstream holds itself.
func (s *Server) exchangeable(p Principal) []string {
	if addressedTo(p.claims.Audience, []string{s.URL + UpstreamPath}) {
		return slices.DeleteFunc(p.Scopes, opensNode)
	}
	return p.Scopes
}

// IsSecret reports whether text is the client secret of an active agent.
func IsSecret(tx *state.Tx, text string) bool {
	_, found := lookup(tx, bySecret, text)
	return found
}

// source returns the id of the registered agent whose authority the principal has, or "".
func (p Principal) source() string {
	for _, id := range p.Lineage {
		if len(p.Holders) > 0 && p.Holders[len(p.Holders)-1] == budgets.OfAgent(id) {
			return id
		}
	}
	return ""
}

// SourceScopes returns all the scopes of the registered agent whose authority the principal has.
func (p Principal) SourceScopes(tx *state.Tx) []string {
	agent, _ := Active(tx, p.source())
	return agent.Scopes
}
