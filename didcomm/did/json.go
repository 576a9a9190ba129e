package did

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/internal/strictjson"
)

// maxEntries bounds the keys of a relationship and the services of a document,
// each of which costs a point check or a delivery attempt.
const maxEntries = 128

type documentJSON struct {
	ID                 string                  `json:"id"`
	AlsoKnownAs        strictjson.List[string] `json:"alsoKnownAs,omitempty"`
	VerificationMethod []methodJSON            `json:"verificationMethod,omitempty"`
	Authentication     []referenceJSON         `json:"authentication,omitempty"`
	AssertionMethod    []referenceJSON         `json:"assertionMethod,omitempty"`
	KeyAgreement       []referenceJSON         `json:"keyAgreement,omitempty"`
	Service            []serviceJSON           `json:"service,omitempty"`
}

type methodJSON struct {
	ID         string `json:"id"`
	Type       string `json:"type"`
	Controller string `json:"controller,omitempty"`
	JWK        *JWK   `json:"publicKeyJwk,omitempty"`
	Multibase  string `json:"publicKeyMultibase,omitempty"`
	Base58     string `json:"publicKeyBase58,omitempty"`
	Hex        string `json:"publicKeyHex,omitempty"`
}

// referenceJSON is an entry of a relationship: a method's id, or the method.
type referenceJSON struct {
	id       string
	embedded *methodJSON
}

func (r *referenceJSON) UnmarshalJSON(data []byte) error {
	if data[0] == '"' {
		return strictjson.Decode(data, &r.id)
	}
	return strictjson.Decode(data, &r.embedded)
}

func (r referenceJSON) MarshalJSON() ([]byte, error) { return strictjson.Marshal(r.id) }

type serviceJSON struct {
	ID       string         `json:"id,omitempty"`
	Type     jsontext.Value `json:"type"`
	Endpoint jsontext.Value `json:"serviceEndpoint"`
	// DIDComm 2.0 had these two beside the endpoint, where 2.1 has them inside it.
	Accept      []string       `json:"accept,omitempty"`
	RoutingKeys []string       `json:"routingKeys,omitempty"`
	Extra       jsontext.Value `json:",embed"`
}

// ParseDocument reads a DID document.
func ParseDocument(data []byte) (*Document, error) {
	var raw documentJSON
	if err := strictjson.Unmarshal(data, &raw); err != nil {
		return nil, fmt.Errorf("%w document: %w", ErrInvalid, err)
	}
	return raw.document()
}

func (raw *documentJSON) document() (*Document, error) {
	if err := Validate(raw.ID); err != nil {
		return nil, fmt.Errorf("the document's id: %w", err)
	}
	if max(len(raw.Authentication), len(raw.AssertionMethod), len(raw.KeyAgreement), len(raw.Service)) > maxEntries {
		return nil, fmt.Errorf("%w document: more than %d keys or services", ErrInvalid, maxEntries)
	}
	doc := &Document{ID: raw.ID, AlsoKnownAs: raw.AlsoKnownAs}
	var errs [3]error
	doc.Authentication, errs[0] = raw.keys(raw.Authentication)
	doc.AssertionMethod, errs[1] = raw.keys(raw.AssertionMethod)
	doc.KeyAgreement, errs[2] = raw.keys(raw.KeyAgreement)
	for i := range doc.KeyAgreement {
		doc.KeyAgreement[i].Public = doc.KeyAgreement[i].Public.AgreementKey()
	}
	for _, service := range raw.Service {
		doc.Services = append(doc.Services, raw.service(service))
	}
	if err := cmp.Or(errs[:]...); err != nil {
		return nil, err
	}
	return doc, nil
}

func (raw *documentJSON) absolute(id string) string {
	if strings.HasPrefix(id, "did:") {
		return id
	}
	return raw.ID + "#" + strings.TrimPrefix(id, "#")
}

