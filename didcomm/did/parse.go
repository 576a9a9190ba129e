package did

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/internal/strictjson"
)

const (
	// maxEntries bounds the keys of a relationship and the services of a document,
	// each of which costs a point check or a delivery attempt.
	maxEntries = 128
	// maxShared bounds the profiles and routing keys that a service gives all its
	// endpoints, since each gets a copy.
	maxShared = 16
)

var (
	errLargeService = fmt.Errorf("a service may have %d endpoints, which share %d profiles and routing keys",
		maxEntries, maxShared)
	errNoSuchKey = errors.New("the document has no readable key with this id")
	errNoURI     = errors.New("an endpoint has no URI")
)

// entries are decoded one at a time, so that an odd one spoils no other.
type entries = strictjson.List[jsontext.Value]

// looseDocument is a document as it is read.
type looseDocument struct {
	ID                 string  `json:"id"`
	AlsoKnownAs        entries `json:"alsoKnownAs"`
	VerificationMethod entries `json:"verificationMethod"`
	// PublicKey is the name that the drafts of DID Core gave VerificationMethod.
	PublicKey       entries `json:"publicKey"`
	Authentication  entries `json:"authentication"`
	AssertionMethod entries `json:"assertionMethod"`
	KeyAgreement    entries `json:"keyAgreement"`
	Service         entries `json:"service"`
}

// ParseDocument reads a DID document. It leaves out the entries that it cannot
// read, and lists them in [Document.Skipped].
func ParseDocument(data []byte) (*Document, error) {
	var raw looseDocument
	if err := strictjson.Unmarshal(data, &raw); err != nil {
		return nil, fmt.Errorf("%w document: %w", ErrInvalid, err)
	}
	return raw.document()
}

func (raw *looseDocument) document() (*Document, error) {
	if err := Validate(raw.ID); err != nil {
		return nil, fmt.Errorf("the document's id: %w", err)
	}
	if max(len(raw.Authentication), len(raw.AssertionMethod), len(raw.KeyAgreement), len(raw.Service)) > maxEntries {
		return nil, fmt.Errorf("%w document: more than %d keys or services", ErrInvalid, maxEntries)
	}
	doc := &Document{ID: raw.ID}
	for _, entry := range raw.AlsoKnownAs {
		var other string
		if err := strictjson.Decode(entry, &other); err != nil {
			doc.skip("an entry of alsoKnownAs", err)
			continue
		}
		doc.AlsoKnownAs = append(doc.AlsoKnownAs, other)
	}
	methods := doc.readMethods(slices.Concat(raw.VerificationMethod, raw.PublicKey))
	doc.Authentication = doc.readKeys(raw.Authentication, methods)
	doc.AssertionMethod = doc.readKeys(raw.AssertionMethod, methods)
	doc.KeyAgreement = doc.readKeys(raw.KeyAgreement, methods)
	for i := range doc.KeyAgreement {
		doc.KeyAgreement[i].Public = doc.KeyAgreement[i].Public.AgreementKey()
	}
	for _, entry := range raw.Service {
		if err := doc.addService(entry); err != nil {
			doc.skip(describe("service", entry), err)
		}
	}
	return doc, nil
}

// describe names an entry by its id, if it has or is one.
func describe(kind string, entry jsontext.Value) string {
	var named struct {
		ID string `json:"id"`
	}
	if strictjson.Decode(entry, &named) != nil && strictjson.Decode(entry, &named.ID) != nil || named.ID == "" {
		return "a " + kind
	}
	if i := strings.IndexByte(named.ID, '#'); i >= 0 {
		named.ID = named.ID[i:]
	}
	return fmt.Sprintf("%s %.100q", kind, named.ID)
}

func (d *Document) absolute(id string) string {
	if strings.HasPrefix(id, "did:") {
		return id
	}
	return d.ID + "#" + strings.TrimPrefix(id, "#")
}

