package testpeer

import (
	"crypto"
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"encoding/json"
	"io"

	josecipher "github.com/go-jose/go-jose/v4/cipher"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/internal/b64"
	"github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/aps"
)

// Encrypt puts any bytes in anoncrypt for an X25519 key, which no packer would do to an envelope.
func Encrypt(payload []byte, to did.Key) ([]byte, error) {
	ephemeral, contentKey, nonce := testenv.Must(didcomm.GenerateSecret(did.X25519)), aps.Random(), make([]byte, 12)
	const algorithm = "ECDH-ES+A256KW"
	recipients := sha256.Sum256([]byte(to.ID))
	protected := b64.Encode(testenv.Must(json.Marshal(Object{"alg": algorithm, "enc": "A256GCM", "epk": ephemeral.Key.Public.JWK(), "apv": b64.Encode(recipients[:])})))
	wrapping := make([]byte, 32)
	testenv.Must(io.ReadFull(josecipher.NewConcatKDF(crypto.SHA256, testenv.Must(ephemeral.Agree(to.Public.Bytes())),
		append([]byte{0, 0, 0, byte(len(algorithm))}, algorithm...), make([]byte, 4), append([]byte{0, 0, 0, sha256.Size}, recipients[:]...), []byte{0, 0, 1, 0}, nil), wrapping))
	sealed := testenv.Must(cipher.NewGCM(testenv.Must(aes.NewCipher(contentKey[:])))).Seal(nil, nonce, payload, []byte(protected))
	return json.Marshal(Object{
		"protected": protected, "iv": b64.Encode(nonce), "ciphertext": b64.Encode(sealed[:len(payload)]), "tag": b64.Encode(sealed[len(payload):]),
		"recipients": []Object{{"header": Object{"kid": to.ID}, "encrypted_key": b64.Encode(testenv.Must(josecipher.KeyWrap(testenv.Must(aes.NewCipher(wrapping)), contentKey[:])))}},
	})
}