func (raw *documentJSON) keys(references []referenceJSON) ([]Key, error) {
	var keys []Key
	for _, reference := range references {
		method := reference.embedded
		if method == nil {
			id := raw.absolute(reference.id)
			relative := strings.TrimPrefix(id, raw.ID)
			i := slices.IndexFunc(raw.VerificationMethod, func(m methodJSON) bool {
				return m.ID == id || m.ID == relative || "#"+m.ID == relative
			})
			if i < 0 {
				continue // a key of another document
			}
			method = &raw.VerificationMethod[i]
		}
		public, err := method.publicKey()
		if errors.Is(err, errUnknownKey) {
			continue
		} else if err != nil {
			return nil, fmt.Errorf("key %.100q: %w", method.ID, err)
		}
		keys = append(keys, Key{raw.absolute(method.ID), public})
	}
	return keys, nil
}

// bareCurves gives the curve of a key whose encoding does not name one.
var bareCurves = map[string]Curve{
	"Ed25519VerificationKey2018":        Ed25519,
	"Ed25519VerificationKey2020":        Ed25519,
	"X25519KeyAgreementKey2019":         X25519,
	"X25519KeyAgreementKey2020":         X25519,
	"EcdsaSecp256k1VerificationKey2019": Secp256k1,
	"EcdsaSecp256r1VerificationKey2019": P256,
}

func (m *methodJSON) publicKey() (PublicKey, error) {
	encoded := m.Multibase
	switch {
	case m.JWK != nil:
		return m.JWK.PublicKey()
	case m.Base58 != "":
		encoded = "z" + m.Base58
	case m.Hex != "":
		encoded = "f" + strings.ToLower(m.Hex)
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

// maxShared bounds the profiles and routing keys that a service gives all its
// endpoints, since each gets a copy.
const maxShared = 16

// service keeps what it can read: other services have shapes of their own.
func (raw *documentJSON) service(s serviceJSON) Service {
	service := Service{ID: raw.absolute(s.ID), Extra: s.Extra}
	var entries strictjson.List[jsontext.Value]
	if strictjson.Decode(s.Type, (*strictjson.List[string])(&service.Types)) != nil ||
		strictjson.Decode(s.Endpoint, &entries) != nil || len(s.Accept)+len(s.RoutingKeys) > maxShared {
		return service
	}
	for _, entry := range entries[:min(len(entries), maxEntries)] {
		endpoint := Endpoint{Accept: slices.Clone(s.Accept), RoutingKeys: slices.Clone(s.RoutingKeys)}
		var target any = &endpoint
		if entry.Kind() == '"' {
			target = &endpoint.URI
		}
		if strictjson.Decode(entry, target) == nil && endpoint.URI != "" {
			service.Endpoints = append(service.Endpoints, endpoint)
		}
	}
	return service
}

// UnmarshalJSON is [ParseDocument].
func (d *Document) UnmarshalJSON(data []byte) error {
	parsed, err := ParseDocument(data)
	if err == nil {
		*d = *parsed
	}
	return err
}

// MarshalJSON writes the document with its keys as JWKs.
func (d *Document) MarshalJSON() ([]byte, error) {
	out := struct {
		Context []string `json:"@context"`
		documentJSON
	}{
		Context:      []string{"https://www.w3.org/ns/did/v1", "https://w3id.org/security/suites/jws-2020/v1"},
		documentJSON: documentJSON{ID: d.ID, AlsoKnownAs: d.AlsoKnownAs},
	}
	refer := func(keys []Key) (references []referenceJSON) {
		for _, key := range keys {
			if !slices.ContainsFunc(out.VerificationMethod, func(m methodJSON) bool { return m.ID == key.ID }) {
				out.VerificationMethod = append(out.VerificationMethod,
					methodJSON{ID: key.ID, Type: "JsonWebKey2020", Controller: d.ID, JWK: new(key.Public.JWK())})
			}
			references = append(references, referenceJSON{id: key.ID})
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
