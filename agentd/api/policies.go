package api

import (
	"time"

	"github.com/peeragent/agentd/protocols/tap"
)

// A PolicyKind is what one of this node's policies requires of the peer.
type PolicyKind string

// The kinds of policy.
const (
	// PolicyPresentation requires identity data about a party.
	PolicyPresentation PolicyKind = "presentation"
	// PolicyPurpose requires a purpose code.
	PolicyPurpose PolicyKind = "purpose"
	// PolicyAuthorization requires an Authorize of the peer, or of another agent.
	PolicyAuthorization PolicyKind = "authorization"
	// PolicyRelationship requires proof of whom the other side's address belongs to.
	PolicyRelationship PolicyKind = "relationship"
)

// A Policy is something that this node requires before a transaction goes on.
type Policy struct {
	ID   string     `json:"id,omitempty" readOnly:"true"`
	Kind PolicyKind `json:"kind" enum:"presentation,purpose,authorization,relationship"`
	// Above limits it to transactions that are worth more, or cannot be valued.
	Above tap.Money `json:"above,omitzero"`
	// About is the party that a presentation must describe. The default is the one that the peer acts for.
	About string `json:"about,omitempty" enum:"originator,beneficiary"`
	// Definition is the URL that tells the peer what a presentation should hold.
	Definition string `json:"definition,omitempty" maxLength:"512"`
	// From is the DID of the agent that must authorize. The default is the peer.
	From string `json:"from,omitempty" maxLength:"2048"`
	// Reason tells the peer why it is required.
	Reason  string    `json:"reason,omitempty" maxLength:"256"`
	Created time.Time `json:"created,omitzero" readOnly:"true"`
}

// A RequirementState is how a policy stands in one transaction.
type RequirementState string

// The states of a requirement.
const (
	RequirementMet   RequirementState = "met"
	RequirementUnmet RequirementState = "unmet"
	// RequirementWaived is unmet, but a person has let the transaction go on.
	RequirementWaived RequirementState = "waived"
	// RequirementOfOthers is for other agents to meet, and holds nothing up here.
	RequirementOfOthers RequirementState = "others"
)

// A Requirement is an agent's policy in one transaction.
type Requirement struct {
	// Agent is the DID of the agent that requires it, and Own is set if that is this node.
	Agent  string           `json:"agent"`
	Own    bool             `json:"own,omitzero"`
	Policy tap.Policy       `json:"policy"`
	State  RequirementState `json:"state" enum:"met,unmet,waived,others"`
	// Wants says in words what is required, and Lacks what is in the way.
	Wants string `json:"wants"`
	Lacks string `json:"lacks,omitempty"`
}

// PresentationRequest discloses a customer's identity to the agents that asked for it.
type PresentationRequest struct {
	// To picks one of those agents. It is needed if several asked.
	To string `json:"to,omitempty" maxLength:"8192"`
	// Again sends the data although that agent has had it, as after a correction.
	Again bool `json:"again,omitzero"`
}
