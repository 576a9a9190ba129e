package did

import (
	"cmp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/internal/strictjson"
)

// documentJSON is a document as it is written.
type documentJSON struct {
	ID                 string                  `json:"id"`
	AlsoKnownAs        strictjson.List[string] `json:"alsoKnownAs,omitempty"`
	VerificationMethod []methodJSON            `json:"verificationMethod,omitempty"`
	Authentication     []string                `json:"authentication,omitempty"`
	AssertionMethod    []string                `json:"assertionMethod,omitempty"`
	KeyAgreement       []string                `json:"keyAgreement,omitempty"`
	Service            []serviceJSON           `json:"service,omitempty"`
	Skipped            []string                `json:"skipped,omitempty"`
}

type methodJSON struct {
	ID         string         `json:"id"`
	Type       string         `json:"type"`
	Controller jsontext.Value `json:"controller,omitempty"` // a DID, or a list of them
	JWK        *JWK           `json:"publicKeyJwk,omitempty"`
	Multibase  string         `json:"publicKeyMultibase,omitempty"`
	Base58     string         `json:"publicKeyBase58,omitempty"`
	Hex        string         `json:"publicKeyHex,omitempty"`
	Base64     string         `json:"publicKeyBase64,omitempty"`
	// Refers is how the drafts of DID Core point from a relationship to a key.
	Refers string `json:"publicKey,omitempty"`
}

type serviceJSON struct {
	ID       string         `json:"id,omitempty"`
	Type     jsontext.Value `json:"type"`
	Endpoint jsontext.Value `json:"serviceEndpoint"`
	// DIDComm 2.0 had these two beside the endpoint, where 2.1 has them inside it.
	Accept      strictjson.List[string] `json:"accept,omitempty"`
	RoutingKeys strictjson.List[string] `json:"routingKeys,omitempty"`
	Extra       jsontext.Value          `json:",embed"`
}

// bareCurves gives the curve of a key whose encoding does not name one.
var bareCurves = map[string]Curve{
	"Ed25519VerificationKey2018":        Ed25519,
	"Ed25519VerificationKey2020":        Ed25519,
	"X25519KeyAgreementKey2019":         X25519,
	"X25519KeyAgreementKey2020":         X25519,
	"EcdsaSecp256k1VerificationKey2019": Secp256k1,
	"Secp256k1VerificationKey2018":      Secp256k1,
	"EcdsaSecp256r1VerificationKey2019": P256,
}

func (m *methodJSON) publicKey() (PublicKey, error) {
	public, err := m.decodeKey()
	if err != nil {
		return PublicKey{}, err
	}
	return public, public.checkStrength()
}

func (m *methodJSON) decodeKey() (PublicKey, error) {
	encoded := m.Multibase
	switch {
	case m.JWK != nil:
		return m.JWK.PublicKey()
	case m.Base58 != "":
		encoded = "z" + m.Base58
	case m.Hex != "":
		encoded = "f" + strings.ToLower(m.Hex)
	case m.Base64 != "":
		encoded = "m" + strings.TrimRight(m.Base64, "=")
	case encoded == "":
		return PublicKey{}, errUnknownKey
	}
	raw, err := decodeMultibase(encoded)
	if err != nil {
		return PublicKey{}, err
	}
	if curve, ok := bareCurves[m.Type]; ok && slices.Contains([]int{32, 33, 65}, len(raw)) {
		return NewPublicKey(curve, raw)
	}
	return ParseMultibase(encoded)
}

// UnmarshalJSON is [ParseDocument] that also keeps the notes on skipped entries
// which [Document.MarshalJSON] wrote.
func (d *Document) UnmarshalJSON(data []byte) error {
	parsed, err := ParseDocument(data)
	if err != nil {
		return err
	}
	var written struct {
		Skipped []string `json:"skipped"`
	}
	if strictjson.Decode(data, &written) == nil {
		parsed.Skipped = append(written.Skipped, parsed.Skipped...)
	}
	*d = *parsed
	return nil
}

// MarshalJSON writes the document with its keys as JWKs.
func (d *Document) MarshalJSON() ([]byte, error) {
	out := struct {
		Context []string `json:"@context"`
		documentJSON
	}{
		Context:      []string{"https://www.w3.org/ns/did/v1", "https://w3id.org/security/suites/jws-2020/v1"},
		documentJSON: documentJSON{ID: d.ID, AlsoKnownAs: d.AlsoKnownAs, Skipped: d.Skipped},
	}
	controller, err := strictjson.Marshal(d.ID)
	if err != nil {
		return nil, err
	}
	refer := func(keys []Key) (references []string) {
		for _, key := range keys {
			if !slices.ContainsFunc(out.VerificationMethod, func(m methodJSON) bool { return m.ID == key.ID }) {
				out.VerificationMethod = append(out.VerificationMethod,
					methodJSON{ID: key.ID, Type: "JsonWebKey2020", Controller: controller, JWK: new(key.Public.JWK())})
			}
			references = append(references, key.ID)
		}
		return references
	}
	out.Authentication, out.AssertionMethod, out.KeyAgreement = refer(d.Authentication), refer(d.AssertionMethod), refer(d.KeyAgreement)
	for _, service := range d.Services {
		var types, endpoints any = service.Types, service.Endpoints
		if len(service.Types) == 1 {
			types = service.Types[0]
		}
		if len(service.Endpoints) == 1 && !slices.Contains(service.Types, MessagingService) {
			endpoints = service.Endpoints[0].URI
		}
		typesJSON, errTypes := strictjson.Marshal(types)
		endpointsJSON, errEndpoints := strictjson.Marshal(endpoints)
		if err := cmp.Or(errTypes, errEndpoints); err != nil {
			return nil, err
		}
		out.Service = append(out.Service, serviceJSON{ID: service.ID, Type: typesJSON, Endpoint: endpointsJSON, Extra: service.Extra})
	}
	return strictjson.Marshal(out)
}
