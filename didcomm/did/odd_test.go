package did_test

import (
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/peeragent/agentd/didcomm/did"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestAnOddEntryIsSkippedAndNamed(t *testing.T) {
	const form = `{"id":"did:example:a",
		"verificationMethod":[%s{"id":"#k","type":"Multikey","publicKeyMultibase":"` + edKey + `"}],
		"authentication":[%s"#k"],
		"service":[%s{"id":"#s","type":"DIDCommMessaging","serviceEndpoint":"https://a.example"}]}`
	Equal(t, len(Must(did.ParseDocument(fmt.Appendf(nil, form, "", "", ""))).Skipped), 0)
	for _, odd := range [][3]string{
		{`{"id":"#odd","type":"JsonWebKey2020","publicKeyJwk":"text"},`, "", ""},
		{`{"id":"#odd","type":"Multikey","publicKeyMultibase":"z0"},`, "", ""},
		{`{"id":"#odd","type":"Multikey","publicKeyMultibase":"z0"},`, `"#odd",`, ""},
		{"", `{"id":"#odd","publicKeyJwk":{"kty":"OKP","crv":"X25519","x":"` + strings.Repeat("A", 43) + `"}},`, ""},
		{"", `{"id":"#odd","publicKeyJwk":{"kty":"OKP","crv":"Ed25519","x":"AA"}},`, ""},
		{"", `"#odd",`, ""},
		{"", "", `"#odd",`},
		{"", "", `{"id":"#odd"},`},
		{"", "", `{"id":"#odd","type":7,"serviceEndpoint":"https://b.example"},`},
		{"", "", `{"id":"#odd","type":"DIDCommMessaging","serviceEndpoint":"https://b.example","routingKeys":[{}]},`},
		{"", "", `{"id":"#odd","type":"DIDCommMessaging","serviceEndpoint":{"uri":"https://b.example","routingKeys":7}},`},
	} {
		doc := Must(did.ParseDocument(fmt.Appendf(nil, form, odd[0], odd[1], odd[2])))
		var stored did.Document
		OK(t, json.Unmarshal(Must(json.Marshal(doc)), &stored))
		for _, doc := range []*did.Document{doc, &stored} {
			Equal(t, len(doc.Authentication), 1)
			Equal(t, doc.Authentication[0].ID, "did:example:a#k")
			Equal(t, fmt.Sprint(doc.Endpoints()), "[{https://a.example [] []}]")
			Equal(t, len(doc.Skipped), 1)
			Contains(t, doc.Skipped[0], `"#odd"`)
		}
	}
	Equal(t, len(Must(did.ParseDocument([]byte(`{"id":"did:example:a","skipped":["a lie"]}`))).Skipped), 0)
}

func TestAListOrASingleValueIsReadWhereTheMeaningIsClear(t *testing.T) {
	doc := Must(did.ParseDocument([]byte(`{"id":"did:example:a",
		"authentication":[{"id":"#k","type":"Multikey","controller":["did:example:a"],"publicKeyMultibase":"` + edKey + `"}],
		"service":[{"id":"#s","type":"DIDCommMessaging","serviceEndpoint":{"uri":"https://a.example","accept":"didcomm/v2"}}]}`)))
	Equal(t, fmt.Sprint(len(doc.Authentication), doc.Endpoints(), doc.Skipped), "1 [{https://a.example [didcomm/v2] []}] []")
	doc = Must(resolve(t, "did:peer:2.V"+edKey+".Sxxxx.S"+encode(`{"t":"dm","s":"https://a.example","a":"didcomm/v2"}`)))
	Equal(t, fmt.Sprint(doc.Endpoints(), len(doc.Skipped)), "[{https://a.example [didcomm/v2] []}] 1")
}

func TestAnOddPartOfAPeer2IsSkippedAndStillCounted(t *testing.T) {
	id := "did:peer:2.V" + edKey + ".Vz0.E" + xKey + ".S" + encode(`[{"t":["x"]},{"t":"dm","s":"https://a.example"}]`)
	doc := Must(resolve(t, id))
	Equal(t, doc.KeyAgreement[0].ID, id+"#key-3")
	Equal(t, len(doc.Endpoints()), 1)
	Contains(t, doc.Skipped, `key "#key-2"`, "a service")
	for _, cut := range []string{id[:len(id)-8], id[:strings.Index(id, ".S")-8]} {
		Contains(t, Err(resolve(t, cut)), "invalid DID")
	}
}

func TestKeysInTheOlderList(t *testing.T) {
	const key = `"type":"Ed25519VerificationKey2018","publicKeyBase58":"48GdbJyVULjHDaBNS6ct9oAGtckZUS5v8asrPzvZ7R1w"`
	doc := Must(did.ParseDocument([]byte(`{"id":"did:example:a",
		"publicKey":[{"id":"#a",` + key + `},{"id":"#b",` + key + `},{"id":"#unlisted",` + key + `}],
		"authentication":["#a",{"type":"Ed25519SignatureAuthentication2018","publicKey":"did:example:a#b"}]}`)))
	public := Must(did.ParseMultibase(edKey))
	Equal(t, len(doc.Authentication), 2)
	Equal(t, [2]did.Key(doc.Authentication), [2]did.Key{{ID: doc.ID + "#a", Public: public}, {ID: doc.ID + "#b", Public: public}})
}

func TestDIDsOfOneKey(t *testing.T) {
	doc := Must(resolve(t, "did:peer:0"+edKey))
	Equal(t, doc.Authentication[0].ID, doc.ID+"#"+edKey)
	Equal(t, doc.KeyAgreement[0].Public.Multibase(), xKey)
	Contains(t, Err(resolve(t, "did:peer:0"+edKey[:40])), "invalid DID")

	doc = Must(resolve(t, "did:key:zQ3shokFTS3brHcDQrn82RUDfCZESWL1ZdCEJwekUDPQiYBme")) // from the did:key specification
	Equal(t, doc.Authentication[0].Public.Curve(), did.Secp256k1)
}

func TestAFailureOfTLSIsNotHiddenByTheFallback(t *testing.T) {
	server := httptest.NewUnstartedServer(http.NotFoundHandler())
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	id := did.NewWeb(Must(url.Parse(server.URL)))
	resolveBy := func(client *http.Client) error {
		return Err(did.NewCache(did.Options{HTTP: client, LoopbackHTTP: true}).Resolve(t.Context(), id))
	}
	Contains(t, resolveBy(&http.Client{Transport: &http.Transport{}}), "x509", "certificate")

	mismatched := server.Client()
	mismatched.Transport.(*http.Transport).TLSClientConfig.NextProtos = []string{"other"}
	Contains(t, resolveBy(mismatched), "tls: no application protocol")
}
