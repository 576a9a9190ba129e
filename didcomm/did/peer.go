package did

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/multiformats/go-multibase"

	"github.com/peeragent/agentd/internal/b64"
	"github.com/peeragent/agentd/internal/strictjson"
)

const (
	peer0Prefix = "did:peer:0"
	peer2Prefix = "did:peer:2."
	peer4Prefix = "did:peer:4"
)

// peer2Service is a service as a did:peer:2 abbreviates it. Writers differ in
// which names they shorten, so both spellings are read.
type peer2Service struct {
	ID       string                         `json:"id,omitempty"`
	T        string                         `json:"t,omitempty"`
	Type     string                         `json:"type,omitempty"`
	S        strictjson.List[peer2Endpoint] `json:"s,omitempty"`
	Endpoint strictjson.List[peer2Endpoint] `json:"serviceEndpoint,omitempty"`
	peer2Routing
}

type peer2Routing struct {
	A           strictjson.List[string] `json:"a,omitempty"`
	Accept      strictjson.List[string] `json:"accept,omitempty"`
	R           strictjson.List[string] `json:"r,omitempty"`
	RoutingKeys strictjson.List[string] `json:"routingKeys,omitempty"`
}

type peer2Endpoint struct {
	URI string `json:"uri"`
	peer2Routing
}

func (e *peer2Endpoint) UnmarshalJSON(data []byte) error {
	if data[0] == '"' {
		return strictjson.Decode(data, &e.URI)
	}
	type object peer2Endpoint
	return strictjson.Decode(data, (*object)(e))
}

// NewPeer2 returns the did:peer:2 of a signing key, an agreement key and a
// DIDComm service for each endpoint.
func NewPeer2(signing, agreement PublicKey, endpoints []Endpoint) (string, error) {
	// Veramo numbers only V and E keys, so A comes last, where it shifts no other key's number.
	segments := []string{"V" + signing.Multibase(), "E" + agreement.Multibase(), "A" + signing.Multibase()}
	for _, e := range endpoints {
		service, err := strictjson.Marshal(struct {
			T string        `json:"t"`
			S peer2Endpoint `json:"s"`
		}{"dm", peer2Endpoint{e.URI, peer2Routing{A: e.Accept, R: e.RoutingKeys}}})
		if err != nil {
			return "", err
		}
		segments = append(segments, "S"+b64.Encode(service))
	}
	return peer2Prefix + strings.Join(segments, "."), nil
}

// resolvePeer2 skips a key or service of a kind that it does not know, but
// refuses a DID that may have been cut short.
func resolvePeer2(id string) (*Document, error) {
	doc, keys := &Document{ID: id}, 0
	segments := strings.Split(strings.TrimPrefix(id, peer2Prefix), ".")
	for i, segment := range segments {
		if segment == "" {
			return nil, fmt.Errorf("%w: a did:peer:2 has an empty part", ErrInvalid)
		}
		purpose, value := segment[0], segment[1:]
		if purpose == 'S' {
			if err := doc.addPeer2Services(value); err != nil && i == len(segments)-1 {
				return nil, fmt.Errorf("%w: the last service of the did:peer:2, which may be cut short: %w", ErrInvalid, err)
			} else if err != nil {
				doc.skip("a service", err)
			}
			continue
		}
		keys++
		fragment := "#key-" + strconv.Itoa(keys)
		public, err := ParseMultibase(value)
		if err != nil && i == len(segments)-1 {
			return nil, err
		}
		if err == nil {
			err = doc.addPeer2Key(purpose, Key{id + fragment, public})
		}
		if err != nil {
			doc.skip(fmt.Sprintf("key %q", fragment), err)
		}
	}
	if len(doc.Skipped) > 0 && len(doc.Authentication)+len(doc.AssertionMethod)+len(doc.KeyAgreement) == 0 {
		return nil, fmt.Errorf("%w: the did:peer:2 has no usable key; %s", ErrInvalid, doc.Skipped[0])
	}
	return doc, nil
}

