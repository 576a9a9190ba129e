package wallet

import (
	"bytes"
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha512"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/cloudflare/circl/dh/x25519"

	"github.com/peeragent/agentd/storage"
)

// A KeyType names a kind of key that a wallet can make.
type KeyType string

// The key types.
const (
	// Ed25519 signs, and agrees keys as its X25519 equivalent.
	Ed25519 KeyType = "Ed25519"
	// P256 signs with ECDSA.
	P256 KeyType = "P-256"
)

// A Key is the use of a private key, without its bytes. It is a [crypto.Signer].
type Key struct {
	signer    crypto.Signer
	agreement *x25519.Key
}

type sealedKey struct {
	Type   KeyType `json:"type"`
	Sealed []byte  `json:"sealed"`
}

// Generate makes a key and stores it under name. If the name is taken, it
// returns the key that has it.
func (w *Wallet) Generate(ctx context.Context, name string, keyType KeyType) (*Key, error) {
	var private []byte
	switch keyType {
	case Ed25519:
		private = random(ed25519.SeedSize)
	case P256:
		key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
		if err == nil {
			private, err = key.Bytes()
		}
		if err != nil {
			return nil, err
		}
	default:
		return nil, fmt.Errorf("unknown key type %q", keyType)
	}
	encoded, err := json.Marshal(sealedKey{keyType, seal(w.keys, string(keyType)+" "+name, private)})
	if err != nil {
		return nil, err
	}
	if err := w.store.Update(ctx, func(tx storage.Tx) error {
		if old, err := tx.Get(Table, keyPrefix+name); err != nil || old != nil {
			return err
		}
		return tx.Put(Table, keyPrefix+name, encoded)
	}); err != nil {
		return nil, err
	}
	return w.Key(ctx, name)
}

// Key returns the key stored under name, or [ErrNoKey].
func (w *Wallet) Key(ctx context.Context, name string) (*Key, error) {
	var stored sealedKey
	if err := w.store.View(ctx, func(tx storage.Tx) error {
		encoded, err := tx.Get(Table, keyPrefix+name)
		if err != nil {
			return err
		}
		if encoded == nil {
			return fmt.Errorf("%w: %q", ErrNoKey, name)
		}
		return json.Unmarshal(encoded, &stored)
	}); err != nil {
		return nil, err
	}
	private, err := unseal(w.keys, string(stored.Type)+" "+name, stored.Sealed)
	if err != nil {
		return nil, err
	}
	if stored.Type == P256 {
		key, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), private)
		return &Key{signer: key}, err
	}
	// RFC 8032 takes the scalar from the first half of the seed's hash.
	hash := sha512.Sum512(private)
	return &Key{signer: ed25519.NewKeyFromSeed(private), agreement: (*x25519.Key)(hash[:x25519.Size])}, nil
}

// Delete destroys the key stored under name.
func (w *Wallet) Delete(ctx context.Context, name string) error {
	return w.store.Update(ctx, func(tx storage.Tx) error { return tx.Delete(Table, keyPrefix+name) })
}

// Public implements [crypto.Signer].
func (k *Key) Public() crypto.PublicKey { return k.signer.Public() }

// Sign implements [crypto.Signer].
func (k *Key) Sign(rand io.Reader, digest []byte, opts crypto.SignerOpts) ([]byte, error) {
	return k.signer.Sign(rand, digest, opts)
}

// Agree returns the X25519 secret shared with the holder of public.
func (k *Key) Agree(public []byte) ([]byte, error) {
	var shared x25519.Key
	if k.agreement == nil {
		return nil, errors.New("this key only signs")
	}
	if len(public) != x25519.Size || !x25519.Shared(&shared, k.agreement, (*x25519.Key)(bytes.Clone(public))) {
		return nil, errors.New("invalid X25519 public key")
	}
	return shared[:], nil
}

// String keeps the key out of anything that prints it.
func (k *Key) String() string { return "(private key)" }
