package state

import (
	"errors"
	"fmt"

	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/storage"
)

// A Sealer encrypts what must not be readable from the store alone. The wallet implements it.
type Sealer interface {
	Seal(label string, secret []byte) []byte
	Unseal(label string, sealed []byte) ([]byte, error)
}

var errNoSealer = errors.New("the wallet is not open")

// A Sealed is the encrypted JSON of a T, to be kept in a record. The nil one holds the zero T.
type Sealed[T any] []byte

// Seal encrypts a value. The label says what it belongs to, so that it opens in no other record.
func Seal[T any](tx *Tx, label string, value T) Sealed[T] {
	encoded, err := strictjson.Marshal(value)
	if tx.sealer == nil {
		err = errNoSealer
	}
	if !tx.Check(err) {
		return nil
	}
	return tx.sealer.Seal(label, encoded)
}

// Open returns the value that was sealed under a label.
func (s Sealed[T]) Open(tx *Tx, label string) (value T) {
	if len(s) == 0 {
		return value
	}
	if tx.sealer == nil {
		tx.Check(errNoSealer)
		return value
	}
	encoded, err := tx.sealer.Unseal(label, s)
	if err == nil {
		err = strictjson.Decode(encoded, &value)
	}
	if err != nil {
		tx.Check(fmt.Errorf("%w: a sealed value does not open: %w", storage.ErrDamaged, err))
	}
	return value
}
