package tap

import (
	"fmt"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/internal/strictjson"
)

// A Policy is something that an agent requires before it goes on (TAIP-7).
type Policy struct {
	Type                   string  `json:"@type"`
	From                   Strings `json:"from,omitempty"`
	FromRole               Strings `json:"fromRole,omitempty"`
	FromAgent              Strings `json:"fromAgent,omitempty"`
	Purpose                string  `json:"purpose,omitempty"`
	PresentationDefinition string  `json:"presentationDefinition,omitempty"`
	Nonce                  Nonce   `json:"nonce,omitempty"`
	Fields                 Strings `json:"fields,omitempty"`
}

// A Nonce is a policy's token against replay, written as a string or a number.
type Nonce string

// UnmarshalJSON reads either.
func (n *Nonce) UnmarshalJSON(data []byte) error {
	if data[0] >= '0' && data[0] <= '9' {
		*n = Nonce(data)
		return nil
	}
	return strictjson.Decode(data, (*string)(n))
}

// policies checks those of an UpdatePolicies.
func (v *validation) policies(m *didcomm.Message, policies []Policy) {
	v.require("policies", policies != nil)
	// A RequirePresentation has two more ways to say what it wants.
	var other struct {
		Policies []struct {
			Credentials jsontext.Value `json:"credentials"`             // TAIP-7's examples
			Definition  jsontext.Value `json:"presentation_definition"` // tap-rs
		} `json:"policies"`
	}
	if err := m.DecodeBody(&other); err != nil {
		v.fail("policies:", err.Error())
		return
	}
	for i, p := range policies {
		field, spelled := fmt.Sprintf("policies[%d]", i), other.Policies[i]
		defined := p.PresentationDefinition != "" || spelled.Credentials.Kind() == '{' || spelled.Definition.Kind() == '"'
		v.require(field+".@type", p.Type != "")
		v.require(field+".presentationDefinition", p.Type != "RequirePresentation" || defined)
		v.require(field+".nonce", p.Type != "RequireRelationshipConfirmation" || p.Nonce != "")
	}
}
