package oauth

import (
	"cmp"
	"context"
	"maps"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/cryptosigner"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/wallet"
)

// KeysPath is where the node's JWKS is served.
const KeysPath = "/.well-known/jwks.json"

const (
	// keyLife is how long a key signs, and keyGrace how long it is then still
	// published, which is the longest that a token lasts.
	keyLife  = 30 * 24 * time.Hour
	keyGrace = 24 * time.Hour
	// keyLead is how long before its turn a scheduled key is published.
	keyLead = 2 * 24 * time.Hour
)

const keys state.Temporary[api.SigningKey] = "oauth_keys"

func startOf(key api.SigningKey) time.Time { return cmp.Or(key.SignsFrom, key.Created) }

// signing returns the keys that have yet to retire, the newest first. The last signs now.
func signing(tx *state.Tx) (list []api.SigningKey, _ error) {
	for _, key := range state.ScanTemporary(tx, keys, storage.Range{Reverse: true}) {
		list = append(list, key)
		if !startOf(key).After(tx.Now) {
			break
		}
	}
	return list, nil
}

// Rotate publishes a key that signs from now on, or after a delay.
func (s *Server) Rotate(ctx context.Context, in api.SigningKeyRotation) (api.SigningKey, error) {
	if in.After.Duration < 0 || in.After.Duration > keyLife {
		return api.SigningKey{}, fault.InvalidMember("after", "must be from 0 to 30 days")
	}
	return s.addKey(ctx, s.DB.Now().Add(in.After.Duration), func([]api.SigningKey) bool { return true })
}

// addKey makes a key that signs from start, if it is still wanted after the keys that the commit finds.
func (s *Server) addKey(ctx context.Context, start time.Time, wanted func([]api.SigningKey) bool) (api.SigningKey, error) {
	id := state.NewID()
	if _, err := s.Wallet.Generate(ctx, "oauth-"+id, wallet.P256); err != nil {
		return api.SigningKey{}, err
	}
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.SigningKey, error) {
		key := api.SigningKey{ID: id, Created: tx.Now, SignsFrom: start}
		earlier, _ := signing(tx)
		if !wanted(earlier) {
			return key, nil
		}
		if len(earlier) == 0 || start.Before(tx.Now) {
			key.SignsFrom = tx.Now
		}
		for _, old := range earlier {
			keys.Put(tx, old.ID, old, key.SignsFrom.Add(keyGrace))
		}
		keys.Put(tx, key.ID, key, key.SignsFrom.Add(keyLife+keyGrace))
		events.Append(tx, "oauth.key_rotated", key.ID, events.Data{"signs_from": key.SignsFrom.UTC().Format(time.RFC3339)})
		return key, nil
	})
}

// present returns the key that signs now, and first adds the next if that is due. Serving
// the key set does so too, so every set served in the keyLead before a key's turn has it.
func (s *Server) present(ctx context.Context) (api.SigningKey, error) {
	due := func(list []api.SigningKey) bool {
		return len(list) == 0 || s.DB.Now().Sub(startOf(list[0])) >= keyLife-keyLead
	}
	list, err := state.Read(ctx, s.DB, signing)
	if err == nil && due(list) {
		list, err = s.addNextKey(ctx, due)
	}
	if err != nil {
		return api.SigningKey{}, err
	}
	return list[len(list)-1], nil
}

func (s *Server) addNextKey(ctx context.Context, due func([]api.SigningKey) bool) ([]api.SigningKey, error) {
	s.scheduling.Lock()
	defer s.scheduling.Unlock()
	list, err := state.Read(ctx, s.DB, signing)
	for err == nil && due(list) {
		var start time.Time
		if len(list) > 0 {
			start = startOf(list[0]).Add(keyLife)
		}
		if _, err = s.addKey(ctx, start, due); err == nil {
			list, err = state.Read(ctx, s.DB, signing)
		}
	}
	return list, err
}

func (s *Server) publishKeys(ctx context.Context) (jose.JSONWebKeySet, error) {
	_, _ = s.present(ctx) // A store that cannot be written still serves the keys that it has.
	return s.keySet(ctx)
}

func (s *Server) key(ctx context.Context, id string) (*wallet.Key, error) {
	known, _ := s.signers.Load(id)
	if key, ok := known.(*wallet.Key); ok {
		return key, nil
	}
	key, err := s.Wallet.Key(ctx, "oauth-"+id)
	if err == nil {
		s.signers.Store(id, key)
	}
	return key, err
}

// Sign returns a compact JWS of the given "typ", by the present key.
func (s *Server) Sign(ctx context.Context, typ string, payload []byte, headers map[jose.HeaderKey]any) (string, error) {
	present, err := s.present(ctx)
	if err != nil {
		return "", err
	}
	key, err := s.key(ctx, present.ID)
	if err != nil {
		return "", err
	}
	options := &jose.SignerOptions{ExtraHeaders: map[jose.HeaderKey]any{"typ": typ, "kid": present.ID}}
	maps.Copy(options.ExtraHeaders, headers)
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: cryptosigner.Opaque(key)}, options)
	if err != nil {
		return "", err
	}
	jws, err := signer.Sign(payload)
	if err != nil {
		return "", err
	}
	return jws.CompactSerialize()
}

func (s *Server) keySet(ctx context.Context) (jose.JSONWebKeySet, error) {
	set := jose.JSONWebKeySet{Keys: []jose.JSONWebKey{}}
	published, err := state.Read(ctx, s.DB, func(tx *state.Tx) (api.Page[api.SigningKey], error) {
		return state.ListTemporary(tx, keys, storage.Range{Reverse: true}, api.Paging{}, state.AsIs)
	})
	for _, record := range published.Items {
		key, err := s.key(ctx, record.ID)
		if err != nil {
			return set, err
		}
		set.Keys = append(set.Keys, jose.JSONWebKey{Key: key.Public(), KeyID: record.ID, Algorithm: string(jose.ES256), Use: "sig"})
	}
	return set, err
}
