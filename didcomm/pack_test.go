package didcomm_test

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

var forms = map[string]didcomm.PackOptions{
	"S":   {Sign: true},
	"E":   {Encryption: didcomm.Anoncrypt, Cipher: didcomm.XC20P},
	"ES":  {Sign: true, Encryption: didcomm.Anoncrypt, Cipher: didcomm.A256GCM},
	"EA":  {Encryption: didcomm.Authcrypt},
	"EAS": {Sign: true, Encryption: didcomm.AuthcryptHidden},
}

var dialects = map[didcomm.Dialect]string{
	didcomm.Standard: "EAS", didcomm.Veramo: "EA", didcomm.Aries: "EA", didcomm.Compact: "ES", didcomm.Signed: "S",
}

func TestEveryCurveInEveryForm(t *testing.T) {
	for _, signing := range []did.Curve{did.Ed25519, did.P256, did.Secp256k1} {
		for _, agreement := range []did.Curve{did.X25519, did.P256, did.P384, did.P521} {
			w := world{}
			alice, bob := w.add("alice", signing, agreement), w.add("bob", signing, agreement, agreement)
			secondDevice := w.with(bob.did, bob.secrets[2:])
			for want, options := range forms {
				u, err := secondDevice.strict.Unpack(t.Context(), Must(alice.strict.Pack(t.Context(), note(alice, bob), options)))
				OK(t, err)
				sameJSON(t, u.Message, Must(json.Marshal(note(alice, bob))))
				Equal(t, proved(u), want)
			}
		}
	}
}

func TestDialectsAreRecognized(t *testing.T) {
	alice, bob := keyParty("alice"), keyParty("bob")
	for dialect, want := range dialects {
		packed := Must(alice.strict.Pack(t.Context(), note(alice, bob), didcomm.PackOptions{Dialect: dialect}))
		u := Must(bob.lenient.Unpack(t.Context(), packed))
		Equal(t, u.Dialect, dialect)
		Equal(t, proved(u), want)
		_, err := bob.strict.Unpack(t.Context(), packed)
		Equal(t, err == nil, dialect == didcomm.Standard || dialect == didcomm.Signed)
	}
}

func TestPackingPicksACommonCurve(t *testing.T) {
	w := world{}
	alice, bob, carol := w.add("alice", did.Ed25519, did.X25519, did.P384), w.add("bob", did.P256, did.P256, did.P384), w.add("carol", did.P256, did.P521)
	u := Must(bob.strict.Unpack(t.Context(), Must(alice.strict.Pack(t.Context(), note(alice, bob), forms["EA"]))))
	Equal(t, u.Sender.Public.Curve(), did.P384)

	_, err := alice.strict.Pack(t.Context(), note(alice, carol), forms["EA"])
	Equal(t, errors.Is(err, didcomm.ErrNoKey), true)
	packed := Must(alice.strict.Pack(t.Context(), note(alice, carol), didcomm.PackOptions{Dialect: didcomm.Standard}))
	Equal(t, proved(Must(carol.strict.Unpack(t.Context(), packed))), "ES")
}

func TestAChangedByteAnywhereIsRefused(t *testing.T) {
	alice, bob := keyParty("alice"), keyParty("bob")
	for dialect := range dialects {
		packed := Must(alice.strict.Pack(t.Context(), note(alice, bob), didcomm.PackOptions{Dialect: dialect}))
		// The signed dialect names its key twice, so the unprotected copy's own
		// member names are the only bytes that carry nothing.
		spare := bytes.Index(packed, []byte(`"header":{"kid"`))
		for i := range packed {
			changed := bytes.Clone(packed)
			changed[i] ^= 1
			_, err := bob.lenient.Unpack(t.Context(), changed)
			if err == nil && (dialect != didcomm.Signed || i < spare || i > spare+len(`"header":{"kid"`)) {
				t.Errorf("%s: accepted a change at byte %d: …%s", dialect, i, changed[max(0, i-20):i+1])
			}
		}
	}
}

// liar packs with mallory's keys under the ids and documents that lie claims.
func liar(mallory *party, lie *did.Document) *didcomm.Packer {
	return world{lie.ID: lie}.with(lie.ID, mallory.secrets).strict
}

