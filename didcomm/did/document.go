package did

import (
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// MessagingService is the type of a DIDComm v2 service.
const MessagingService = "DIDCommMessaging"

// A Document is what a DID resolves to. Its ids are absolute, and entries
// that cannot be read are left out. Resolvers share documents, so never change one.
type Document struct {
	ID              string
	AlsoKnownAs     []string
	Authentication  []Key
	AssertionMethod []Key
	KeyAgreement    []Key
	Services        []Service
	// Skipped says which entries could not be read, and why.
	Skipped []string
}

// skip notes an entry that is left out.
func (d *Document) skip(entry string, reason error) {
	const most = 32
	if len(d.Skipped) >= most {
		return
	}
	note := fmt.Sprintf("%s: %.200s", entry, strings.TrimPrefix(reason.Error(), ErrInvalid.Error()+": "))
	if !slices.Contains(d.Skipped, note) {
		d.Skipped = append(d.Skipped, note)
	}
}

// A Key is a verification method.
type Key struct {
	ID     string    `json:"id"`
	Public PublicKey `json:"public"`
}

// A Service is one service of a document.
type Service struct {
	ID        string
	Types     []string
	Endpoints []Endpoint
	// Extra holds the service's other members as a JSON object.
	Extra jsontext.Value
}

// An Endpoint is where messages for a DID go.
type Endpoint struct {
	// URI is a URL, or the DID of a mediator.
	URI         string   `json:"uri"`
	Accept      []string `json:"accept,omitempty"`
	RoutingKeys []string `json:"routingKeys,omitempty"`
}

// Endpoints returns the DIDComm v2 endpoints, in the owner's order of preference.
func (d *Document) Endpoints() []Endpoint {
	var endpoints []Endpoint
	for _, service := range d.Services {
		for _, endpoint := range service.Endpoints {
			if slices.Contains(service.Types, MessagingService) &&
				(len(endpoint.Accept) == 0 || slices.Contains(endpoint.Accept, "didcomm/v2")) {
				endpoints = append(endpoints, endpoint)
			}
		}
	}
	return endpoints
}

// Find returns the one of keys whose id is kid.
func Find(keys []Key, kid string) (Key, bool) {
	owner, fragment, _ := strings.Cut(kid, "#")
	for _, key := range keys {
		if keyOwner, keyFragment, _ := strings.Cut(key.ID, "#"); keyFragment == fragment && Same(keyOwner, owner) {
			return key, true
		}
	}
	return Key{}, false
}

// FindAlias is [Find] that also knows the other names that implementations
// give the keys of a did:key or did:peer: "#key-1", the bare DID, the start of
// the key's own encoding, and a number counted otherwise. The key returned is always one of keys.
func FindAlias(keys []Key, kid string) (Key, bool) {
	if key, ok := Find(keys, kid); ok {
		return key, true
	}
	owner, fragment, _ := strings.Cut(kid, "#")
	isKey := strings.HasPrefix(owner, keyPrefix)
	if !isKey && !strings.HasPrefix(owner, "did:peer:") {
		return Key{}, false
	}
	const shortest = 7
	start := strings.TrimPrefix(fragment, "z")
	for _, key := range keys {
		if !Same(Of(key.ID), owner) {
			continue
		}
		if isKey && slices.Contains([]string{"", "key-1", "keys-1", owner[len(keyPrefix):]}, fragment) ||
			len(start) >= shortest && strings.HasPrefix(key.Public.Multibase()[1:], start) {
			return key, true
		}
	}
	return findRenumbered(keys, kid)
}
