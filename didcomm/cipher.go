package didcomm

import (
	"crypto"
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	josecipher "github.com/go-jose/go-jose/v4/cipher"
	"golang.org/x/crypto/chacha20poly1305"
)

// A Cipher is a content encryption algorithm.
type Cipher string

// The ciphers. Authcrypt takes only the first.
const (
	A256CBCHS512 Cipher = "A256CBC-HS512"
	A256GCM      Cipher = "A256GCM"
	XC20P        Cipher = "XC20P"
)

// The key management algorithms of DIDComm v2.
const (
	algAnoncrypt = "ECDH-ES+A256KW"
	algAuthcrypt = "ECDH-1PU+A256KW"
)

func (c Cipher) sizes() (key, tag int) {
	if c == A256CBCHS512 {
		return 64, 32
	}
	return 32, 16
}

func (c Cipher) aead(key []byte) (cipher.AEAD, error) {
	if size, _ := c.sizes(); len(key) != size {
		return nil, fmt.Errorf("%w: the content key has the wrong size", ErrMalformed)
	}
	switch c {
	case A256CBCHS512:
		return josecipher.NewCBCHMAC(key, aes.NewCipher)
	case XC20P:
		return chacha20poly1305.NewX(key)
	case A256GCM:
		block, err := aes.NewCipher(key)
		if err != nil {
			return nil, err
		}
		return cipher.NewGCM(block)
	}
	return nil, fmt.Errorf("%w: the cipher %.20q is not supported", ErrMalformed, c)
}

// keyWrap is the input of one recipient's key derivation (RFC 7518, 4.6.2).
type keyWrap struct {
	algorithm      string
	shared         []byte // the ephemeral secret, then the static one for authcrypt
	partyU, partyV []byte
	// tag is the content's tag, which ECDH-1PU binds in from draft 4 on so that
	// one recipient cannot forge a message to another.
	tag []byte
}

func (w keyWrap) key() ([]byte, error) {
	const size = 32
	public := binary.BigEndian.AppendUint32(nil, 8*size)
	if w.tag != nil {
		public = append(public, prefixed(w.tag)...)
	}
	key := make([]byte, size)
	_, err := io.ReadFull(josecipher.NewConcatKDF(crypto.SHA256, w.shared,
		prefixed([]byte(w.algorithm)), prefixed(w.partyU), prefixed(w.partyV), public, nil), key)
	return key, err
}

func prefixed(data []byte) []byte {
	return append(binary.BigEndian.AppendUint32(make([]byte, 0, 4+len(data)), uint32(len(data))), data...) //nolint:gosec // Bounded by the envelope's size.
}

func (w keyWrap) wrap(contentKey []byte) ([]byte, error) {
	key, err := w.key()
	if err != nil {
		return nil, err
	}
	if wrapsWithChaCha(w.algorithm) {
		return chachaWrap(key, contentKey)
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	return josecipher.KeyWrap(block, contentKey)
}

func (w keyWrap) unwrap(wrapped []byte) ([]byte, error) {
	const shortest = 32 + 8
	if len(wrapped) < shortest || len(wrapped) > 128 {
		return nil, errors.New("the wrapped key has the wrong size")
	}
	key, err := w.key()
	if err != nil {
		return nil, err
	}
	if wrapsWithChaCha(w.algorithm) {
		return chachaUnwrap(key, wrapped)
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	return josecipher.KeyUnwrap(block, wrapped)
}
