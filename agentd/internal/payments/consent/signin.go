package consent

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"net/http"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/internal/b64"
	"github.com/peeragent/agentd/protocols/tap"
)

// OIDC names the operator's identity provider, and this node as its client.
type OIDC struct {
	Issuer, ClientID, ClientSecret string
	// PrincipalClaim is the claim that must equal the connection's principal.
	PrincipalClaim string
	Scopes         []string
}

// A trip is one visit to the provider. It travels sealed as the OAuth state,
// and opens only in the browser that set out.
type trip struct {
	Token    string `json:"token"`
	Nonce    string `json:"nonce"`
	Verifier string `json:"verifier"`
}

func tripLabel(browser string) string { return "consent sign-in " + browser }

// discover finds the provider's endpoints, the first time that it answers.
func (s *Service) discover(ctx context.Context) (*oidc.Provider, oauth2.Config, error) {
	provider := s.provider.Load()
	if provider == nil {
		var err error
		if provider, err = oidc.NewProvider(ctx, s.OIDC.Issuer); err != nil {
			return nil, oauth2.Config{}, err
		}
		s.provider.Store(provider)
	}
	return provider, oauth2.Config{
		ClientID: s.OIDC.ClientID, ClientSecret: s.OIDC.ClientSecret, Endpoint: provider.Endpoint(),
		RedirectURL: s.base() + "callback", Scopes: append([]string{oidc.ScopeOpenID}, s.OIDC.Scopes...),
	}, nil
}

func (s *Service) signInFailed(w http.ResponseWriter, cause error) {
	s.Log.Warn("a sign-in for consent failed", "error", cause)
	s.fail(w, fault.New(http.StatusForbidden, "forbidden", "the sign-in did not succeed; go back and try again"))
}

func (s *Service) signIn(w http.ResponseWriter, r *http.Request) {
	t := trip{Token: r.PathValue("token"), Nonce: rand.Text(), Verifier: oauth2.GenerateVerifier()}
	if err := s.Connections.DB.View(r.Context(), func(tx *state.Tx) error {
		_, _, err := open(tx, t.Token)
		return err
	}); err != nil {
		s.fail(w, err)
		return
	}
	_, client, errDiscover := s.discover(oidc.ClientContext(r.Context(), s.HTTP))
	encoded, errEncode := json.Marshal(t)
	if err := errors.Join(errDiscover, errEncode); err != nil {
		s.signInFailed(w, err)
		return
	}
	sealed := b64.Encode(s.Wallet.Seal(tripLabel(s.browser(w, r)), encoded))
	http.Redirect(w, r, client.AuthCodeURL(sealed, oidc.Nonce(t.Nonce), oauth2.S256ChallengeOption(t.Verifier)), http.StatusSeeOther) //nolint:gosec // It is the operator's provider.
}

func (s *Service) callback(w http.ResponseWriter, r *http.Request) {
	browser := s.browser(w, r)
	var t trip
	sealed, _ := b64.Decode(r.URL.Query().Get("state"))
	if encoded, err := s.Wallet.Unseal(tripLabel(browser), sealed); err != nil || json.Unmarshal(encoded, &t) != nil {
		s.signInFailed(w, errors.New("it was not started in this browser"))
		return
	}
	who, err := s.identify(oidc.ClientContext(r.Context(), s.HTTP), r.URL.Query().Get("code"), t)
	if err != nil {
		s.signInFailed(w, err)
		return
	}
	if err := s.Connections.DB.Update(r.Context(), func(tx *state.Tx) error {
		c, request, err := open(tx, t.Token)
		if err != nil {
			return err
		}
		if !tap.SameID(who, c.Principal.ID) {
			return fault.New(http.StatusForbidden, "forbidden", "you signed in to an account other than the one that this request is for")
		}
		request.SignedIn = state.Hash(browser)
		requests.Put(tx, c.ID, request, request.Expires)
		return nil
	}); err != nil {
		s.fail(w, err)
		return
	}
	http.Redirect(w, r, s.base()+t.Token, http.StatusSeeOther)
}

// identify redeems an authorization code, and returns the principal that the provider vouches for.
func (s *Service) identify(ctx context.Context, code string, t trip) (string, error) {
	provider, client, err := s.discover(ctx)
	if err != nil {
		return "", err
	}
	tokens, err := client.Exchange(ctx, code, oauth2.VerifierOption(t.Verifier))
	if refused, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		return "", errors.New("the provider refused the code: " + refused.ErrorCode) // Its own text may repeat the code.
	} else if err != nil {
		return "", err
	}
	raw, _ := tokens.Extra("id_token").(string)
	id, err := provider.Verifier(&oidc.Config{ClientID: s.OIDC.ClientID}).Verify(ctx, raw)
	if err != nil {
		return "", err
	}
	var claims map[string]json.RawMessage
	if err := id.Claims(&claims); err != nil || id.Nonce != t.Nonce {
		return "", errors.New("the ID token is for another sign-in")
	}
	if claims[s.OIDC.PrincipalClaim] == nil { // Providers often keep claims out of the ID token.
		info, err := provider.UserInfo(ctx, oauth2.StaticTokenSource(tokens))
		if err != nil || info.Subject != id.Subject || info.Claims(&claims) != nil {
			return "", errors.Join(errors.New("the provider gave no usable user information"), err)
		}
	}
	var who string
	if json.Unmarshal(claims[s.OIDC.PrincipalClaim], &who) != nil || who == "" {
		return "", errors.New("the provider gave no claim " + s.OIDC.PrincipalClaim)
	}
	if s.OIDC.PrincipalClaim != "email" {
		return who, nil
	}
	if string(claims["email_verified"]) != "true" {
		return "", errors.New("the email address is not verified")
	}
	return "mailto:" + who, nil
}
