package wallet

import (
	"encoding/hex"
	"errors"
	"fmt"
	"runtime/debug"
	"strings"

	"golang.org/x/crypto/argon2"
	"golang.org/x/crypto/chacha20poly1305"
	"golang.org/x/text/unicode/norm"
)

// A Secret unlocks a wallet: a passphrase, or the content of a key file.
type Secret struct {
	passphrase string
	key        []byte
}

// Passphrase returns the secret for a passphrase. Accents count the same
// however a keyboard composes them.
func Passphrase(text string) Secret { return Secret{passphrase: norm.NFC.String(text)} }

// NewKeyFile returns the content of a new key file.
func NewKeyFile() []byte {
	return []byte(hex.EncodeToString(random(chacha20poly1305.KeySize)) + "\n")
}

// KeyFile returns the secret for the content of a key file.
func KeyFile(content []byte) (Secret, error) {
	key, err := hex.DecodeString(strings.TrimSpace(string(content)))
	if err != nil || len(key) != chacha20poly1305.KeySize {
		return Secret{}, errors.New("a key file holds 64 hexadecimal digits")
	}
	return Secret{key: key}, nil
}

// isPassphrase reports whether s is a passphrase.
func (s Secret) isPassphrase() bool { return s.passphrase != "" }

// String keeps the secret out of anything that prints it.
func (s Secret) String() string { return "(secret)" }

// A Lock is a key sealed under a [Secret], with all else that opening it takes.
type Lock struct {
	// Argon2id is set if the secret is a passphrase.
	Argon2id *Stretch `json:"argon2id,omitempty"`
	Sealed   []byte   `json:"sealed"`
}

// Stretch holds the Argon2id parameters of a passphrase.
type Stretch struct {
	Salt      []byte `json:"salt"`
	Passes    uint32 `json:"passes"`
	MemoryKiB uint32 `json:"memory_kib"`
	Lanes     uint8  `json:"lanes"`
}

const lockLabel = "agentd lock"

func newLock(secret Secret, key []byte) (Lock, error) {
	var lock Lock
	if secret.isPassphrase() {
		// The second recommended setting of RFC 9106.
		lock.Argon2id = &Stretch{Salt: random(16), Passes: 3, MemoryKiB: 64 << 10, Lanes: 4}
	}
	wrapping, err := lock.wrappingKey(secret)
	if err == nil {
		lock.Sealed = seal(newAEAD(wrapping), lockLabel, key)
	}
	return lock, err
}

func (l Lock) open(secret Secret) ([]byte, error) {
	wrapping, err := l.wrappingKey(secret)
	if err != nil {
		return nil, err
	}
	key, err := unseal(newAEAD(wrapping), lockLabel, l.Sealed)
	if err != nil {
		return nil, ErrWrongSecret
	}
	return key, nil
}

func (l Lock) wrappingKey(secret Secret) ([]byte, error) {
	s := l.Argon2id
	switch {
	case s == nil && secret.key == nil:
		return nil, fmt.Errorf("%w: it is locked by a key file", ErrWrongSecret)
	case s == nil:
		return secret.key, nil
	case !secret.isPassphrase():
		return nil, fmt.Errorf("%w: it is locked by a passphrase", ErrWrongSecret)
	case s.Passes < 1 || s.Passes > 16 || s.Lanes < 1 || s.MemoryKiB > 1<<20:
		return nil, errors.New("the lock's Argon2id parameters are out of range")
	}
	defer debug.FreeOSMemory() // Argon2id's memory would otherwise stay with an idle process.
	return argon2.IDKey([]byte(secret.passphrase), s.Salt, s.Passes, s.MemoryKiB, s.Lanes, chacha20poly1305.KeySize), nil
}
