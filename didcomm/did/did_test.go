package did_test

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/multiformats/go-multibase"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

// A pair from the did:key specification: an Ed25519 key and its X25519 form.
const (
	edKey = "z6MkhaXgBZDvotDkL5257faiztiGiC2QtKLGpbnnEGta2doK"
	xKey  = "z6LSj72tK8brWgZja8NLRwPigth2T9QRiG1uH9oKZuKjdh9p"
)

func resolve(t testing.TB, id string) (*did.Document, error) {
	return did.NewCache(did.Options{}).Resolve(t.Context(), id)
}

func encode(text string) string { return base64.RawURLEncoding.EncodeToString([]byte(text)) }

func peer4(document string) (long, short string) {
	encoded := Must(multibase.Encode(multibase.Base58BTC, append([]byte{0x80, 0x04}, document...)))
	digest := sha256.Sum256([]byte(encoded))
	short = "did:peer:4" + Must(multibase.Encode(multibase.Base58BTC, append([]byte{0x12, 0x20}, digest[:]...)))
	return short + ":" + encoded, short
}

func TestKeyAndJWKOnEveryCurve(t *testing.T) {
	for curve, uses := range map[did.Curve][2]int{
		did.Ed25519: {1, 1}, did.X25519: {0, 1}, did.Secp256k1: {1, 0}, did.P256: {1, 1}, did.P384: {1, 1}, did.P521: {1, 1},
	} {
		key := Must(didcomm.GenerateSecret(curve)).Key.Public
		doc := Must(resolve(t, did.NewKey(key)))
		Equal(t, [2]int{len(doc.Authentication), len(doc.KeyAgreement)}, uses)
		Equal(t, append(doc.Authentication, doc.KeyAgreement...)[0].Public, key)

		doc = Must(resolve(t, "did:jwk:"+encode(string(Must(json.Marshal(key.JWK()))))))
		Equal(t, append(doc.Authentication, doc.KeyAgreement...)[0], did.Key{ID: doc.ID + "#0", Public: key})
	}
	Equal(t, Must(resolve(t, "did:key:"+edKey)).KeyAgreement[0].ID, "did:key:"+edKey+"#"+xKey)
}

func TestPeer2Spellings(t *testing.T) {
	want := []did.Endpoint{{URI: "https://a.example/", RoutingKeys: []string{"did:example:m#1"}}, {URI: "wss://b.example/x"}}
	first := `{"t":"dm","s":{"uri":"https://a.example/","r":["did:example:m#1"]}}`
	older := `{"t":"dm","s":"https://a.example/","r":["did:example:m#1"]}`
	second := `{"type":"DIDCommMessaging","serviceEndpoint":[{"uri":"wss://b.example/x"}]}`
	keys := "did:peer:2.V" + edKey + ".E" + xKey
	for _, id := range []string{
		keys + ".S" + encode(first) + ".S" + encode(second),
		keys + ".S" + encode("["+older+","+second+"]"),
		keys + ".S" + base64.URLEncoding.EncodeToString([]byte(older+" ")) + ".S" + encode(second),
		Must(did.NewPeer2(Must(did.ParseMultibase(edKey)), Must(did.ParseMultibase(xKey)), want)),
	} {
		doc := Must(resolve(t, id))
		if got := doc.Endpoints(); !reflect.DeepEqual(got, want) {
			t.Errorf("%s: %+v", id, got)
		}
		for fragment, found := range map[string]bool{"key-1": true, edKey: true, edKey[1:]: true, edKey[1:9]: true, "key-2": false, xKey[1:]: false, "6M": false} {
			_, ok := did.FindAlias(doc.Authentication, id+"#"+fragment)
			Equal(t, ok, found)
		}
	}
}

