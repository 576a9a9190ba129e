package tap

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/internal/strictjson"
)

// The types of policy (TAIPs 7 and 13). A peer may state others.
const (
	RequireAuthorization    = "RequireAuthorization"
	RequirePresentation     = "RequirePresentation"
	RequirePurpose          = "RequirePurpose"
	RequireRelationship     = "RequireRelationshipConfirmation"
	RequireProofOfControl   = "RequireProofOfControl"
	RequireBeneficiaryCheck = "RequireBeneficiaryCheck"
)

// MaxPolicies is how many policies an agent may state.
const MaxPolicies = 32

// A Policy is something that an agent requires before it goes on (TAIP-7).
type Policy struct {
	Type string `json:"@type"`
	// From, FromRole and FromAgent say who must meet it: by DID, by role, or by the
	// party that an agent acts for. With none of them, every other agent must.
	From      Strings `json:"from,omitempty"`
	FromRole  Strings `json:"fromRole,omitempty"`
	FromAgent Strings `json:"fromAgent,omitempty"`
	// Purpose says in words why it is required.
	Purpose string `json:"purpose,omitempty"`

	// About, AboutParty and AboutAgent say whom a presentation is to describe.
	About                  Strings `json:"about,omitempty"`
	AboutParty             Strings `json:"aboutParty,omitempty"`
	AboutAgent             Strings `json:"aboutAgent,omitempty"`
	PresentationDefinition string  `json:"presentationDefinition,omitempty"`
	// Credentials lists the claims that are wanted, where there is no definition.
	Credentials json.RawMessage `json:"credentials,omitempty"`

	Nonce Nonce `json:"nonce,omitempty"`
	// ProofRequired extends a RequireRelationshipConfirmation: an agent's word for an address will not do.
	ProofRequired bool `json:"proofRequired,omitzero"`

	// Fields are the kinds of purpose code that must be given, and Codes the codes that will do.
	Fields Strings `json:"fields,omitempty"`
	Codes  Strings `json:"codes,omitempty"`

	// onWire is set in a message, where a nonce of digits is a number, as tap-rs needs.
	onWire bool
}

// plainPolicy is a [Policy] without its methods.
type plainPolicy Policy

// UnmarshalJSON reads a policy in the spellings of the TAIPs, of their types and of tap-rs.
func (p *Policy) UnmarshalJSON(data []byte) error {
	var in struct {
		plainPolicy

		OtherFromRole   Strings `json:"from_role"`
		OtherFromAgent  Strings `json:"from_agent"`
		OtherAboutParty Strings `json:"about_party"`
		OtherAboutAgent Strings `json:"about_agent"`
		OtherDefinition string  `json:"presentation_definition"`
		Required        Strings `json:"required"`
	}
	if err := strictjson.Decode(data, &in); err != nil {
		return err
	}
	*p = Policy(in.plainPolicy)
	p.FromRole = union(p.FromRole, in.OtherFromRole)
	p.FromAgent = union(p.FromAgent, in.OtherFromAgent)
	p.AboutParty = union(p.AboutParty, in.OtherAboutParty)
	p.AboutAgent = union(p.AboutAgent, in.OtherAboutAgent)
	p.Fields = union(p.Fields, in.Required)
	p.PresentationDefinition = cmp.Or(p.PresentationDefinition, in.OtherDefinition)
	if jsontext.Value(p.Credentials).Kind() != '{' {
		p.Credentials = nil
	}
	return nil
}

// MarshalJSON writes a policy as TAIP-7 spells it.
func (p Policy) MarshalJSON() ([]byte, error) {
	number, err := strconv.ParseUint(string(p.Nonce), 10, 53)
	if !p.onWire || err != nil || strconv.FormatUint(number, 10) != string(p.Nonce) {
		return strictjson.Marshal(plainPolicy(p))
	}
	return strictjson.Marshal(struct {
		plainPolicy

		Nonce uint64 `json:"nonce"`
	}{plainPolicy(p), number})
}

func policiesOnWire(policies []Policy) []Policy {
	policies = slices.Clone(policies)
	for i := range policies {
		policies[i].onWire = true
	}
	return policies
}

func agentsOnWire(agents []Agent) []Agent {
	agents = slices.Clone(agents)
	for i := range agents {
		agents[i].Policies = policiesOnWire(agents[i].Policies)
	}
	return agents
}

// Kind returns the policy's type without TAP's context before it.
func (p Policy) Kind() string { return strings.TrimPrefix(p.Type, Context+"#") }

// NeedsProof reports whether an address must sign for itself to meet the policy.
func (p Policy) NeedsProof() bool { return p.ProofRequired || p.Kind() == RequireProofOfControl }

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
func (v *validation) policies(policies []Policy) {
	v.require("policies", policies != nil)
	v.listedPolicies("policies", policies)
	for i, p := range policies {
		field := fmt.Sprintf("policies[%d]", i)
		defined := p.PresentationDefinition != "" || p.Credentials != nil
		v.require(field+".presentationDefinition", p.Type != RequirePresentation || defined)
		v.require(field+".nonce", p.Type != RequireRelationship || p.Nonce != "")
	}
}

// listedPolicies checks what holds for policies wherever they are stated.
func (v *validation) listedPolicies(field string, policies []Policy) {
	if len(policies) > MaxPolicies {
		v.fail(field, fmt.Sprintf("may list %d at most", MaxPolicies))
	}
	for i, p := range policies {
		v.require(fmt.Sprintf("%s[%d].@type", field, i), p.Type != "")
	}
}
