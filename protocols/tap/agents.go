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
	// Nonce is the one that the proof signed.
	Nonce Nonce `json:"nonce,omitempty"`
	// Unverifiable is set when its proof was of a form that cannot be verified here.
	Unverifiable bool `json:"unverifiable,omitzero"`
}

// changeOrder orders the kinds of change within one second.
var changeOrder = []Kind{
	KindAddAgents, KindReplaceAgent, KindUpdateAgent, KindConfirmRelationship, KindUpdatePolicies, KindRemoveAgent,
}

// ChangesAgents reports whether messages of the kind are an [AgentChange].
func (k Kind) ChangesAgents() bool { return slices.Contains(changeOrder, k) }

// A Member is an agent of a thread, with what was confirmed about it.
type Member struct {
	Agent
	// Confirmed is "declared" or "proved" once a ConfirmRelationship names the agent,
	// or "unverified" if that had a proof of a form that cannot be verified here.
	Confirmed string `json:"confirmed,omitempty"`
	// AddedBy is the agent that added it. It is empty for those that the request lists.
	AddedBy string `json:"added_by,omitempty"`
}

// Members applies changes to a thread's first agents in the order they were
// sent, so the order they arrived in does not matter.
func Members(first []Agent, changes []AgentChange) []Member {
	members := slices.Grow(roster(nil), len(first))
	members.add("", first...)
	if len(changes) == 0 {
		return members
	}
	for _, c := range slices.SortedStableFunc(slices.Values(changes), compareChanges) {
		members.apply(c)
	}
	return members
}

type roster []Member

func (r roster) find(id string) int {
	return slices.IndexFunc(r, func(m Member) bool { return SameID(m.ID, id) })
}

// add lists the agents that are not listed yet.
func (r *roster) add(by string, agents ...Agent) {
	for _, agent := range agents {
		if r.find(agent.ID) < 0 {
			*r = append(*r, Member{Agent: agent, AddedBy: by})
		}
	}
}

func (r *roster) apply(c AgentChange) {
	switch c.Kind {
	case KindAddAgents:
		r.add(c.Sender, c.Agents...)
		for _, agent := range c.Agents {
			(*r)[r.find(agent.ID)].update(agent)
		}
	case KindUpdateAgent:
		r.updateListed(c.Sender, c.Agents[0])
	case KindRemoveAgent, KindReplaceAgent:
		if i := r.find(c.Removed); i >= 0 { // A change to an unknown agent is ignored.
			*r = slices.Delete(*r, i, i+1)
			r.add(c.Sender, c.Agents...)
		}
	case KindUpdatePolicies: // An agent speaks for its own policies only.
		r.add(c.Sender, Agent{ID: c.Sender})
		(*r)[r.find(c.Sender)].Policies = c.Policies
	case KindConfirmRelationship:
		r.add(c.Sender, c.Agents...)
		m := &(*r)[r.find(c.Agents[0].ID)]
		switch {
		case c.Proved:
			m.Confirmed, m.For = "proved", c.Agents[0].For
		case m.Confirmed != "":
		case c.Unverifiable:
			m.Confirmed, m.For = "unverified", c.Agents[0].For
		default:
			m.Confirmed, m.For = "declared", c.Agents[0].For
		}
	default:
	}
}

// updateListed adds to an agent that is listed. Only the agent itself changes its policies.
func (r roster) updateListed(sender string, agent Agent) {
	i := r.find(agent.ID)
	if i < 0 {
		return
	}
	policies := r[i].Policies
	if agent.Policies != nil && SameID(sender, agent.ID) {
		policies = agent.Policies
	}
	r[i].update(agent)
	r[i].Policies = policies
}

// update adds what a later AddAgents says of a known agent. It takes nothing away,
// and leaves a confirmed relationship as it is.
func (m *Member) update(with Agent) {
	m.Name, m.ServiceURL = cmp.Or(with.Name, m.Name), cmp.Or(with.ServiceURL, m.ServiceURL)
	m.Business = m.add(with.Business)
	m.Roles = union(m.Roles, with.Roles)
	if m.Confirmed == "" {
		m.For = union(m.For, with.For)
	}
	if m.Policies == nil {
		m.Policies = with.Policies
	}
}

func union(a, b Strings) Strings {
	all := slices.Clone(a)
	for _, item := range b {
		if len(all) < MaxAgents && !slices.Contains(all, item) {
			all = append(all, item)
		}
	}
	return all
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
