// Package aries sets up aries-framework-go's own authcrypt packer, as a peer
// for the tests and as the benchmark's baseline.
package aries

import (
	"encoding/json"

	"github.com/hyperledger/aries-framework-go/component/storageutil/mem"
	ariescrypto "github.com/hyperledger/aries-framework-go/pkg/crypto"
	"github.com/hyperledger/aries-framework-go/pkg/crypto/tinkcrypto"
	"github.com/hyperledger/aries-framework-go/pkg/didcomm/packer/authcrypt"
	"github.com/hyperledger/aries-framework-go/pkg/didcomm/transport"
	"github.com/hyperledger/aries-framework-go/pkg/doc/jose"
	"github.com/hyperledger/aries-framework-go/pkg/doc/util/kmsdidkey"
	vdrapi "github.com/hyperledger/aries-framework-go/pkg/framework/aries/api/vdr"
	"github.com/hyperledger/aries-framework-go/pkg/kms"
	"github.com/hyperledger/aries-framework-go/pkg/kms/localkms"
	"github.com/hyperledger/aries-framework-go/pkg/secretlock"
	"github.com/hyperledger/aries-framework-go/pkg/secretlock/noop"
	"github.com/hyperledger/aries-framework-go/pkg/vdr"
	"github.com/hyperledger/aries-framework-go/spi/storage"
)

// A Party has one key agreement key, and the did:key of it.
type Party struct {
	DID    string
	keyID  string
	packer *authcrypt.Packer
}

type keyStore struct{ store kms.Store }

func (k keyStore) StorageProvider() kms.Store   { return k.store }
func (keyStore) SecretLock() secretlock.Service { return &noop.NoLock{} }

type provider struct {
	keys   kms.KeyManager
	crypto ariescrypto.Crypto
}

func (p provider) KMS() kms.KeyManager             { return p.keys }
func (p provider) Crypto() ariescrypto.Crypto      { return p.crypto }
func (provider) StorageProvider() storage.Provider { return mem.NewProvider() }
func (provider) VDRegistry() vdrapi.Registry       { return vdr.New() }

// New returns a party with a new X25519 key or, if nist is set, a P-256 key.
func New(nist bool) (*Party, error) {
	keyType := kms.X25519ECDHKWType
	if nist {
		keyType = kms.NISTP256ECDHKWType
	}
	store, err := kms.NewAriesProviderWrapper(mem.NewProvider())
	if err != nil {
		return nil, err
	}
	keys, err := localkms.New("local-lock://agentd", keyStore{store})
	if err != nil {
		return nil, err
	}
	crypto, err := tinkcrypto.New()
	if err != nil {
		return nil, err
	}
	p := new(Party)
	var public []byte
	if p.keyID, public, err = keys.CreateAndExportPubKeyBytes(keyType); err != nil {
		return nil, err
	}
	if p.DID, err = kmsdidkey.BuildDIDKeyByKeyType(public, keyType); err != nil {
		return nil, err
	}
	p.packer, err = authcrypt.New(provider{keys, crypto}, jose.A256CBCHS512)
	return p, err
}

// Recipient returns what [Party.Pack] takes for the did:key of an agreement key.
func Recipient(didKey string) ([]byte, error) {
	key, err := kmsdidkey.EncryptionPubKeyFromDIDKey(didKey)
	if err != nil {
		return nil, err
	}
	key.KID = didKey
	return json.Marshal(key)
}

// Pack encrypts payload for a recipient.
func (p *Party) Pack(payload, recipient []byte) ([]byte, error) {
	return p.packer.Pack(transport.MediaTypeV2PlaintextPayload, payload, []byte(p.keyID+"."+p.DID), [][]byte{recipient})
}

// Unpack returns an envelope's payload, and the key that sent it.
func (p *Party) Unpack(envelope []byte) (payload []byte, sender string, err error) {
	opened, err := p.packer.Unpack(envelope)
	if err != nil {
		return nil, "", err
	}
	var key ariescrypto.PublicKey
	err = json.Unmarshal(opened.FromKey, &key)
	return opened.Message, key.KID, err
}
