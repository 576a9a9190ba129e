package wallet_test

import (
	"bytes"
	"crypto"
	"crypto/ecdh"
	"crypto/ed25519"
	"errors"
	"path/filepath"
	"testing"

	"filippo.io/edwards25519"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/storage/bolt"
	"github.com/peeragent/agentd/wallet"
)

func newStore(t *testing.T) storage.Store {
	store := Must(bolt.Open(filepath.Join(t.TempDir(), "wallet.db")))
	t.Cleanup(func() { store.Close() })
	return store
}

func newKeyFile() wallet.Secret { return Must(wallet.KeyFile(wallet.NewKeyFile())) }

func TestKeysSurviveAChangeOfSecret(t *testing.T) {
	ctx, store, keyFile := t.Context(), newStore(t), newKeyFile()
	w := Must(wallet.Create(ctx, store, keyFile))
	public := Must(w.Generate(ctx, "id", wallet.Ed25519)).Public().(ed25519.PublicKey)
	OK(t, w.ChangeSecret(ctx, wallet.Passphrase("caf\u00e9")))

	for _, wrong := range []wallet.Secret{keyFile, wallet.Passphrase("cafe"), {}} {
		if _, err := wallet.Open(ctx, store, wrong); !errors.Is(err, wallet.ErrWrongSecret) {
			t.Errorf("wrong secret: %v", err)
		}
	}
	key := Must(Must(wallet.Open(ctx, store, wallet.Passphrase("cafe\u0301"))).Key(ctx, "id"))
	Equal(t, ed25519.Verify(public, []byte("m"), Must(key.Sign(nil, []byte("m"), crypto.Hash(0)))), true)

	if _, err := wallet.Create(ctx, store, keyFile); !errors.Is(err, wallet.ErrExists) {
		t.Errorf("second Create: %v", err)
	}
}

func TestAgreementMatchesTheConvertedPublicKey(t *testing.T) {
	key := Must(Must(wallet.Create(t.Context(), newStore(t), newKeyFile())).Generate(t.Context(), "id", wallet.Ed25519))
	converted := Must(new(edwards25519.Point).SetBytes(key.Public().(ed25519.PublicKey))).BytesMontgomery()
	other := Must(ecdh.X25519().GenerateKey(nil))
	want := Must(other.ECDH(Must(ecdh.X25519().NewPublicKey(converted))))
	Equal(t, bytes.Equal(Must(key.Agree(other.PublicKey().Bytes())), want), true)
	if _, err := key.Agree(make([]byte, 32)); err == nil {
		t.Error("agreed with a low-order point")
	}
}

func TestSealedDataIsBoundToItsLabel(t *testing.T) {
	w := Must(wallet.Create(t.Context(), newStore(t), newKeyFile()))
	sealed := w.Seal("a", []byte("secret"))
	Equal(t, string(Must(w.Unseal("a", sealed))), "secret")
	if _, err := w.Unseal("b", sealed); err == nil {
		t.Error("opened under another label")
	}
	Equal(t, bytes.Equal(w.MAC("a", nil), w.MAC("b", nil)), false)
}

func TestNewerFormatIsRefused(t *testing.T) {
	store := newStore(t)
	OK(t, store.Update(t.Context(), func(tx storage.Tx) error { return tx.Put(wallet.Table, "header", []byte(`{"version":2}`)) }))
	if _, err := wallet.Open(t.Context(), store, newKeyFile()); !errors.Is(err, wallet.ErrVersion) {
		t.Fatal(err)
	}
}
