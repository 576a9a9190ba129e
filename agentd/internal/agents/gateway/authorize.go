package gateway

import (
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

// authorize lets a request through if it meets one of the card's requirements.
// Its error is 403 if the caller met the schemes of any, and otherwise 401.
func (g *Gateway) authorize(r *http.Request, card *a2a.Card, request a2a.Request, malformed error) (refusal error) {
	for _, requirement := range requirements(card) {
		caller, err := g.meet(r, card, requirement)
		switch {
		case err != nil:
		case caller.Name == "" && (request.Operation == a2a.ExtendedCard || card.UsesTACO()):
			err = oauth.Unauthorized("this needs authentication")
		case malformed != nil:
			err = fault.Invalid("%v", malformed)
		case card.UsesTACO():
			err = g.DB.View(r.Context(), func(tx *state.Tx) error { return permit(tx, card, taco.SetOf(caller.Scopes), request) })
		}
		if err == nil {
			return nil
		}
		if refusal == nil || (fault.Of(refusal).Status == http.StatusUnauthorized && fault.Of(err).Status != http.StatusUnauthorized) {
			refusal = err
		}
	}
	return refusal
}

// requirements returns a card's. One that declares schemes and requires none is
// taken to require any of them, and only one with no schemes is open.
func requirements(card *a2a.Card) []a2a.Requirement {
	if len(card.Requirements) > 0 {
		return card.Requirements
	}
	if len(card.Schemes) == 0 {
		return []a2a.Requirement{{}}
	}
	var each []a2a.Requirement
	for _, name := range slices.Sorted(maps.Keys(card.Schemes)) {
		each = append(each, a2a.Requirement{name: nil})
	}
	return each
}

// meet checks every scheme of a requirement. The caller is the bearer of the token, if there is one.
func (g *Gateway) meet(r *http.Request, card *a2a.Card, requirement a2a.Requirement) (caller oauth.Principal, err error) {
	for _, name := range slices.Sorted(maps.Keys(requirement)) {
		scheme := card.Schemes[name]
		p, failure := g.identify(r, scheme)
		if failure != nil {
			return p, failure
		}
		for _, scope := range requirement[name] {
			// Trades, tasks and divisions are what the agent offers, and combine by TACO's rules.
			if parsed, _ := taco.Parse(scope); (!parsed.NamesWork() || parsed.Action == taco.Admin) && !p.Holds(scope) {
				err = oauth.Forbidden("this needs the scope %s", scope)
			}
		}
		if caller.Name == "" || scheme.Kind == a2a.Bearer {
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
