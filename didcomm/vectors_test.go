package didcomm_test

import (
	"encoding/hex"
	"encoding/json"
	"path/filepath"
	"strings"
	"testing"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestSpecificationEnvelopes(t *testing.T) {
	w := world{}
	for _, path := range Vectors(t, "didcomm-spec/*.did.json") {
		doc := Must(did.ParseDocument(ReadFile(t, path)))
		w[doc.ID] = doc
	}
	bob := w.with("did:example:bob", Must(didcomm.ParseSecrets(Vector(t, "didcomm-spec/bob.keys.json"))))
	for name, want := range map[string]string{
		"signed-eddsa": "S", "signed-es256": "S", "signed-es256k": "S",
		"anoncrypt-x25519-xc20p": "E", "anoncrypt-p-384-a256cbc-hs512": "E", "anoncrypt-p-521-a256gcm": "E",
		"authcrypt-x25519-a256cbc-hs512": "EA", "authcrypt-p-256-a256cbc-hs512": "EAS", "anoncrypt-p-521-xc20p": "EAS",
	} {
		t.Run(name, func(t *testing.T) {
			u, err := bob.strict.Unpack(t.Context(), Vector(t, "didcomm-spec/envelopes/"+name+".json"))
			OK(t, err)
			sameJSON(t, u.Message, Vector(t, "didcomm-spec/plaintext.json"))
			Equal(t, proved(u), want)
		})
	}
}

func TestPeersEnvelopes(t *testing.T) {
	type outcome struct {
		proved  string
		dialect didcomm.Dialect
		strict  bool
	}
	outcomes := map[string]outcome{
		"didcomm-node-anoncrypt":        {"E", "", true},
		"didcomm-node-authcrypt":        {"EA", didcomm.Standard, true},
		"didcomm-node-signed":           {"S", didcomm.Signed, true},
		"didcomm-node-signed-anoncrypt": {"ES", didcomm.Standard, true},
		"didcomm-node-signed-authcrypt": {"EAS", didcomm.Standard, true},
		"veramo-anoncrypt":              {"E", "", false},
		"veramo-authcrypt":              {"EA", didcomm.Veramo, false},
		"veramo-signed":                 {"S", didcomm.Signed, true},
		"taprsvp-signed":                {"S", didcomm.Signed, true},
		"jwx-anoncrypt":                 {"E", "", false},
		"jwx-authcrypt":                 {"ES", didcomm.Compact, false},
		"jwx-signed":                    {"S", didcomm.Compact, false},
	}
	paths := Vectors(t, "peers/*.json")
	Equal(t, len(paths), 19)
	for _, path := range paths {
		name := strings.TrimSuffix(filepath.Base(path), ".json")
		t.Run(name, func(t *testing.T) {
			var vector struct {
				RecipientSeed, Envelope string
				Plaintext               json.RawMessage
			}
			OK(t, json.Unmarshal(ReadFile(t, path), &vector))
			id, secrets, err := didcomm.KeySecrets(Must(hex.DecodeString(vector.RecipientSeed)))
			recipient := world{}.with(Must(id, err), secrets)
			u, err := recipient.lenient.Unpack(t.Context(), []byte(vector.Envelope))
			OK(t, err)
			sameJSON(t, u.Message, vector.Plaintext)
			_, err = recipient.strict.Unpack(t.Context(), []byte(vector.Envelope))
			kind := strings.NewReplacer("-cbc", "", "-gcm", "", "-xc20p", "", "-hidden", "").Replace(name)
			Equal(t, outcome{proved(u), u.Dialect, err == nil}, outcomes[kind])
		})
	}
}