func (d *Document) readMethods(list entries) []methodJSON {
	var methods []methodJSON
	for i, entry := range list {
		var method methodJSON
		err := strictjson.Decode(entry, &method)
		if err == nil && i < maxEntries { // Later ones are checked only if they are used.
			_, err = method.publicKey()
		}
		if err != nil {
			d.skip(describe("key", entry), err)
			continue
		}
		methods = append(methods, method)
	}
	return methods
}

// readKeys reads a relationship, such as "authentication".
func (d *Document) readKeys(relationship entries, methods []methodJSON) []Key {
	var keys []Key
	for _, entry := range relationship {
		key, err := d.readKey(entry, methods)
		if err == nil {
			keys = append(keys, key)
			continue
		}
		name := describe("key", entry)
		if !slices.ContainsFunc(d.Skipped, func(note string) bool { return strings.HasPrefix(note, name+":") }) {
			d.skip(name, err)
		}
	}
	return keys
}

// readKey reads an entry of a relationship: a method, or the id of one of methods.
func (d *Document) readKey(entry jsontext.Value, methods []methodJSON) (Key, error) {
	var method methodJSON
	var target any = &method
	if entry.Kind() == '"' {
		target = &method.Refers
	}
	if err := strictjson.Decode(entry, target); err != nil {
		return Key{}, err
	}
	if method.Refers != "" {
		id := d.absolute(method.Refers)
		relative := strings.TrimPrefix(id, d.ID)
		i := slices.IndexFunc(methods, func(m methodJSON) bool {
			return m.ID == id || m.ID == relative || "#"+m.ID == relative
		})
		if i < 0 {
			return Key{}, errNoSuchKey
		}
		method = methods[i]
	}
	public, err := method.publicKey()
	return Key{d.absolute(method.ID), public}, err
}

// addService keeps those of a service's endpoints that it can read.
func (d *Document) addService(entry jsontext.Value) error {
	var s serviceJSON
	if err := strictjson.Decode(entry, &s); err != nil {
		return err
	}
	if len(s.Type) == 0 || len(s.Endpoint) == 0 {
		return errors.New("it needs a type and a serviceEndpoint")
	}
	if len(s.Accept)+len(s.RoutingKeys) > maxShared {
		return errLargeService
	}
	service := Service{ID: d.absolute(s.ID), Extra: s.Extra}
	if err := strictjson.Decode(s.Type, (*strictjson.List[string])(&service.Types)); err != nil {
		return fmt.Errorf("type: %w", err)
	}
	var endpoints entries
	if err := strictjson.Decode(s.Endpoint, &endpoints); err != nil {
		return err
	}
	name := describe("service", entry)
	for _, written := range endpoints[:min(len(endpoints), maxEntries)] {
		endpoint, err := s.readEndpoint(written)
		if err != nil {
			d.skip(name, err)
			continue
		}
		service.Endpoints = append(service.Endpoints, endpoint)
	}
	d.Services = append(d.Services, service)
	return nil
}

func (s *serviceJSON) readEndpoint(written jsontext.Value) (Endpoint, error) {
	endpoint := struct {
		URI         string                  `json:"uri"`
		Accept      strictjson.List[string] `json:"accept"`
		RoutingKeys strictjson.List[string] `json:"routingKeys"`
	}{Accept: slices.Clone(s.Accept), RoutingKeys: slices.Clone(s.RoutingKeys)}
	var target any = &endpoint
	if written.Kind() == '"' {
		target = &endpoint.URI
	}
	if err := strictjson.Decode(written, target); err != nil {
		return Endpoint{}, fmt.Errorf("an endpoint: %w", err)
	}
	if endpoint.URI == "" {
		return Endpoint{}, errNoURI
	}
	return Endpoint{URI: endpoint.URI, Accept: endpoint.Accept, RoutingKeys: endpoint.RoutingKeys}, nil
}
