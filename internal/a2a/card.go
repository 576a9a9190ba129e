// Package a2a reads the Agent Cards and JSON-RPC requests of the A2A protocol,
// in the spellings of its versions 0.3 and 1.0, and signs and verifies cards.
package a2a

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/internal/taco"
)

// CardPaths are where an agent serves its card, the present place first.
var CardPaths = []string{"/.well-known/agent-card.json", "/.well-known/agent.json"}

// The kinds of security scheme. One that cannot be checked has the kind "".
const (
	APIKey    = "apiKey"
	Bearer    = "bearer" // http bearer, oauth2 and openIdConnect
	MutualTLS = "mutualTLS"
)

// A Scheme is how a caller proves who it is. In and Name place an API key.
type Scheme struct{ Kind, In, Name string }

// A Requirement names schemes that must all be met, each with its scopes.
type Requirement map[string][]string

// An Interface is one address of an agent.
type Interface struct {
	URL     string `json:"url"`
	Binding string `json:"protocolBinding,omitempty"`
	Version string `json:"protocolVersion,omitempty"`
	Tenant  string `json:"tenant,omitempty"`
	// Transport is version 0.3's name for Binding.
	Transport string `json:"transport,omitempty"`
}

// IsJSONRPC reports whether the interface speaks JSON-RPC, which is the default.
func (i Interface) IsJSONRPC() bool {
	return strings.EqualFold(cmp.Or(i.Binding, i.Transport, jsonRPC), jsonRPC)
}

const jsonRPC = "JSONRPC"

// A Card is an Agent Card.
type Card struct {
	Name       string
	Interfaces []Interface
	Schemes    map[string]Scheme
	// Requirements are alternatives.
	Requirements []Requirement
	// Security is x-construction.security. Offered is its scopes, with those that
	// the requirements, the trade, the divisions and the skills' task types name.
	Security taco.Security
	Offered  taco.Set
	// Described is the work that the card speaks of, whether or not it uses TACO's scopes.
	Described                  taco.Set
	ProjectTypes, Integrations []string

	members map[string]jsontext.Value
	// preferred is Interfaces in the order of the card's preference.
	preferred []Interface
}

type schemeJSON struct {
	Type     string `json:"type"`
	In       string `json:"in"`
	Location string `json:"location"`
	Name     string `json:"name"`
	// Scheme is HTTP's, or the whole declaration as the JavaScript SDK keeps it in memory and serves it.
	Scheme jsontext.Value `json:"scheme"`

	APIKey *schemeJSON `json:"apiKeySecurityScheme"`
	HTTP   *schemeJSON `json:"httpAuthSecurityScheme"`
	OAuth2 *struct{}   `json:"oauth2SecurityScheme"`
	OIDC   *struct{}   `json:"openIdConnectSecurityScheme"`
	MTLS   *struct{}   `json:"mtlsSecurityScheme"`
}

func (s schemeJSON) scheme() Scheme {
	var union struct {
		Case  string         `json:"$case"`
		Value jsontext.Value `json:"value"`
	}
	if strictjson.Decode(s.Scheme, &union) == nil && union.Case != "" {
		standard, err := strictjson.Marshal(map[string]jsontext.Value{union.Case: union.Value})
		if s = (schemeJSON{}); err != nil || strictjson.Decode(standard, &s) != nil {
			return Scheme{}
		}
	}
	inner := cmp.Or(s.APIKey, s.HTTP, &s)
	switch {
	case s.APIKey != nil || s.Type == APIKey:
		return Scheme{APIKey, cmp.Or(inner.In, inner.Location), inner.Name}
	case s.OAuth2 != nil || s.OIDC != nil || s.Type == "oauth2" || s.Type == "openIdConnect" || strings.EqualFold(string(inner.Scheme), `"bearer"`):
		return Scheme{Kind: Bearer}
	case s.MTLS != nil || s.Type == MutualTLS:
		return Scheme{Kind: MutualTLS}
	}
	return Scheme{}
}

type cardJSON struct {
	Name       string                `json:"name"`
	URL        string                `json:"url"`
	Transport  string                `json:"preferredTransport"`
	Additional []Interface           `json:"additionalInterfaces"`
	Supported  []Interface           `json:"supportedInterfaces"`
	Schemes    map[string]schemeJSON `json:"securitySchemes"`
	Security   []Requirement         `json:"security"`
	Required   []struct {
		Schemes map[string]struct {
			List []string `json:"list"`
		} `json:"schemes"`
	} `json:"securityRequirements"`
	Construction struct {
		Trade     string        `json:"trade"`
		Divisions []string      `json:"csiDivisions"`
		Security  taco.Security `json:"security"`

		ProjectTypes jsontext.Value `json:"projectTypes"`
		Integrations jsontext.Value `json:"integrations"`
	} `json:"x-construction"`
	Skills []struct {
		Construction taco.Work `json:"x-construction"`
	} `json:"skills"`
}

