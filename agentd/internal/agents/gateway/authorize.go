package gateway

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/peeragent/agentd/agentd/internal/agents/oauth"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/internal/a2a"
	"github.com/peeragent/agentd/internal/taco"
)

// A pass is one of the card's requirements that a request has met, and as whom.
type pass struct {
	requirement []demand
	caller      oauth.Principal
}

// A demand is one scheme of a requirement, with its scopes.
type demand struct {
	scheme a2a.Scheme
	scopes []string
}

var anyToken = []demand{{scheme: a2a.Scheme{Kind: a2a.Bearer}}}

// authenticate returns the requirements that a request meets, with an anonymous one last.
// Its error is why it fails the others: 403 if it met the schemes of any, and otherwise 401.
func (g *Gateway) authenticate(r *http.Request, card *a2a.Card) (passes []pass, refusal error) {
	for _, requirement := range g.requirements(card) {
		caller, err := g.meet(r, requirement)
		if err == nil {
			passes = append(passes, pass{requirement, caller})
		} else {
			refusal = closer(refusal, err)
		}
	}
	return passes, refusal
}

// closer returns the first of two refusals, unless only the second got past authentication.
func closer(first, second error) error {
	if first == nil || (fault.Of(first).Status == http.StatusUnauthorized && fault.Of(second).Status != http.StatusUnauthorized) {
		return second
	}
	return first
}

// authorize returns the first pass that allows a request. unmet is why there are no more of them.
func (g *Gateway) authorize(ctx context.Context, card *a2a.Card, request a2a.Request, passes []pass, unmet error) (pass, error) {
	var refusal error
	for _, p := range passes {
		var err error
		switch {
		case p.caller.Name == "" && request.Operation == a2a.ExtendedCard:
			err = cmp.Or(unmet, oauth.Unauthorized("this needs authentication"))
		case card.UsesTACO():
			err = g.DB.View(ctx, func(tx *state.Tx) error { return permit(tx, card, p.caller, request) })
		}
		if err == nil {
			return p, nil
		}
		refusal = cmp.Or(refusal, err)
	}
	return pass{}, cmp.Or(refusal, unmet)
}

// requirements returns a card's alternatives. One that declares schemes and requires none
// is taken to require any of them. Where a card names no way to authenticate, a token does.
func (g *Gateway) requirements(card *a2a.Card) (each [][]demand) {
	declared := card.Requirements
	if len(declared) == 0 {
		for _, name := range slices.Sorted(maps.Keys(card.Schemes)) {
			declared = append(declared, a2a.Requirement{name: nil})
		}
	}
	for _, requirement := range declared {
		var demands []demand
		for _, name := range slices.Sorted(maps.Keys(requirement)) {
			scheme, defined := card.Schemes[name]
			if !defined && card.UsesTACO() {
				scheme.Kind = a2a.Bearer // TACO's scopes come in tokens.
			}
			demands = append(demands, demand{scheme, requirement[name]})
		}
		if demands != nil {
			each = append(each, demands)
		}
	}
	if each == nil {
		each = append(each, anyToken)
	}
	if g.open(card) {
		each = append(each, nil)
	}
	return each
}

// open reports whether anyone may call the agent.
func (g *Gateway) open(card *a2a.Card) bool {
	return !g.RequireAuth && !card.UsesTACO() && card.AllowsAnyone()
}

// meet checks every scheme of a requirement. The caller is the bearer of the token, if there is one.
func (g *Gateway) meet(r *http.Request, requirement []demand) (caller oauth.Principal, err error) {
	for _, d := range requirement {
		p, failure := g.identify(r, d.scheme)
		if failure != nil {
			return p, failure
		}
		for _, scope := range d.scopes {
			// Trades, tasks and divisions are what the agent offers, and combine by TACO's rules.
			if parsed, _ := taco.Parse(scope); (!parsed.NamesWork() || parsed.Action == taco.Admin) && !p.Holds(scope) {
				err = oauth.Forbidden("this needs the scope %s", scope)
			}
		}
		if caller.Name == "" || d.scheme.Kind == a2a.Bearer {
			caller = p
		}
	}
	return caller, err
}

func (g *Gateway) identify(r *http.Request, scheme a2a.Scheme) (oauth.Principal, error) {
	switch scheme.Kind {
	case a2a.Bearer:
		if len(r.Header.Values("Authorization")) > 1 {
			return oauth.Principal{}, oauth.Unauthorized("there is more than one Authorization header")
		}
		return g.Verify(r.Context(), access.Bearer(r), g.URL, g.URL+Path)
	case a2a.APIKey:
		places := map[string][]string{"header": r.Header.Values(scheme.Name), "query": r.URL.Query()[scheme.Name]}
		for _, cookie := range r.CookiesNamed(scheme.Name) {
			places["cookie"] = append(places["cookie"], cookie.Value)
		}
		return g.Identify(r.Context(), oauth.ByAPIKey, strings.Join(places[scheme.In], ","))
	case a2a.MutualTLS:
		var pin string
		if r.TLS != nil && len(r.TLS.PeerCertificates) > 0 {
			// The TLS handshake proved the key, and the operator pinned it.
			if leaf, now := r.TLS.PeerCertificates[0], g.DB.Now(); now.After(leaf.NotBefore) && now.Before(leaf.NotAfter) {
				pin = a2a.Pin(leaf)
			}
		}
		return g.Identify(r.Context(), oauth.ByCertificate, pin)
	}
	return oauth.Principal{}, oauth.Unauthorized("the agent asks for a scheme that this gateway cannot check")
}
