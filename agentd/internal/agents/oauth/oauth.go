// Package oauth is the node's authorization server: it registers agents, gives
// them short-lived tokens, and checks those and the tokens of outside issuers.
package oauth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"sync"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/budgets"
	"github.com/peeragent/agentd/internal/taco"
	"github.com/peeragent/agentd/wallet"
)

// A Server issues and checks tokens.
type Server struct {
	DB     *state.DB
	Wallet *wallet.Wallet
	// URL is the issuer, and the audience that stands for this node.
	URL string
	// AdminAudiences are the further audiences that the admin API takes: its own addresses.
	AdminAudiences []string
	Lifetime       time.Duration
	// Exchanges says for which scopes a scope may be exchanged, besides narrower ones.
	Exchanges map[string][]string
	Issuers   []*Issuer
	// Delegations is nil while delegation is off.
	Delegations Delegations

	signers sync.Map // kid → *wallet.Key
	// scheduling keeps concurrent requests from each making the next key.
	scheduling sync.Mutex
}

// Delegations checks delegation tokens. Package delegation implements it, and
// itself needs the server to check its callers, so the wiring sets it afterwards.
type Delegations interface {
	Principal(ctx context.Context, token string) (Principal, error)
	// RevokeToken ends a delegation and its descendants for an agent, or fails with [ErrNotAParty].
	RevokeToken(tx *state.Tx, token, agent string) error
}

// A Principal is who a credential stands for.
type Principal struct {
	// Name is for the event log. Agent is the id of the registered agent that holds the credential, if one does.
	Name, Agent string
	Scopes      []string
	// Lineage is every registered agent that its authority passed through.
	Lineage []string
	// Sources are the ids whose revocation ends it; see [RevokedAt].
	Sources []string
	// Holders name the budgets that it spends from, the nearest first. The last is its subject's.
	Holders []string
	// Expires is when the credential ends. Derived is set if its authority is
	// another credential's, and so must not outlast that.
	Expires time.Time
	Derived bool
	// Chain, Delegator and Depth place a delegation token.
	Chain, Delegator string
	Depth            int

	claims claims
	issuer *Issuer
}

// Holds reports whether the principal has a scope, or one that covers it.
func (p Principal) Holds(scope string) bool {
	if wanted, err := taco.Parse(scope); err == nil {
		return taco.SetOf(p.Scopes).Covers(wanted)
	}
	return slices.Contains(p.Scopes, scope) || (access.Scope(scope).Valid() && access.Caller{Scopes: p.Scopes}.Has(access.Scope(scope)))
}

// spender names the agent and whom it acts for, so that a new token or delegation
// between the same two finds the payments and the idempotency keys of the last.
func (p Principal) spender() state.Spender {
	subject := "oidc:" + cmp.Or(p.claims.Origin, p.claims.Issuer) + "#" + p.claims.Subject
	if len(p.Holders) > 0 {
		subject = p.Holders[len(p.Holders)-1]
	}
	id := subject
	if agent := budgets.OfAgent(p.Agent); p.Agent != "" && agent != subject {
		id = state.ActingFor(agent, subject)
	}
	return state.Spender{ID: id, Holders: p.Holders, OwnKeys: true}
}

// Narrow fails unless scopes allow no more than the principal's. A scope that
// it does not hold passes if exchanges lists it under one that it does.
func (p Principal) Narrow(scopes []string, exchanges map[string][]string) error {
	if err := checkScopes(scopes); err != nil {
		return err
	}
	for _, scope := range scopes {
		allowed := p.Holds(scope)
		for from, to := range exchanges {
			// A token that is already held to some values of a dimension gets no others by way of another.
			source, _ := taco.Parse(from)
			target, _ := taco.Parse(scope)
			open := source.Dimension == target.Dimension || taco.SetOf(p.Scopes).Values(target.Dimension) == nil
			allowed = allowed || (open && p.Holds(from) && Principal{Scopes: to}.Holds(scope))
		}
		if !allowed {
			return fmt.Errorf("the scope %s is not held", scope)
		}
	}
	return taco.SetOf(scopes).CheckNarrows(taco.SetOf(p.Scopes))
}

// scopeToken is the grammar of RFC 6749, section 3.3.
var scopeToken = regexp.MustCompile(`^[!#-\[\]-~]{1,200}$`)

func checkScopes(scopes []string) error {
	if len(scopes) == 0 || len(scopes) > 64 {
		return errors.New("give from 1 to 64 scopes")
	}
	for _, scope := range scopes {
		if _, err := taco.Parse(scope); err != nil && taco.Is(scope) {
			return err
		}
		if !scopeToken.MatchString(scope) {
			return fmt.Errorf("%.80q is not a scope", scope)
		}
	}
	return nil
}

// Unauthorized returns the error of a credential that is missing or no good.
func Unauthorized(format string, args ...any) error {
	return fault.New(http.StatusUnauthorized, "UNAUTHORIZED", format, args...)
}

// Forbidden returns the error of a credential that does not reach.
func Forbidden(format string, args ...any) error {
	return fault.New(http.StatusForbidden, "FORBIDDEN", format, args...)
}

// Refuse answers with an error, and the challenge of RFC 6750 that goes with it.
func Refuse(w http.ResponseWriter, r *http.Request, err error) {
	e := fault.Public(err)
	switch e.Status {
	case http.StatusUnauthorized:
		w.Header().Set("WWW-Authenticate", access.Challenge(r))
	case http.StatusForbidden:
		w.Header().Set("WWW-Authenticate", fault.InsufficientScope(e.Scope))
	}
	fault.Write(w, e)
}

// Require returns who makes a request, which must have a token for this node with a scope.
func (s *Server) Require(r *http.Request, scope string) (Principal, error) {
	p, err := s.Verify(r.Context(), access.Bearer(r), s.URL)
	if err == nil && !p.Holds(scope) {
		refused := fault.Of(Forbidden("this needs the scope %s", scope))
		refused.Scope = scope
		return p, refused
	}
	return p, err
}

// Authenticate is an [access.Authenticator], by which the admin API takes tokens.
func (s *Server) Authenticate(ctx context.Context, token string) (access.Caller, error) {
	p, err := s.Verify(ctx, token, s.apiAudiences()...)
	if err != nil && fault.Of(err).Status != http.StatusUnauthorized {
		return access.Caller{}, err
	}
	if err != nil || (p.issuer != nil && !p.issuer.API) {
		return access.Caller{}, nil //nolint:nilerr // The zero caller is the refusal.
	}
	return access.Caller{Name: p.Name, Scopes: p.Scopes, Spender: p.spender()}, nil
}