func TestSenderChecks(t *testing.T) {
	alice, bob, mallory := keyParty("alice"), keyParty("bob"), keyParty("mallory")
	signing, agreement := mallory.secrets[0].Key, mallory.secrets[1].Key
	ownIDs := &did.Document{ID: alice.did, Authentication: []did.Key{signing}, KeyAgreement: []did.Key{agreement}}
	alicesIDs := &did.Document{
		ID:             alice.did,
		Authentication: []did.Key{{ID: alice.secrets[0].Key.ID, Public: signing.Public}},
		KeyAgreement:   []did.Key{{ID: alice.secrets[1].Key.ID, Public: agreement.Public}},
	}
	for dialect := range dialects {
		for _, lie := range []*did.Document{ownIDs, alicesIDs} {
			forged := Must(liar(mallory, lie).Pack(t.Context(), note(alice, bob), didcomm.PackOptions{Dialect: dialect}))
			if _, err := bob.lenient.Unpack(t.Context(), forged); !errors.Is(err, didcomm.ErrSender) && !errors.Is(err, didcomm.ErrIntegrity) {
				t.Errorf("%s: a forged sender gave %v", dialect, err)
			}
		}
	}

	// A true authcrypt layer does not excuse the signature inside it.
	halfTrue := &did.Document{ID: alice.did, Authentication: alicesIDs.Authentication, KeyAgreement: []did.Key{alice.secrets[1].Key}}
	mixed := &party{secrets: []didcomm.Secret{mallory.secrets[0], alice.secrets[1]}}
	_, err := bob.lenient.Unpack(t.Context(), Must(liar(mixed, halfTrue).Pack(t.Context(), note(alice, bob), didcomm.PackOptions{Dialect: didcomm.Standard})))
	Equal(t, errors.Is(err, didcomm.ErrIntegrity), true)

	misaddressed := Must(alice.strict.Pack(t.Context(), note(alice, mallory), didcomm.PackOptions{To: bob.did, Encryption: didcomm.Authcrypt}))
	_, err = bob.lenient.Unpack(t.Context(), misaddressed)
	Equal(t, errors.Is(err, didcomm.ErrSender), true)
	_, err = mallory.lenient.Unpack(t.Context(), misaddressed)
	Equal(t, errors.Is(err, didcomm.ErrNoKey), true)
}

func TestKeysOutsideTheirRelationshipAreRefused(t *testing.T) {
	w := world{}
	alice, bob := w.add("alice", did.P256, did.P256), w.add("bob", did.P256, did.P256)
	doc := w[alice.did]
	swapped := world{bob.did: w[bob.did], alice.did: {ID: alice.did, Authentication: doc.KeyAgreement, KeyAgreement: doc.Authentication}}
	for _, form := range []string{"S", "EA"} {
		packed := Must(swapped.with(alice.did, alice.secrets).strict.Pack(t.Context(), note(alice, bob), forms[form]))
		_, err := bob.lenient.Unpack(t.Context(), packed)
		Equal(t, errors.Is(err, didcomm.ErrSender), true)
	}
}

func encode(text string) string { return base64.RawURLEncoding.EncodeToString([]byte(text)) }

func TestMalformedAndOversizedInput(t *testing.T) {
	alice, bob := keyParty("alice"), keyParty("bob")
	plain := string(Must(json.Marshal(note(alice, bob))))
	jwe := func(epk string) string {
		return fmt.Sprintf(`{"protected":%q,"header":{"kid":%q},"encrypted_key":"AA","iv":"AA","ciphertext":"AA","tag":"AA"}`,
			encode(`{"alg":"ECDH-ES+A256KW","enc":"A256GCM","epk":`+epk+`}`), bob.secrets[1].Key.ID)
	}
	for name, c := range map[string]struct {
		input string
		want  error
	}{
		"alg none":      {encode(`{"alg":"none","kid":"`+alice.secrets[0].Key.ID+`"}`) + "." + encode(plain) + ".", didcomm.ErrMalformed},
		"low-order epk": {jwe(`{"kty":"OKP","crv":"X25519","x":"` + encode(string(make([]byte, 32))) + `"}`), didcomm.ErrMalformed},
		"epk off curve": {jwe(`{"kty":"EC","crv":"P-256","x":"AQ","y":"AQ"}`), didcomm.ErrMalformed},
		"ambiguous":     {strings.Replace(plain, `"text"`, `"Text":"x","text"`, 1), didcomm.ErrMalformed},
		"deep":          {`{"id":"1","type":"t","x":` + strings.Repeat("[", 65) + strings.Repeat("]", 65) + `}`, didcomm.ErrMalformed},
		"large":         {strings.Repeat(" ", 1<<20) + plain, didcomm.ErrLimit},
		"recipients":    {`{"ciphertext":"AA","recipients":[{}` + strings.Repeat(",{}", 32) + `]}`, didcomm.ErrLimit},
	} {
		if _, err := bob.lenient.Unpack(t.Context(), []byte(c.input)); !errors.Is(err, c.want) {
			t.Errorf("%s: %v", name, err)
		}
	}
	shallow := didcomm.NewPacker(didcomm.Config{
		Resolver: did.NewCache(did.Options{}), Secrets: func() []didcomm.Secret { return bob.secrets }, Limits: didcomm.Limits{Layers: 2},
	})
	_, err := shallow.Unpack(t.Context(), Must(alice.strict.Pack(t.Context(), note(alice, bob), forms["EAS"])))
	Equal(t, errors.Is(err, didcomm.ErrLimit), true)
}

