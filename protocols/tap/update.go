package tap

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/peeragent/agentd/didcomm"
)

type updatePartyJSON struct {
	linked
	Party         Party  `json:"party"`
	PartyType     string `json:"partyType,omitempty"`
	Role          string `json:"role,omitempty"` // the schema's name for partyType
	TransactionID string `json:"transaction_id,omitempty"`
}

type updateAgentJSON struct {
	linked
	Agent         Agent  `json:"agent"`
	TransactionID string `json:"transaction_id,omitempty"`
}

func (v *validation) thread(m *didcomm.Message, stated string) string {
	id := cmp.Or(m.Thread, stated)
	v.require("thid", id != "")
	if len(id) > didcomm.MaxID {
		v.fail("an id", fmt.Sprintf("is longer than %d bytes", didcomm.MaxID))
	}
	return id
}

func (v *validation) updateParty(m *didcomm.Message) *Reply {
	var in updatePartyJSON
	if !v.decode(m, &in, &in.linked, KindUpdateParty) {
		return nil
	}
	v.party("party", in.Party, true)
	if in.PartyType != "" && in.Role != "" && PartyRole(in.PartyType) != PartyRole(in.Role) {
		v.fail("partyType", "and role disagree")
	}
	return &Reply{
		Kind: KindUpdateParty, Thread: v.thread(m, in.TransactionID), Party: in.Party, PartyRole: cmp.Or(in.PartyType, in.Role),
	}
}

func (v *validation) updateAgent(m *didcomm.Message) *Reply {
	var in updateAgentJSON
	if !v.decode(m, &in, &in.linked, KindUpdateAgent) {
		return nil
	}
	v.agent("agent", in.Agent)
	return &Reply{Kind: KindUpdateAgent, Thread: v.thread(m, in.TransactionID), Agents: []Agent{in.Agent}}
}

// PartyRole returns a role in lower case, with a Payment's customer and merchant
// under a Transfer's names for them, "originator" and "beneficiary".
func PartyRole(role string) string {
	switch role = strings.ToLower(role); role {
	case "customer":
		return "originator"
	case "merchant":
		return "beneficiary"
	}
	return role
}

// ChangedBy returns the first member in which an update would make the party someone
// else, or "". A business member, such as a logo, says nothing of who the party is.
func (p Party) ChangedBy(update Party) string {
	differs := func(a, b string) bool { return a != "" && b != "" && a != b }
	sum := p.Add(update)
	hashFits := sum.Name == "" || sum.NameHash == "" || strings.EqualFold(NameHash(sum.Name), sum.NameHash)
	switch {
	case p.ID != "" && !SameID(p.ID, update.ID):
		return "@id"
	case differs(p.Name, update.Name), p.NameHash == "" && !hashFits:
		return "name"
	case differs(strings.ToLower(p.NameHash), strings.ToLower(update.NameHash)), p.Name == "" && update.Name != "" && !hashFits:
		return "nameHash"
	case differs(strings.ToUpper(p.LEI), strings.ToUpper(update.LEI)):
		return "leiCode"
	case differs(p.Account, update.Account):
		return "account"
	}
	standing, added := p.More.members(), update.More.members()
	for _, name := range update.More.Names() {
		identifies := name == "@type" || !slices.Contains(businessMembers, term(name))
		if identifies && differs(comparedAs(name, standing[name]), comparedAs(name, added[name])) {
			return name
		}
	}
	return ""
}

// comparedAs returns a member's value as it is compared: a type may be written with or without its vocabulary.
func comparedAs(name string, value []byte) string {
	if name == "@type" {
		return cmp.Or(term(textOf(value)), string(value))
	}
	return string(value)
}

// Check fails if the party has grown past what a message may say of one.
func (d Details) Check() error {
	if len(d.object) > LongestDetails {
		return errLongDetails
	}
	return nil
}