const document = `{"id":"did:example:a",
	"verificationMethod":[
		{"id":"#sign","type":"Multikey","publicKeyMultibase":"` + edKey + `"},
		{"id":"did:example:a#rsa","type":"JsonWebKey2020","publicKeyJwk":{"kty":"RSA","n":"AQ","e":"AQAB"}},
		{"id":"old","type":"Ed25519VerificationKey2018","publicKeyBase58":"48GdbJyVULjHDaBNS6ct9oAGtckZUS5v8asrPzvZ7R1w"}],
	"authentication":["did:example:a#sign","#rsa","#old"],
	"keyAgreement":[{"id":"#x","type":"X25519KeyAgreementKey2020","publicKeyMultibase":"` + xKey + `"}],
	"service":[
		{"id":"#a","type":["DIDCommMessaging"],"serviceEndpoint":"https://a.example"},
		{"id":"#b","type":"DIDCommMessaging","serviceEndpoint":[{"uri":"https://v1.example","accept":["didcomm/aip2"]},"wss://b.example"]},
		{"id":"#c","type":"LinkedDomains","serviceEndpoint":{"origins":["https://c.example"]}}]}`

func TestDocumentSpellingsSurviveRewriting(t *testing.T) {
	doc := Must(did.ParseDocument([]byte(document)))
	for range 2 {
		Equal(t, len(doc.Authentication), 2)
		Equal(t, doc.Authentication[0].Public.Multibase(), edKey)
		Equal(t, doc.Authentication[1], did.Key{ID: "did:example:a#old", Public: doc.Authentication[0].Public})
		Equal(t, doc.KeyAgreement[0].ID, "did:example:a#x")
		Equal(t, fmt.Sprint(doc.Endpoints()), "[{https://a.example [] []} {wss://b.example [] []}]")
		doc = Must(did.ParseDocument(Must(json.Marshal(doc))))
	}
}

func TestPeer4(t *testing.T) {
	long, short := peer4(`{"authentication":[{"id":"#k","type":"Multikey","publicKeyMultibase":"` + edKey + `"}]}`)
	cache := did.NewCache(did.Options{})
	_, err := cache.Resolve(t.Context(), short)
	Equal(t, errors.Is(err, did.ErrNotFound), true)
	Equal(t, Must(cache.Resolve(t.Context(), long)).Authentication[0].ID, long+"#k")
	Equal(t, Must(cache.Resolve(t.Context(), short)).Authentication[0].ID, short+"#k")
	Equal(t, did.Same(long, short), true)

	other, _ := peer4(`{}`)
	spliced := short + other[len(short):]
	Equal(t, did.Same(spliced, short), false)
	_, err = cache.Resolve(t.Context(), spliced)
	Equal(t, errors.Is(err, did.ErrInvalid), true)
}

var invalid = []string{
	"", "did:key", "did:key:", "did:KEY:a", "did:key:z", "did:key:z6Mk", "did:key:" + edKey + "#x", "did:key:" + edKey + "A",
	"did:key:zDn", "did:key:z5TcCQ", "did:key:z6MkeXATEjyXENzBXBxgC5EHk2JE5aqd7qMGGtDpLUH1e2Sj", // the neutral point
	"did:peer:2.S" + encode(`{"t":"dm","s":"x","a":[`+strings.Repeat(`"",`, 16)+`""]}`),
	"did:jwk:e30", "did:peer:2.", "did:peer:2.X" + edKey, "did:peer:2.Sbm8", "did:peer:4zQm:z",
	"did:web:a.example%2Fb", "did:web:user%40a.example", "did:web:a.example:..:x", "did:web:" + strings.Repeat("a", did.MaxLength),
}

func TestInvalidDIDs(t *testing.T) {
	for _, id := range invalid {
		if _, err := resolve(t, id); !errors.Is(err, did.ErrInvalid) {
			t.Errorf("%.60s: %v", id, err)
		}
	}
}

func FuzzResolve(f *testing.F) {
	long, _ := peer4(document)
	for _, id := range append(invalid, long, "did:key:"+edKey, "did:peer:2.V"+edKey+".S"+encode(`{"t":"dm","s":"x"}`)) {
		f.Add(id)
	}
	f.Fuzz(func(t *testing.T, id string) {
		if doc, err := resolve(t, id); err == nil && doc.ID != id {
			t.Fatalf("%q resolved to %q", id, doc.ID)
		}
	})
}

func FuzzParseDocument(f *testing.F) {
	f.Add([]byte(document))
	f.Fuzz(func(t *testing.T, data []byte) {
		doc, err := did.ParseDocument(data)
		if err != nil {
			return
		}
		again := Must(did.ParseDocument(Must(json.Marshal(doc))))
		Equal(t, len(again.Authentication), len(doc.Authentication))
	})
}
