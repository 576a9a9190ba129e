package tap

import (
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/internal/strictjson"
)

const pkhPrefix = "did:pkh:"

// MaxAgents is how many agents a thread may have.
const MaxAgents = 64

// A Party is a person or business in a transaction (TAIP-6).
type Party struct {
	// ID is a DID or another IRI.
	ID   string `json:"@id"`
	Name string `json:"name,omitempty"`
	// Account is the party's account, which may be a settlement address.
	Account string `json:"account,omitempty"`
	// LEI is a business's Legal Entity Identifier (TAIP-11).
	LEI string `json:"leiCode,omitempty"`
	// NameHash stands for the name without giving it away (TAIP-12).
	NameHash string `json:"nameHash,omitempty"`
	// More holds every other member, which JSON has beside those above.
	More Details `json:"-"`
}

// SameID reports whether two ids name the same party or agent.
func SameID(a, b string) bool { return did.Same(foldEVM(a), foldEVM(b)) }

func (v *validation) party(field string, p Party, required bool) {
	scheme, rest, _ := strings.Cut(p.ID, ":")
	if (required || p != Party{}) && (scheme == "" || rest == "" || len(p.ID) > did.MaxLength) {
		v.fail(field+".@id", "must be a DID or another IRI")
	}
	if err := p.More.Check(); err != nil {
		v.fail(field, "is too large: "+err.Error())
	}
}

// An Agent is software that acts for a party, or for another agent (TAIP-5).
type Agent struct {
	ID         string   `json:"@id"`
	Name       string   `json:"name,omitempty"`
	Roles      Strings  `json:"role,omitzero,omitempty"`
	For        Strings  `json:"for,omitzero,omitempty"`
	ServiceURL string   `json:"serviceUrl,omitempty"`
	Policies   []Policy `json:"policies,omitempty"`
	Business
}

// settlementAddress returns the address that an agent in that role stands for.
func (a Agent) settlementAddress() (Address, bool) {
	isAddress := slices.ContainsFunc(a.Roles, func(role string) bool { return strings.EqualFold(role, "SettlementAddress") })
	return Address(strings.TrimPrefix(a.ID, pkhPrefix)), isAddress
}

// SettlementAddresses returns the addresses that agents stand for.
func SettlementAddresses(agents []Agent) []Address {
	var addresses []Address
	for _, agent := range agents {
		if address, ok := agent.settlementAddress(); ok {
			addresses = append(addresses, address)
		}
	}
	return addresses
}

func (v *validation) agent(field string, a Agent) {
	if !Address(a.ID).isPayto() {
		v.did(field+".@id", a.ID)
	}
	for _, party := range a.For {
		v.party(field+".for", Party{ID: party}, true)
	}
	v.listedPolicies(field+".policies", a.Policies)
}

func (v *validation) agents(agents []Agent) {
	v.require("agents", agents != nil)
	if len(agents) > MaxAgents {
		v.fail("agents", fmt.Sprintf("may list %d at most", MaxAgents))
		return
	}
	for i, agent := range agents {
		v.agent(fmt.Sprintf("agents[%d]", i), agent)
		// Readers differ on which entry counts, and one could hide a settlement address.
		if slices.ContainsFunc(agents[:i], func(earlier Agent) bool { return earlier.ID == agent.ID }) {
			v.fail(fmt.Sprintf("agents[%d]", i), "is listed twice")
		}
	}
}

// Strings is a list that TAP writes as a bare string when it has one element.
type Strings []string

// MarshalJSON writes a string or an array.
func (s Strings) MarshalJSON() ([]byte, error) { return strictjson.Marshal(s) }

// MarshalJSONTo writes the same to an encoder.
func (s Strings) MarshalJSONTo(to *jsontext.Encoder) error {
	if len(s) == 1 {
		return to.WriteToken(jsontext.String(s[0]))
	}
	return json.MarshalEncode(to, []string(s))
}

// UnmarshalJSON reads either.
func (s *Strings) UnmarshalJSON(data []byte) error {
	if text := textOf(data); text != "" {
		*s = Strings{text}
		return nil
	}
	return (*strictjson.List[string])(s).UnmarshalJSON(data)
}

// Agent returns the address as an agent in the role of a party's settlement address.
func (a Address) Agent(party string) Agent {
	agent := Agent{ID: string(a), Roles: Strings{"SettlementAddress"}, For: Strings{party}}
	if !a.isPayto() {
		agent.ID = pkhPrefix + agent.ID
	}
	return agent
}
