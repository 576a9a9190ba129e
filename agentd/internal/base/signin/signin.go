// Package signin has a person sign in with the operator's OpenID Connect provider,
// by the authorization code flow with PKCE.
package signin

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/peeragent/agentd/internal/b64"
	"github.com/peeragent/agentd/wallet"
)

// tripLifetime is how long a person may take at the provider.
const tripLifetime = time.Hour

// A Client is this node as a provider knows it. With no Issuer, there is no sign-in.
type Client struct {
	Issuer, ClientID, ClientSecret string
	// Scopes are asked for besides "openid".
	Scopes []string
	// Callback is the URL that the provider sends the browser back to.
	Callback string

	HTTP   *http.Client
	Wallet *wallet.Wallet
	Now    func() time.Time

	provider atomic.Pointer[oidc.Provider]
}

// A trip is one visit to the provider. It travels sealed as the OAuth state,
// and opens only in the browser that set out.
type trip struct {
	Errand   string    `json:"errand"`
	Nonce    string    `json:"nonce"`
	Verifier string    `json:"verifier"`
	Expires  time.Time `json:"expires"`
}

func (c *Client) label(browser string) string { return "sign-in " + c.Callback + " " + browser }

// discover finds the provider's endpoints, the first time that it answers.
func (c *Client) discover(ctx context.Context) (*oidc.Provider, oauth2.Config, error) {
	provider := c.provider.Load()
	if provider == nil {
		var err error
		if provider, err = oidc.NewProvider(ctx, c.Issuer); err != nil {
			return nil, oauth2.Config{}, err
		}
		c.provider.Store(provider)
	}
	return provider, oauth2.Config{
		ClientID: c.ClientID, ClientSecret: c.ClientSecret, Endpoint: provider.Endpoint(),
		RedirectURL: c.Callback, Scopes: append([]string{oidc.ScopeOpenID}, c.Scopes...),
	}, nil
}

// Start returns the URL to send a browser to. browser is a secret that only that browser
// has, such as a cookie, and errand is what [Client.Finish] is to hand back.
func (c *Client) Start(ctx context.Context, browser, errand string) (string, error) {
	t := trip{Errand: errand, Nonce: rand.Text(), Verifier: oauth2.GenerateVerifier(), Expires: c.Now().Add(tripLifetime)}
	_, client, errDiscover := c.discover(oidc.ClientContext(ctx, c.HTTP))
	encoded, errEncode := json.Marshal(t)
	if err := errors.Join(errDiscover, errEncode); err != nil {
		return "", err
	}
	sealed := b64.Encode(c.Wallet.Seal(c.label(browser), encoded))
	return client.AuthCodeURL(sealed, oidc.Nonce(t.Nonce), oauth2.S256ChallengeOption(t.Verifier)), nil
}

// Finish takes the request to the callback, and returns whom the provider vouches for. If
// the ID token lacks one of the wanted claims, it asks for the user's information too.
// Its error is for the log, and holds no secret.
func (c *Client) Finish(r *http.Request, browser string, wanted ...string) (who Person, errand string, err error) {
	var t trip
	sealed, _ := b64.Decode(r.URL.Query().Get("state"))
	encoded, err := c.Wallet.Unseal(c.label(browser), sealed)
	switch {
	case browser == "" || err != nil || json.Unmarshal(encoded, &t) != nil:
		return who, "", errors.New("it was not started in this browser")
	case c.Now().After(t.Expires):
		return who, "", errors.New("it took too long")
	case r.URL.Query().Has("error"):
		return who, "", fmt.Errorf("the provider answered %.40q", r.URL.Query().Get("error"))
	}
	who, err = c.identify(oidc.ClientContext(r.Context(), c.HTTP), r.URL.Query().Get("code"), t, wanted)
	return who, t.Errand, err
}

// identify redeems an authorization code.
func (c *Client) identify(ctx context.Context, code string, t trip, wanted []string) (who Person, _ error) {
	provider, client, err := c.discover(ctx)
	if err != nil {
		return who, err
	}
	tokens, err := client.Exchange(ctx, code, oauth2.VerifierOption(t.Verifier))
	if refused, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		return who, errors.New("the provider refused the code: " + refused.ErrorCode) // Its own text may repeat the code.
	} else if err != nil {
		return who, err
	}
	raw, _ := tokens.Extra("id_token").(string)
	id, err := provider.Verifier(&oidc.Config{ClientID: c.ClientID}).Verify(ctx, raw)
	if err != nil {
		return who, err
	}
	if err := id.Claims(&who.claims); err != nil || id.Nonce != t.Nonce || id.Subject == "" {
		return who, errors.New("the ID token is for another sign-in")
	}
	who.Subject = id.Subject
	lacks := func(claim string) bool { return who.claim(claim) == nil }
	if !slices.ContainsFunc(wanted, lacks) || provider.UserInfoEndpoint() == "" {
		return who, nil
	}
	// Providers often keep claims out of the ID token.
	info, err := provider.UserInfo(ctx, oauth2.StaticTokenSource(tokens))
	if err != nil || info.Subject != id.Subject || info.Claims(&who.claims) != nil {
		return who, errors.Join(errors.New("the provider gave no usable user information"), err)
	}
	return who, nil
}
