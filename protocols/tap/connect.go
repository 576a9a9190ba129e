package tap

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/internal/strictjson"
)

// A Form is one of the two versions of TAIP-15.
type Form string

// The forms.
const (
	Published Form = "published"
	Draft     Form = "draft"
)

// A Connect asks for a connection (TAIP-15). Both forms are read into it.
type Connect struct {
	Form        Form
	Requester   Party
	Principal   Party
	Agents      []Agent
	Constraints Constraints
	Agreement   string
	Expiry      Time
}

type connectJSON struct {
	linked
	Requester   Party            `json:"requester,omitzero"`
	Principal   Party            `json:"principal,omitzero"`
	Agents      []Agent          `json:"agents,omitempty"`
	Agent       *Agent           `json:"agent,omitzero"`
	AgentID     string           `json:"agent_id,omitempty"` // tap-rs
	For         string           `json:"for,omitempty"`
	Constraints *constraintsJSON `json:"constraints"`
	Agreement   string           `json:"agreement,omitempty"`
	Expiry      Time             `json:"expiry,omitzero"`
}

type constraintsJSON struct {
	Purposes                   []Purpose                 `json:"purposes,omitzero"`
	CategoryPurposes           []Purpose                 `json:"categoryPurposes,omitzero"`
	Limits                     *limitsJSON               `json:"limits,omitzero"`
	AllowedBeneficiaries       []Party                   `json:"allowedBeneficiaries,omitzero"`
	AllowedAssets              []Asset                   `json:"allowedAssets,omitzero"`
	AllowedSettlementAddresses []Address                 `json:"allowedSettlementAddresses,omitzero"`
	Unknown                    map[string]jsontext.Value `json:",embed"`
}

type limitsJSON struct {
	Limits
	Daily   Amount                    `json:"daily,omitempty"`
	Unknown map[string]jsontext.Value `json:",embed"`
}

func (*Connect) kind() Kind { return KindConnect }

func (c *Connect) wire() any {
	in := c.Constraints
	out := connectJSON{Agreement: c.Agreement, Expiry: c.Expiry, Constraints: &constraintsJSON{
		Purposes: in.Purposes, CategoryPurposes: in.CategoryPurposes, AllowedBeneficiaries: in.AllowedBeneficiaries,
		AllowedAssets: in.AllowedAssets, AllowedSettlementAddresses: in.AllowedSettlementAddresses,
	}}
	limits := limitsJSON{Limits: in.Limits}
	if limits.Limits != (Limits{}) {
		out.Constraints.Limits = &limits
	}
	if c.Form != Draft {
		out.Requester, out.Principal, out.Agents = c.Requester, c.Principal, c.Agents
		return out
	}
	out.For, limits.Daily, limits.PerDay = c.Principal.ID, limits.PerDay, ""
	if len(c.Agents) > 0 {
		out.Agent = &Agent{ID: c.Agents[0].ID, Name: c.Agents[0].Name, ServiceURL: c.Agents[0].ServiceURL}
	}
	return out
}

// FitsDraft reports whether the draft has words for every constraint. A peer
// that knows only the draft would otherwise ignore some.
func (c Constraints) FitsDraft() bool {
	return c.Limits.PerWeek+c.Limits.PerMonth+c.Limits.PerYear == "" &&
		c.AllowedBeneficiaries == nil && c.AllowedAssets == nil && c.AllowedSettlementAddresses == nil
}

func (v *validation) connect(m *didcomm.Message) *Connect {
	var in connectJSON
	if !v.decode(m, &in, &in.linked, KindConnect) {
		return nil
	}
	c := &Connect{Form: Published, Requester: in.Requester, Principal: in.Principal, Agents: in.Agents, Agreement: in.Agreement, Expiry: in.Expiry}
	if in.For != "" && in.Principal.ID != "" && !SameID(in.For, in.Principal.ID) {
		v.fail("for", "and principal disagree")
	}
	v.singleAgent(c, "agent", in.Agent)
	if in.AgentID != "" {
		v.singleAgent(c, "agent_id", &Agent{ID: in.AgentID})
	}
	namedByFor := in.For != "" && in.Principal == (Party{})
	if namedByFor {
		c.Principal = Party{ID: in.For}
		if len(c.Agents) == 0 {
			c.Agents = []Agent{{ID: m.From}}
		}
	}
	// tap-rs names the principal as the draft does, but reads only the published replies.
	if namedByFor && in.AgentID == "" {
		c.Form = Draft
	}
	if namedByFor || in.Agent != nil || in.AgentID != "" {
		c.Requester = cmp.Or(c.Requester, Party{ID: c.Agents[0].ID, Name: c.Agents[0].Name})
	}
	v.party("requester", c.Requester, true)
	v.party("principal", c.Principal, true)
	v.agents(c.Agents)
	if v.require("constraints", in.Constraints != nil); in.Constraints != nil {
		c.Constraints = v.constraints(in.Constraints)
	}
	return c
}

// singleAgent takes an agent that a Connect names beside its list of agents, or in place of one.
func (v *validation) singleAgent(c *Connect, field string, agent *Agent) {
	switch {
	case agent == nil:
	case len(c.Agents) == 0:
		c.Agents = []Agent{*agent}
	case !slices.ContainsFunc(c.Agents, func(a Agent) bool { return SameID(a.ID, agent.ID) }):
		v.fail(field, "and agents disagree")
	}
}

func (v *validation) constraints(in *constraintsJSON) Constraints {
	c := Constraints{
		Purposes: in.Purposes, CategoryPurposes: in.CategoryPurposes, AllowedBeneficiaries: in.AllowedBeneficiaries,
		AllowedAssets: in.AllowedAssets, AllowedSettlementAddresses: in.AllowedSettlementAddresses,
	}
	v.enforceable("constraints", in.Unknown)
	for i, party := range c.AllowedBeneficiaries {
		v.party(fmt.Sprintf("constraints.allowedBeneficiaries[%d]", i), party, true)
	}
	if slices.Contains(c.Purposes, "") || slices.Contains(c.CategoryPurposes, "") ||
		slices.Contains(c.AllowedAssets, "") || slices.Contains(c.AllowedSettlementAddresses, "") {
		v.fail("constraints", "has a null in one of its lists")
	}
	if in.Limits == nil {
		return c
	}
	v.enforceable("constraints.limits", in.Limits.Unknown)
	c.Limits = in.Limits.Limits
	if daily := in.Limits.Daily; daily != "" {
		if c.Limits.PerDay != "" && !c.Limits.PerDay.Decimal().Equal(daily.Decimal()) {
			v.fail("constraints.limits.daily", "and per_day disagree")
		}
		c.Limits.PerDay = daily
	}
	v.require("constraints.limits.currency", c.Limits.Currency != "" || c.Limits == Limits{})
	return c
}

// enforceable refuses a constraint that is not known, since approving it
// would promise something that nothing checks.
func (v *validation) enforceable(field string, unknown map[string]jsontext.Value) {
	for _, name := range slices.Sorted(maps.Keys(unknown)) {
		if unknown[name].Kind() != 'n' && name != "@type" && name != "@context" {
			v.fail(fmt.Sprintf("%s.%.64s", field, name), "is a constraint that this node cannot enforce")
		}
	}
}

// UnmarshalJSON reads constraints in either form, and refuses unknown ones.
func (c *Constraints) UnmarshalJSON(data []byte) error {
	var in constraintsJSON
	if err := strictjson.Unmarshal(data, &in); err != nil {
		return err
	}
	var v validation
	*c = v.constraints(&in)
	return v.err()
}
