package oauth

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"

	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/internal/a2a"
	"github.com/peeragent/agentd/internal/web"
)

// An Issuer is an outside authorization server that the operator trusts.
type Issuer struct {
	// URL is its "iss", and Audience a further "aud" that stands for this node there.
	URL, Audience string
	// API lets its tokens call the admin API. Push lets it sign push notifications, and nothing else.
	API, Push bool
	HTTP      *http.Client

	mu             sync.Mutex
	set            jose.JSONWebKeySet
	fetched, tried time.Time
}

// keys returns the issuer's key set. A withdrawn key lasts an hour at most, and
// tokens with made-up key ids cause a fetch only every few seconds. The cache of
// package oidc does neither.
func (i *Issuer) keys(ctx context.Context, kid string, now time.Time) (jose.JSONWebKeySet, error) {
	i.mu.Lock()
	defer i.mu.Unlock()
	stale := func() bool { return now.Sub(i.fetched).Abs() >= time.Hour }
	if (stale() || len(i.set.Key(kid)) == 0) && now.Sub(i.tried).Abs() >= 5*time.Second {
		i.tried = now
		if set, err := i.fetch(ctx); err == nil {
			i.set, i.fetched = set, now
		}
	}
	if stale() {
		return jose.JSONWebKeySet{}, fault.Unreachable("the keys of the token's issuer cannot be fetched")
	}
	return i.set, nil
}

func (i *Issuer) fetch(ctx context.Context) (set jose.JSONWebKeySet, err error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
	defer cancel()
	provider, err := oidc.NewProvider(oidc.ClientContext(ctx, i.HTTP), i.URL)
	if err != nil {
		return set, err
	}
	var metadata struct {
		Keys string `json:"jwks_uri"`
	}
	if provider.Claims(&metadata) != nil || !access.SecureURL(metadata.Keys) {
		return set, errors.New("the issuer names no secure jwks_uri")
	}
	body, err := web.Get(ctx, i.HTTP, metadata.Keys, 1<<20)
	if err != nil {
		return set, err
	}
	return a2a.ParseKeys(body)
}