// ParseCard reads a card.
func ParseCard(data []byte) (*Card, error) {
	var raw cardJSON
	c := &Card{Schemes: map[string]Scheme{}}
	if err := cmp.Or(strictjson.Unmarshal(data, &c.members), strictjson.Decode(data, &raw)); err != nil {
		return nil, fmt.Errorf("it is not an Agent Card: %w", err)
	}
	c.Name, c.Requirements, c.Security = raw.Name, raw.Security, raw.Construction.Security
	var main []Interface
	if raw.URL != "" {
		main = []Interface{{URL: raw.URL, Transport: raw.Transport}}
	}
	c.Interfaces = slices.Concat(raw.Supported, raw.Additional, main)
	c.preferred = slices.Concat(raw.Supported, main, raw.Additional)
	// Protocol Buffers also read these names, and to miss them would be to ask for no credentials.
	if c.Name == "" || len(c.Interfaces) == 0 || c.members["security_schemes"] != nil || c.members["security_requirements"] != nil {
		return nil, errors.New("it is not an Agent Card: one has a name and a URL, and its members are in camel case")
	}
	for name, scheme := range raw.Schemes {
		c.Schemes[name] = scheme.scheme()
	}
	for _, required := range raw.Required {
		requirement := Requirement{}
		for name, scopes := range required.Schemes {
			requirement[name] = scopes.List
		}
		c.Requirements = append(c.Requirements, requirement)
	}
	if len(c.Schemes) == 0 && len(c.Requirements) == 0 {
		c.readAuthentication(c.members["authentication"])
	}
	return c, c.readOffer(raw)
}

func (c *Card) readOffer(raw cardJSON) error {
	declared := slices.Clone(c.Security.ScopesOffered)
	for _, requirement := range c.Requirements {
		declared = append(declared, slices.Concat(slices.Collect(maps.Values(requirement))...)...)
	}
	for _, text := range declared {
		if _, err := taco.Parse(text); err != nil && taco.Is(text) {
			return err
		}
	}
	c.Offered = slices.DeleteFunc(taco.SetOf(declared), func(s taco.Scope) bool { return !s.NamesWork() })
	described := []string{"taco:trade:" + raw.Construction.Trade}
	for _, division := range raw.Construction.Divisions {
		described = append(described, "taco:csi:"+division)
	}
	for _, skill := range raw.Skills {
		described = append(described, "taco:task:"+skill.Construction.TaskType)
	}
	c.Described = slices.Concat(c.Offered, taco.SetOf(described))
	if c.UsesTACO() { // A card that describes its trade need not use TACO's scopes.
		c.Offered = c.Described
	}
	// These two only serve searches, so a card is not refused for their form.
	_ = strictjson.Decode(raw.Construction.ProjectTypes, &c.ProjectTypes)
	_ = strictjson.Decode(raw.Construction.Integrations, &c.Integrations)
	return nil
}

// UsesTACO reports whether requests to the agent are subject to TACO's rules.
func (c *Card) UsesTACO() bool { return len(c.Offered) > 0 || c.Security.ProjectScoped }

// At returns the card as a proxy serves it: with its JSON-RPC interfaces at
// address, with no others, and otherwise as it was.
func (c *Card) At(address string) (*Card, error) {
	if _, err := c.Endpoint(""); err != nil {
		return nil, err
	}
	members := maps.Clone(c.members)
	var err error
	set := func(name string, value any) {
		if members[name] != nil {
			var failure error
			members[name], failure = strictjson.Marshal(value)
			err = cmp.Or(err, failure)
		}
	}
	for _, name := range []string{"supportedInterfaces", "additionalInterfaces"} {
		var list []Interface
		_ = strictjson.Decode(members[name], &list) // It was read before, or is absent.
		list = slices.DeleteFunc(list, func(i Interface) bool { return !i.IsJSONRPC() })
		for i := range list {
			list[i].URL = address
		}
		set(name, list)
	}
	set("url", address)
	set("preferredTransport", jsonRPC)
	delete(members, signaturesMember)
	encoded, failure := strictjson.Marshal(members)
	if err = cmp.Or(err, failure); err != nil {
		return nil, err
	}
	return ParseCard(encoded)
}
