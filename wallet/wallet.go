// Package wallet keeps private keys sealed in a store. It signs and agrees
// keys on its caller's behalf and hands no private key out.
//
// Each key is sealed with XChaCha20-Poly1305 under a random master key. The
// master key is sealed the same way under a key that Argon2id derives from a
// passphrase, or under the content of a key file.
package wallet

import (
	"context"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/peeragent/agentd/storage"
)

// Table is the one table of its store that a wallet uses.
const Table = "wallet"

const (
	version   = 1
	headerKey = "header"
	keyPrefix = "key/"
)

// Errors of a wallet.
var (
	ErrExists      = errors.New("the store already holds a wallet")
	ErrNoWallet    = errors.New("the store holds no wallet")
	ErrWrongSecret = errors.New("the passphrase or key file does not unlock the wallet")
	ErrNoKey       = errors.New("the wallet holds no such key")
	ErrVersion     = errors.New("the wallet was written by a newer version")
)

// A Wallet is an unlocked set of keys. It is safe for concurrent use.
type Wallet struct {
	store  storage.Store
	master []byte
	keys   cipher.AEAD // seals private keys
	data   cipher.AEAD // seals callers' secrets, so that Unseal cannot open a key
	macKey []byte
}

type header struct {
	Version int  `json:"version"`
	Lock    Lock `json:"lock"`
}

// Create makes an empty wallet in store, locked by secret.
func Create(ctx context.Context, store storage.Store, secret Secret) (*Wallet, error) {
	w := unlocked(store, random(chacha20poly1305.KeySize))
	return w, w.writeHeader(ctx, secret, false)
}

// Open unlocks the wallet in store.
func Open(ctx context.Context, store storage.Store, secret Secret) (*Wallet, error) {
	lock, err := readLock(ctx, store)
	if err != nil {
		return nil, err
	}
	master, err := lock.open(secret)
	if err != nil {
		return nil, err
	}
	return unlocked(store, master), nil
}

func readLock(ctx context.Context, store storage.Store) (Lock, error) {
	var h header
	err := store.View(ctx, func(tx storage.Tx) error {
		stored, err := tx.Get(Table, headerKey)
		if err != nil {
			return err
		}
		if stored == nil {
			return ErrNoWallet
		}
		return json.Unmarshal(stored, &h)
	})
	if err == nil && h.Version > version {
		err = fmt.Errorf("%w: its format is %d, and this version reads up to %d", ErrVersion, h.Version, version)
	}
	return h.Lock, err
}

const backupPurpose = "agentd wallet backup"

// BackupKey returns a key to encrypt a backup with, and the lock from which
// [Lock.BackupKey] gets it back with the wallet's present secret.
func (w *Wallet) BackupKey(ctx context.Context) (Lock, []byte, error) {
	lock, err := readLock(ctx, w.store)
	return lock, derive(w.master, backupPurpose), err
}

// BackupKey returns the key of [Wallet.BackupKey], or [ErrWrongSecret].
func (l Lock) BackupKey(secret Secret) ([]byte, error) {
	master, err := l.open(secret)
	if err != nil {
		return nil, err
	}
	return derive(master, backupPurpose), nil
}

// ChangeSecret locks the wallet with a new secret in place of the old one.
func (w *Wallet) ChangeSecret(ctx context.Context, secret Secret) error {
	return w.writeHeader(ctx, secret, true)
}

func (w *Wallet) writeHeader(ctx context.Context, secret Secret, replace bool) error {
	lock, err := newLock(secret, w.master)
	if err != nil {
		return err
	}
	encoded, err := json.Marshal(header{Version: version, Lock: lock})
	if err != nil {
		return err
	}
	return w.store.Update(ctx, func(tx storage.Tx) error {
		old, err := tx.Get(Table, headerKey)
		if err != nil {
			return err
		}
		if old != nil && !replace {
			return ErrExists
		}
		return tx.Put(Table, headerKey, encoded)
	})
}

func unlocked(store storage.Store, master []byte) *Wallet {
	return &Wallet{
		store:  store,
		master: master,
		keys:   newAEAD(master),
		data:   newAEAD(derive(master, "agentd wallet data")),
		macKey: derive(master, "agentd wallet mac"),
	}
}

// Seal encrypts a secret that its caller keeps elsewhere. It opens only under
// the same label.
func (w *Wallet) Seal(label string, secret []byte) []byte { return seal(w.data, label, secret) }

// Unseal reverses [Wallet.Seal].
func (w *Wallet) Unseal(label string, sealed []byte) ([]byte, error) {
	return unseal(w.data, label, sealed)
}

// MAC returns the HMAC-SHA256 of message under a secret that is this wallet's
// and label's alone.
func (w *Wallet) MAC(label string, message []byte) []byte {
	mac := hmac.New(sha256.New, derive(w.macKey, label))
	mac.Write(message)
	return mac.Sum(nil)
}

func derive(key []byte, purpose string) []byte {
	derived, err := hkdf.Expand(sha256.New, key, purpose, sha256.Size)
	if err != nil {
		panic(err) // Only a longer output can fail.
	}
	return derived
}

func newAEAD(key []byte) cipher.AEAD {
	aead, err := chacha20poly1305.NewX(key)
	if err != nil {
		panic(err) // Every caller passes 32 bytes.
	}
	return aead
}

func random(size int) []byte {
	b := make([]byte, size)
	rand.Read(b)
	return b
}

func seal(aead cipher.AEAD, label string, plaintext []byte) []byte {
	nonce := random(aead.NonceSize())
	return aead.Seal(nonce, nonce, plaintext, []byte(label))
}

func unseal(aead cipher.AEAD, label string, sealed []byte) ([]byte, error) {
	if size := aead.NonceSize(); len(sealed) >= size {
		if plaintext, err := aead.Open(nil, sealed[:size], sealed[size:], []byte(label)); err == nil {
			return plaintext, nil
		}
	}
	return nil, fmt.Errorf("%w: sealed data does not open", storage.ErrDamaged)
}
