package tap_test

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/tap"
)

func presentationFault(data []byte) error {
	m, err := didcomm.ParseMessage(data)
	if err == nil {
		_, err = tap.CheckForm(m)
	}
	return err
}

func TestPresentationVectors(t *testing.T) {
	paths := testenv.Vectors(t, "presentation/*.json")
	testenv.Equal(t, len(paths), 4)
	for _, path := range paths {
		var vector struct {
			ShouldPass bool
			Message    json.RawMessage
		}
		testenv.OK(t, json.Unmarshal(testenv.ReadFile(t, path), &vector))
		if err := presentationFault(vector.Message); (err == nil) != vector.ShouldPass {
			t.Errorf("%s: %v", path, err)
		}
	}
}

const (
	bobsCredential = `{"@context":["c"],"type":["VerifiableCredential"],"issuer":"did:eg:vasp","credentialSubject":{"name":"Bob"}}`
	bobsAttachment = `{"media_type":"application/json","format":"dif/presentation-exchange/submission@v1.0","data":{"json":` +
		`{"@context":["p"],"type":["VerifiablePresentation"],"verifiableCredential":[` + bobsCredential + `]}}}`
	bobsPresentation = `{"id":"1","type":"` + tap.TypePresentation + `","from":"did:eg:vasp","thid":"t","created_time":1,` +
		`"body":{},"attachments":[` + bobsAttachment + `]}`
)

func TestPresentationForms(t *testing.T) {
	const content = `"body":{},"attachments":[` + bobsAttachment + `]`
	for _, c := range []struct{ old, changed, fault string }{
		{tap.TypePresentation, tap.KindPresentation.Type(), ""},
		{bobsCredential, `{"vc":` + bobsCredential + `}`, ""},
		{content, `"body":{"attachments":[` + bobsAttachment + `]}`, ""},
		{content, `"body":{"challenge":"x","credentials":[` + bobsCredential + `]}`, ""},
		{`"thid":"t",`, ``, "thid is missing"},
		{bobsAttachment, ``, "must hold a presentation"},
		{`"format":"dif/`, `"other":"`, "format is missing"},
		{`"format":"dif/`, `"format":"`, "format must be"},
		{`application/json`, `text/json`, "media_type"},
		{`"@context":["p"],`, ``, "json.@context is missing"},
		{`["p"]`, `"p"`, "must be an array"},
		{`"type":["VerifiableCredential"],`, ``, "[0].type is missing"},
		{`[` + bobsCredential + `]`, bobsCredential, "verifiableCredential must be an array"},
		{`"issuer":"did:eg:vasp"`, `"issuer":"Bob"`, "issuer must be"},
		{`{"name":"Bob"}`, `"Bob"`, "credentialSubject must be an object"},
		{`"issuer"`, `"expirationDate":"Bob","issuer"`, "no timestamp"},
		{bobsCredential, strings.Repeat(bobsCredential+",", tap.MaxCredentials) + bobsCredential, "credentials at most"},
		{`"Bob"`, `"` + strings.Repeat("Bob", tap.LongestPresentations/3) + `"`, "bytes at most"},
	} {
		got := fmt.Sprint(presentationFault([]byte(strings.Replace(bobsPresentation, c.old, c.changed, 1))))
		if (got == "<nil>") != (c.fault == "") || !strings.Contains(got, c.fault) || strings.Contains(got, "Bob") {
			t.Errorf("%.60s: got %s, want %q", c.changed, got, c.fault)
		}
	}
}

func TestCarriesIdentity(t *testing.T) {
	encode := func(text string) string { return base64.RawURLEncoding.EncodeToString([]byte(text)) }
	for message, want := range map[string]bool{
		bobsPresentation: true,
		`{"attachments":[` + bobsAttachment + `]}`:                                                         true,
		`{"attachments":[{"data":{"base64":"JVBERi0xLjQK"}}]}`:                                             true,
		`{"body":{"originator":{"@id":"a:b","birthDate":"1980-01-01"}}}`:                                   true,
		`{"body":{"originator":{"@id":"a:b","email":"b@example.com"}}}`:                                    true,
		`{"body":{"agents":[{"@id":"a:b"},{"@id":"a:c","taxID":"1"}]}}`:                                    true,
		`{"body":{"merchant":{"@id":"a:b","email":"b@example.com"}}}`:                                      false,
		`{"body":{"originator":{"@id":"a:b","name":"Bob"},"agents":[{"@id":"a:c","for":"a:b"}]}}`:          false,
		`{"body":{"policies":[{"@type":"RequirePresentation","credentials":{"naturalPerson":["name"]}}]}}`: false,
	} {
		signed := `{"payload":"` + encode(message) + `"}`
		for _, wrapped := range []string{
			message, signed, fmt.Sprintf(`{"messages":[%q]}`, signed), `{"jws":"e30.` + encode(message) + `.c2ln"}`,
			`{"attachments":[{"data":{"base64":"` + encode(signed) + `"}}]}`,
		} {
			if tap.CarriesIdentity([]byte(wrapped)) != want {
				t.Errorf("want %v for %s in %.40s", want, message, wrapped)
			}
		}
	}
}
