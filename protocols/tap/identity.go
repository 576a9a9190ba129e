package tap

import (
	"bytes"
	"cmp"
	"slices"
	"sync"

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
	if wrappings == 0 {
		return true
	}
	s, _ := searches.Get().(*search)
	defer searches.Put(s)
	s.data, s.input, s.wrappings = data, *bytes.NewBuffer(data), wrappings
	s.Reset(&s.input)
	return s.holds("", 0)
}

// A search reads JSON once, for identity data. Every message is searched before it is stored.
type search struct {
	jsontext.Decoder
	data      []byte
	input     bytes.Buffer
	wrappings int
}

var searches = sync.Pool{New: func() any { return new(search) }}

// holds reads the next value, which is that of the named member or an element of it. It
// lies within a number of participants.
func (s *search) holds(member string, within int) bool {
	switch s.PeekKind() {
	case '{':
		return s.objectHolds(member, within)
	case '[':
		if _, err := s.ReadToken(); err != nil {
			return true
		}
		for s.PeekKind() != ']' {
			if s.holds(member, within) {
				return true
			}
		}
	}
	token, err := s.ReadToken()
	return err != nil || (token.Kind() == '"' && textHolds(member, token, s.wrappings-within))
}

func (s *search) objectHolds(member string, within int) bool {
	if isParticipant(member) {
		within++
	}
	if _, err := s.ReadToken(); err != nil || within >= s.wrappings {
		return true
	}
	start, onlyNamed := s.InputOffset()-1, true
	for s.PeekKind() != '}' {
		name, err := s.name()
		if err != nil || isIdentityMember(name) {
			return true
		}
		onlyNamed = onlyNamed && s.onlyNames(member, name)
		if name == "policies" { // They name the members that they ask for.
			err = s.SkipValue()
		} else if s.holds(name, within) {
			return true
		}
		if err != nil {
			return true
		}
	}
	if _, err := s.ReadToken(); err != nil {
		return true
	}
	return isParticipant(member) && !onlyNamed && describesPerson(member, s.data[start:s.InputOffset()])
}

// name reads the name of a member. Those that the search has no rule for come back empty.
func (s *search) name() (string, error) {
	quoted, err := s.ReadValue()
	if err != nil {
		return "", err
	}
	var room [32]byte
	name, err := jsontext.AppendUnquote(room[:0], quoted)
	return ruled[string(name)], err
}

// onlyNames reports whether the next value, a participant's member, does no more than say who that is.
func (s *search) onlyNames(participant, member string) bool {
	if member == "@id" || member == "name" {
		return s.PeekKind() == '"'
	}
	return isAgent(participant) && slices.Contains(agentMembers, member)
}

// The members that a search has rules for.
var (
	partyRoles = []string{
		"originator", "beneficiary", "customer", "merchant", "principal", "requester", "party", "allowedBeneficiaries",
	}
	agentRoles = []string{"agents", "agent", "replacement"}
	// agentMembers are an agent's own, which a party does not have.
	agentMembers    = []string{"id", "type", "role", "for", "serviceUrl", "endpoints", "policies"}
	identityMembers = []string{"verifiableCredential", "credentialSubject", "naturalPerson", "legalPerson", "_sd"}
	wrappingMembers = []string{"payload", "base64", "json", "jws", "messages"}

	// ruled maps each to itself, so that reading a name makes no string.
	ruled = func() map[string]string {
		names := map[string]string{"@id": "@id", "name": "name"}
		for _, name := range slices.Concat(partyRoles, agentRoles, agentMembers, identityMembers, wrappingMembers) {
			names[name] = name
		}
		return names
	}()
)

func isParticipant(member string) bool { return slices.Contains(partyRoles, member) || isAgent(member) }

func isAgent(member string) bool { return slices.Contains(agentRoles, member) }

func isIdentityMember(member string) bool { return slices.Contains(identityMembers, member) }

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

// textHolds looks into a string, if its member is one that wraps other content.
func textHolds(member string, token jsontext.Token, wrappings int) bool {
	if member == "type" {
		return KindOf(token.String()) == KindPresentation
	}
	return slices.Contains(wrappingMembers, member) && wrappedHolds([]byte(token.String()), wrappings-1)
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
