package tap

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/internal/b64"
)

// mostWrappings bounds how many encodings, one inside the other, are looked into.
const mostWrappings = 8

// CarriesIdentity reports whether JSON holds identity data: a presentation, a
// credential, IVMS101, or a party or an agent with more than a transaction shows.
// The JSON may be a message, or anything that holds messages, plain or signed.
// Content that cannot be looked into counts as identity data.
func CarriesIdentity(data []byte) bool { return carries(data, mostWrappings) }

func carries(data []byte, wrappings int) bool {
	return wrappings == 0 || holds(jsontext.NewDecoder(bytes.NewBuffer(data)), "", wrappings)
}

// holds reads the next value, which is that of the named member or an element of it.
func holds(d *jsontext.Decoder, member string, wrappings int) bool {
	kind := d.PeekKind()
	if kind == '{' && isParticipant(member) {
		value, err := d.ReadValue()
		return err != nil || describesPerson(member, value) || carries(value, wrappings-1)
	}
	token, err := d.ReadToken()
	switch {
	case err != nil:
		return true
	case kind == '"':
		return textHolds(member, token, wrappings)
	case kind != '{' && kind != '[':
		return false
	}
	for d.PeekKind() != '}' && d.PeekKind() != ']' {
		if kind == '{' {
			name, err := d.ReadToken()
			if err != nil {
				return true
			}
			member = name.String()
		}
		if isIdentityMember(member) || (member != "policies" && holds(d, member, wrappings)) {
			return true
		}
		if member == "policies" && d.SkipValue() != nil { // They name the members that they ask for.
			return true
		}
	}
	_, err = d.ReadToken()
	return err != nil
}

func isParticipant(member string) bool {
	switch member {
	case "originator", "beneficiary", "customer", "merchant", "principal", "requester", "party", "allowedBeneficiaries":
		return true
	}
	return isAgent(member)
}

func isAgent(member string) bool {
	return member == "agents" || member == "agent" || member == "replacement"
}

// agentMembers are an agent's own, which a party does not have.
var agentMembers = []string{"id", "type", "role", "for", "serviceUrl", "endpoints", "policies"}

func describesPerson(member string, value jsontext.Value) bool {
	var p Party
	if p.UnmarshalJSON(value) != nil {
		return true
	}
	_, withheld := p.Split(member == "merchant" || isAgent(member))
	return slices.ContainsFunc(withheld, func(name string) bool {
		return !isAgent(member) || !slices.Contains(agentMembers, name)
	})
}

func isIdentityMember(member string) bool {
	switch member {
	case "verifiableCredential", "credentialSubject", "naturalPerson", "legalPerson", "_sd":
		return true
	}
	return false
}

// textHolds looks into a string, if its member is one that wraps other content.
func textHolds(member string, token jsontext.Token, wrappings int) bool {
	switch member {
	case "type":
		return KindOf(token.String()) == KindPresentation
	case "payload", "base64", "json", "jws", "messages":
		return wrappedHolds([]byte(token.String()), wrappings-1)
	}
	return false
}

// wrappedHolds looks into JSON, a compact envelope, or either in base64.
func wrappedHolds(content []byte, wrappings int) bool {
	if kind := jsontext.Value(content).Kind(); kind == '{' || kind == '[' || wrappings == 0 {
		return carries(content, wrappings)
	}
	envelope := envelopeOf(content)
	if len(content) == 0 || envelope.Ciphertext != "" {
		return false
	}
	decoded, err := b64.DecodeAny(cmp.Or(envelope.Payload, string(content)))
	return err != nil || wrappedHolds(decoded, wrappings-1)
}
