package a2a

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/internal/strictjson"
)

// AllowsAnyone reports whether the card declares no security, or has a requirement that asks for nothing.
func (c *Card) AllowsAnyone() bool {
	if len(c.Requirements) == 0 {
		return len(c.Schemes) == 0
	}
	return slices.ContainsFunc(c.Requirements, func(r Requirement) bool { return len(r) == 0 })
}

// readAuthentication reads A2A's first spelling, {"schemes": ["Bearer"], "credentials": "…"}.
// Any one of its schemes is enough. One that cannot be read cannot be met.
func (c *Card) readAuthentication(value jsontext.Value) {
	var declared struct {
		Schemes     jsontext.Value `json:"schemes"`
		Credentials jsontext.Value `json:"credentials"`
	}
	if strictjson.Decode(value, &declared) != nil {
		declared.Schemes = value // Some cards have the list alone.
	}
	var list []jsontext.Value
	if declared.Schemes != nil && strictjson.Decode(declared.Schemes, &list) != nil {
		list = []jsontext.Value{declared.Schemes}
	}
	for i, item := range list {
		scheme, anyone := namedScheme(item, declared.Credentials)
		requirement := Requirement{}
		if !anyone {
			c.Schemes[strconv.Itoa(i)], requirement[strconv.Itoa(i)] = scheme, nil
		}
		c.Requirements = append(c.Requirements, requirement)
	}
}

// namedScheme reads a scheme that is a bare name, or an object with one. credentials may say where a key goes.
func namedScheme(item, credentials jsontext.Value) (scheme Scheme, anyone bool) {
	var name string
	var details schemeJSON
	if strictjson.Decode(item, &name) == nil {
		if text, err := jsontext.AppendUnquote(nil, credentials); err == nil {
			credentials = text
		}
		_ = strictjson.Decode(credentials, &details) // It is free text, and need not be JSON.
	} else if strictjson.Decode(item, &details) == nil {
		name = cmp.Or(strings.Trim(string(details.Scheme), `"`), details.Type)
	}
	switch strings.NewReplacer("-", "", "_", "", " ", "").Replace(strings.ToLower(name)) {
	case "none", "public":
		return Scheme{}, true
	case "bearer", "jwt", "oauth", "oauth2", "openidconnect", "oidc":
		return Scheme{Kind: Bearer}, false
	case "apikey":
		return Scheme{APIKey, cmp.Or(details.In, details.Location, "header"), cmp.Or(details.Name, "X-API-Key")}, false
	case "mutualtls", "mtls":
		return Scheme{Kind: MutualTLS}, false
	}
	return Scheme{}, false
}