func TestHeaderSpellings(t *testing.T) {
	for _, spelling := range []string{`1700000000`, `1700000000123`, `"1700000000"`, `1700000000.5`} {
		m := Must(didcomm.ParseMessage([]byte(`{"id":"1","type":"t","lang":"fr","created_time":` + spelling + `}`)))
		sameJSON(t, m, []byte(`{"id":"1","type":"t","lang":"fr","created_time":1700000000,"body":{}}`))
	}
}

func TestRotation(t *testing.T) {
	old, next, bob, mallory := keyParty("old"), keyParty("next"), keyParty("bob"), keyParty("mallory")
	token := Must(old.strict.SignRotation(t.Context(), old.did, next.did, time.Unix(1e9, 0)))
	for sender, want := range map[*party]error{next: nil, mallory: didcomm.ErrSender} {
		m := note(sender, bob)
		m.FromPrior = token
		u, err := bob.strict.Unpack(t.Context(), Must(sender.strict.Pack(t.Context(), m, forms["EA"])))
		if !errors.Is(err, want) || (err == nil && u.Prior != old.did) {
			t.Errorf("got %+v, %v", u, err)
		}
	}
}

func TestForwardingThroughMediators(t *testing.T) {
	w, ctx := world{}, t.Context()
	alice, bob := w.add("alice", did.Ed25519, did.X25519), w.add("bob", did.Ed25519, did.X25519)
	outer, inner := w.add("outer", did.Ed25519, did.P256), w.add("inner", did.Ed25519, did.X25519)
	serve := func(p *party, e did.Endpoint) {
		w[p.did].Services = []did.Service{{Types: []string{did.MessagingService}, Endpoints: []did.Endpoint{e}}}
	}
	serve(outer, did.Endpoint{URI: "https://outer.example"})
	serve(bob, did.Endpoint{URI: outer.did, RoutingKeys: []string{inner.secrets[1].Key.ID}})

	endpoint := Must(alice.strict.Endpoints(ctx, bob.did))[0]
	Equal(t, endpoint.URI, "https://outer.example")
	packed := Must(alice.strict.Forward(ctx, Must(alice.strict.Pack(ctx, note(alice, bob), forms["EA"])), bob.did, endpoint.RoutingKeys))
	for i, mediator := range []*party{outer, inner} {
		forward := Must(mediator.strict.Unpack(ctx, packed)).Message
		sameJSON(t, json.RawMessage(forward.Body), fmt.Appendf(nil, `{"next":%q}`, []string{inner.secrets[1].Key.ID, bob.did}[i]))
		packed = Must(forward.Attachments[0].Content())
	}
	Equal(t, proved(Must(bob.strict.Unpack(ctx, packed))), "EA")
}

func FuzzUnpack(f *testing.F) {
	alice, bob := keyParty("alice"), keyParty("bob")
	f.Add(Must(json.Marshal(note(alice, bob))))
	for dialect := range dialects {
		f.Add(Must(alice.strict.Pack(f.Context(), note(alice, bob), didcomm.PackOptions{Dialect: dialect})))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if u, err := bob.lenient.Unpack(t.Context(), data); err == nil && u.Authenticated() {
			sameJSON(t, u.Message, Must(json.Marshal(note(alice, bob))))
		}
	})
}

func BenchmarkAuthcrypt(b *testing.B) {
	alice, bob := keyParty("alice"), keyParty("bob")
	m := note(alice, bob)
	m.Body = fmt.Appendf(nil, `{"text":%q}`, strings.Repeat("x", 800))
	for b.Loop() {
		Must(bob.strict.Unpack(b.Context(), Must(alice.strict.Pack(b.Context(), m, forms["EA"]))))
	}
}
