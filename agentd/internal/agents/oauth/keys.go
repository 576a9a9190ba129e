package oauth

import (
	"context"
	"maps"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/cryptosigner"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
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
)

const keys state.Temporary[api.SigningKey] = "oauth_keys"

func newest(tx *state.Tx) (api.SigningKey, error) {
	for _, key := range keys.Scan(tx, storage.Range{Reverse: true}) {
		return key, nil
	}
	return api.SigningKey{}, nil
}

// Rotate makes the key that signs from now on.
func (s *Server) Rotate(ctx context.Context) (api.SigningKey, error) {
	key := api.SigningKey{ID: state.NewID(), Created: s.DB.Now()}
	if _, err := s.Wallet.Generate(ctx, "oauth-"+key.ID, wallet.P256); err != nil {
		return key, err
	}
	return key, s.DB.Update(ctx, func(tx *state.Tx) error {
		if old, _ := newest(tx); old.ID != "" {
			keys.Put(tx, old.ID, old, tx.Now.Add(keyGrace))
		}
		keys.Put(tx, key.ID, key, key.Created.Add(keyLife+keyGrace))
		events.Append(tx, "oauth.key_rotated", key.ID, nil)
		return nil
	})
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
	present, err := state.Read(ctx, s.DB, newest)
	if err == nil && s.DB.Now().Sub(present.Created) >= keyLife {
		present, err = s.Rotate(ctx)
	}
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
		return keys.List(tx, storage.Range{Reverse: true}, api.Paging{})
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