func (d *Document) addPeer2Key(purpose byte, key Key) error {
	switch purpose {
	case 'V':
		d.Authentication = append(d.Authentication, key)
	case 'A':
		d.AssertionMethod = append(d.AssertionMethod, key)
	case 'E':
		if err := key.Public.checkStrength(); err != nil {
			return err
		}
		d.KeyAgreement = append(d.KeyAgreement, Key{key.ID, key.Public.AgreementKey()})
	case 'I', 'D': // capability keys, which DIDComm does not use
	default:
		return fmt.Errorf("the purpose %q is unknown", purpose)
	}
	return nil
}

func (d *Document) addPeer2Services(encoded string) error {
	data, err := b64.DecodeAny(strings.ReplaceAll(encoded, "%3D", "="))
	if err != nil {
		return err
	}
	var services entries
	if err := strictjson.Unmarshal(data, &services); err != nil {
		return err
	}
	for _, entry := range services {
		if err := d.addPeer2Service(entry); err != nil {
			d.skip(describe("service", entry), err)
		}
	}
	return nil
}

func (d *Document) addPeer2Service(entry jsontext.Value) error {
	var s peer2Service
	if err := strictjson.Decode(entry, &s); err != nil {
		return err
	}
	unnamed := "service"
	if len(d.Services) > 0 {
		unnamed += "-" + strconv.Itoa(len(d.Services))
	}
	service := Service{ID: d.ID + "#" + cmp.Or(strings.TrimPrefix(s.ID, "#"), unnamed), Types: []string{cmp.Or(s.T, s.Type)}}
	if service.Types[0] == "dm" {
		service.Types[0] = MessagingService
	}
	if len(s.A)+len(s.Accept)+len(s.R)+len(s.RoutingKeys) > maxShared || len(s.S)+len(s.Endpoint) > maxEntries {
		return errLargeService
	}
	for _, e := range slices.Concat(s.S, s.Endpoint) {
		service.Endpoints = append(service.Endpoints, Endpoint{
			URI:         e.URI,
			Accept:      slices.Concat(e.A, e.Accept, s.A, s.Accept),
			RoutingKeys: slices.Concat(e.R, e.RoutingKeys, s.R, s.RoutingKeys),
		})
	}
	d.Services = append(d.Services, service)
	return nil
}

var errPeer4 = fmt.Errorf("%w: not a did:peer:4 whose hash matches its document", ErrInvalid)

// splitPeer4 checks a long-form did:peer:4 against its hash.
func splitPeer4(id string) (short, encoded string, err error) {
	rest, isPeer4 := strings.CutPrefix(id, peer4Prefix)
	if !isPeer4 {
		return "", "", errPeer4
	}
	hash, encoded, isLong := strings.Cut(rest, ":")
	digest := sha256.Sum256([]byte(encoded))
	want, err := multibase.Encode(multibase.Base58BTC, append([]byte{0x12, sha256.Size}, digest[:]...))
	if err != nil || !isLong || hash != want {
		return "", "", errPeer4
	}
	return peer4Prefix + hash, encoded, nil
}

// resolvePeer4 reads the long form, and gives the document the id by which it
// was asked for.
func resolvePeer4(id, long string) (*Document, error) {
	short, encoded, err := splitPeer4(long)
	if err != nil {
		return nil, err
	}
	_, data, err := multibase.Decode(encoded)
	content, isJSON := bytes.CutPrefix(data, []byte{0x80, 0x04})
	if err != nil || !isJSON {
		return nil, fmt.Errorf("%w: the did:peer:4 does not hold JSON", ErrInvalid)
	}
	var raw looseDocument
	if err := strictjson.Unmarshal(jsontext.Value(content), &raw); err != nil {
		return nil, fmt.Errorf("%w document: %w", ErrInvalid, err)
	}
	other := short
	if id == short {
		other = long
	}
	raw.ID = id
	doc, err := raw.document()
	if err != nil {
		return nil, err
	}
	doc.AlsoKnownAs = append(doc.AlsoKnownAs, other)
	return doc, nil
}
