package tap

import (
	"cmp"
	"slices"

	"github.com/google/uuid"

	"github.com/peeragent/agentd/didcomm"
)

// An AgentChange is what one message does to a thread's agents (TAIPs 5, 7 and 9).
type AgentChange struct {
	Kind      Kind         `json:"kind"`
	MessageID string       `json:"message_id"`
	Sent      didcomm.Time `json:"sent"`
	Sender    string       `json:"sender"`
	Agents    []Agent      `json:"agents,omitempty"`
	Removed   string       `json:"removed,omitempty"`
	Policies  []Policy     `json:"policies,omitempty"`
	// Proved is set when a ConfirmRelationship came with a proof that verified.
	Proved bool `json:"proved,omitzero"`
}

// changeOrder orders the kinds of change within one second.
var changeOrder = []Kind{KindAddAgents, KindReplaceAgent, KindConfirmRelationship, KindUpdatePolicies, KindRemoveAgent}

// ChangesAgents reports whether messages of the kind are an [AgentChange].
func (k Kind) ChangesAgents() bool { return slices.Contains(changeOrder, k) }

// A Member is an agent of a thread, with what was confirmed about it.
type Member struct {
	Agent
	// Confirmed is "declared" or "proved" once a ConfirmRelationship names the agent.
	Confirmed string `json:"confirmed,omitempty"`
}

// Members applies changes to a thread's first agents in the order they were
// sent, so the order they arrived in does not matter.
func Members(first []Agent, changes []AgentChange) []Member {
	var members []Member
	find := func(id string) int { return slices.IndexFunc(members, func(m Member) bool { return SameID(m.ID, id) }) }
	add := func(agents ...Agent) {
		for _, agent := range agents {
			if find(agent.ID) < 0 {
				members = append(members, Member{Agent: agent})
			}
		}
	}
	add(first...)
	for _, c := range slices.SortedStableFunc(slices.Values(changes), compareChanges) {
		if i := find(c.Removed); i >= 0 {
			members = slices.Delete(members, i, i+1)
		}
		add(c.Agents...)
		switch c.Kind {
		case KindUpdatePolicies: // An agent speaks for its own policies only.
			add(Agent{ID: c.Sender})
			members[find(c.Sender)].Policies = c.Policies
		case KindConfirmRelationship:
			m := &members[find(c.Agents[0].ID)]
			if c.Proved {
				m.Confirmed, m.For = "proved", c.Agents[0].For
			} else if m.Confirmed == "" {
				m.Confirmed, m.For = "declared", c.Agents[0].For
			}
		default:
		}
	}
	return members
}

func compareChanges(a, b AgentChange) int {
	byID := 0
	if idA, idB := orderedID(a.MessageID), orderedID(b.MessageID); idA != "" && idB != "" {
		byID = cmp.Compare(idA, idB)
	}
	return cmp.Or(cmp.Compare(a.Sent, b.Sent), byID, slices.Index(changeOrder, a.Kind)-slices.Index(changeOrder, b.Kind))
}

// orderedID returns id if it is a UUID that sorts by time, and otherwise "".
func orderedID(id string) string {
	if parsed, err := uuid.Parse(id); err == nil && parsed.Version() == 7 {
		return parsed.String()
	}
	return ""
}
