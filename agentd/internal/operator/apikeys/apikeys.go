// Package apikeys keeps the keys with which programs call the admin API.
package apikeys

import (
	"context"
	"crypto/rand"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/budgets"
)

const (
	// A revoked key keeps its name, so that the event log stays unambiguous.
	table state.Table[api.Key] = "api_keys" // name
	// Keys are 130 random bits, so a fast hash is enough.
	byHash state.Table[string] = "api_keys_by_hash"

	keyPrefix   = "agentd_"
	actorPrefix = "key:"
)

// Service keeps API keys.
type Service struct{ DB *state.DB }

// Create makes a key.
func (s Service) Create(ctx context.Context, in api.Key) (api.Key, error) {
	for _, scope := range in.Scopes {
		if !access.Scope(scope).Valid() {
			return in, fault.InvalidAt("scopes", "%.80q is not a scope; use read, tx:send, tx:send:CONNECTION, decide, connect, invoke, identity or admin", scope)
		}
	}
	secret := keyPrefix + rand.Text()
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.Key, error) {
		if table.Has(tx, in.Name) {
			return in, fault.Conflict("the name %q is taken, or was; choose another", in.Name)
		}
		key := api.Key{Name: in.Name, Scopes: in.Scopes, Created: tx.Now}
		table.Put(tx, key.Name, key)
		byHash.Put(tx, state.Hash(secret), key.Name)
		events.Append(tx, "apikey.created", key.Name, events.Data{"scopes": strings.Join(key.Scopes, " ")})
		key.Key = secret
		err := budgets.Set(tx, budgets.OfKey(key.Name), key.Scopes, in.Budget)
		return view(tx, key), err
	})
}

func view(tx *state.Tx, key api.Key) api.Key {
	key.Budget = budgets.Get(tx, budgets.OfKey(key.Name))
	return key
}

// SetBudget replaces a key's budget or, with nil, removes it.
func (s Service) SetBudget(ctx context.Context, name string, budget *api.Budget) (api.Key, error) {
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.Key, error) {
		key, ok := table.Get(tx, name)
		if !ok {
			return key, fault.NotFound("API key", name, "apikey list")
		}
		err := budgets.Set(tx, budgets.OfKey(name), key.Scopes, budget)
		return view(tx, key), err
	})
}

// Revoke ends a key, at once.
func (s Service) Revoke(ctx context.Context, name string) (api.Key, error) {
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.Key, error) {
		key, ok := table.Get(tx, name)
		if !ok {
			return key, fault.NotFound("API key", name, "apikey list")
		}
		if key.Revoked.IsZero() {
			key.Revoked = tx.Now
			table.Put(tx, name, key)
			events.Append(tx, "apikey.revoked", name, nil)
		}
		return view(tx, key), nil
	})
}

// List returns a page of keys, by name.
func (s Service) List(ctx context.Context, paging api.Paging) (api.Page[api.Key], error) {
	return state.Read(ctx, s.DB, func(tx *state.Tx) (api.Page[api.Key], error) {
		return state.List(tx, table, state.All(), paging, func(_ string, key api.Key) (api.Key, bool) {
			return view(tx, key), true
		})
	})
}

// Authenticate is an [access.Authenticator].
func (s Service) Authenticate(ctx context.Context, token string) (access.Caller, error) {
	if !strings.HasPrefix(token, keyPrefix) {
		return access.Caller{}, nil
	}
	return state.Read(ctx, s.DB, func(tx *state.Tx) (access.Caller, error) {
		name, _ := byHash.Get(tx, state.Hash(token))
		return Caller(tx, actorPrefix+name), nil
	})
}

// Caller returns the caller that the event log calls actor, if that is a key in force.
func Caller(tx *state.Tx, actor string) access.Caller {
	name, isKey := strings.CutPrefix(actor, actorPrefix)
	key, ok := table.Get(tx, name)
	if !isKey || !ok || !key.Revoked.IsZero() {
		return access.Caller{}
	}
	caller, holder := access.Caller{Name: actor, Scopes: key.Scopes}, budgets.OfKey(name)
	// The organization's own back ends share their idempotency keys, so that one key can replace another.
	confined := !caller.Has(access.Send) || budgets.Has(tx, holder)
	caller.Spender = state.Spender{ID: holder, Holders: []string{holder}, OwnKeys: confined}
	return caller
}
