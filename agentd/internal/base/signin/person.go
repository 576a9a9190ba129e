package signin

import (
	"encoding/json"
	"errors"
	"strings"

	"github.com/peeragent/agentd/internal/strictjson"
)

// A Person is what the provider says of someone who has signed in.
type Person struct {
	// Subject is the provider's lasting id for them.
	Subject string

	claims map[string]json.RawMessage
}

// claim returns the claim with a name. If there is none, the dots in the name
// lead into objects, as in Keycloak's realm_access.roles.
func (p Person) claim(name string) json.RawMessage {
	for claims := p.claims; ; {
		if value, ok := claims[name]; ok {
			return value
		}
		outer, rest, nested := strings.Cut(name, ".")
		var inner map[string]json.RawMessage
		if !nested || json.Unmarshal(claims[outer], &inner) != nil {
			return nil
		}
		claims, name = inner, rest
	}
}

// Text returns a claim that is a string, or "".
func (p Person) Text(claim string) (text string) {
	if json.Unmarshal(p.claim(claim), &text) != nil {
		return ""
	}
	return text
}

// Values returns a claim that is a string or a list of strings. An email address counts only if it is verified.
func (p Person) Values(claim string) []string {
	var values strictjson.List[string]
	if strictjson.Decode(p.claim(claim), &values) != nil || (claim == "email" && !p.emailVerified()) {
		return nil
	}
	return values
}

func (p Person) emailVerified() bool { return string(p.claims["email_verified"]) == "true" }

// Principal returns the party that a claim names. An email address becomes a mailto URI.
func (p Person) Principal(claim string) (string, error) {
	switch who := p.Text(claim); {
	case who == "":
		return "", errors.New("the provider gave no claim " + claim)
	case claim != "email":
		return who, nil
	case !p.emailVerified():
		return "", errors.New("the email address is not verified")
	default:
		return "mailto:" + who, nil
	}
}
