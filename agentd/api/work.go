package api

import (
	"encoding/json"
	"time"

	"github.com/peeragent/agentd/protocols/aps"
)

// A Service is a local HTTP service that performs a capability.
type Service struct {
	Capability aps.Capability `json:"capability"`
	URL        string         `json:"url" maxLength:"2048"`
	// Price is what one call costs.
	Price aps.Cost `json:"price,omitzero"`
	// MaxTokens is the most tokens that one call consumes. Without it a call
	// reserves all that its token has left, until the service reports.
	MaxTokens int64 `json:"max_tokens,omitzero" minimum:"0"`
	// Advertise lists the capability in the passport and the federation directory.
	Advertise bool `json:"advertise,omitzero"`
}

// A GrantRequest gives a peer a capability token. Limits left out are the
// parent's, or none.
type GrantRequest struct {
	Subject      string           `json:"subject"`
	Capabilities []aps.Capability `json:"capabilities,omitempty" maxItems:"32"`
	// Parent is the id of the held token to redelegate from.
	Parent string `json:"parent,omitempty"`
	// ExpiresIn is a day by default.
	ExpiresIn      Duration `json:"expires_in,omitzero"`
	MaxInvocations int64    `json:"max_invocations,omitzero" minimum:"0"`
	MaxTokens      int64    `json:"max_tokens,omitzero" minimum:"0"`
	MaxCost        aps.Cost `json:"max_cost,omitzero"`
	// Session ties the token to the present session, and Workflow to one workflow.
	Session      bool   `json:"session,omitzero"`
	Workflow     string `json:"workflow,omitempty" maxLength:"300"`
	Redelegation bool   `json:"redelegation,omitzero"`
}

// A Token is a capability token that this node issued or holds.
type Token struct {
	aps.Token
	// Owner is the node that performs the capability: the issuer of the chain's root.
	Owner string `json:"owner"`
	// Held is set if this node is the subject.
	Held bool `json:"held"`
	// Problem says why it cannot be used, if that is so.
	Problem string `json:"problem,omitempty"`
	// Spent is known to the owner alone.
	Spent *aps.Spent `json:"spent,omitzero"`
}

// An InvocationRequest calls a peer's capability.
type InvocationRequest struct {
	Peer       string         `json:"peer"`
	Capability aps.Capability `json:"capability"`
	// Input is used if there are no Parents, whose outputs are the input otherwise.
	Input       []byte   `json:"input,omitempty"`
	ContentType string   `json:"content_type,omitempty" maxLength:"128"`
	Parents     []string `json:"parents,omitempty" maxItems:"16" doc:"The ids of earlier invocations by this node."`
	// Workflow is the parents' by default, or a new one.
	Workflow string `json:"workflow,omitempty" maxLength:"300"`
	// Token chooses among the tokens that would serve.
	Token string `json:"token,omitempty"`
}

// The states of an invocation.
const (
	InvocationPending = "pending"
	InvocationDone    = "done"
	InvocationFailed  = "failed"
)

// An Invocation is this node's call of a peer's capability.
type Invocation struct {
	ID          string          `json:"id"`
	Peer        string          `json:"peer"`
	Capability  aps.Capability  `json:"capability"`
	Workflow    string          `json:"workflow"`
	State       string          `json:"state" enum:"pending,done,failed"`
	Reason      string          `json:"reason,omitempty"`
	Output      []byte          `json:"output,omitempty"`
	ContentType string          `json:"content_type,omitempty"`
	Receipt     json.RawMessage `json:"receipt,omitempty"`
}

// DisputeRequest opens a dispute. The workflow's receipts and tokens are its evidence.
type DisputeRequest struct {
	Peer string `json:"peer"`
	// Workflow is a workflow's id, or a transaction's.
	Workflow    string `json:"workflow" maxLength:"300"`
	Type        string `json:"type" enum:"output_quality,resource_overuse,capability_violation,non_delivery"`
	Description string `json:"description" maxLength:"4000"`
	// Envelopes adds the messages received in a transaction, with any personal details in them.
	// One that carries identity data is left out.
	Envelopes bool `json:"envelopes,omitzero"`
	// Attestations adds the attestations that this node has about the peer.
	Attestations bool `json:"attestations,omitzero"`
}

// The states of a dispute. The first three are the stages of APS section 23.6.2.
const (
	DisputeDirect       = "direct"
	DisputeEscalated    = "escalated"
	DisputeAdjudication = "adjudication"
	DisputeAgreed       = "agreed"
	DisputeDecided      = "decided"
)

// A Dispute is a disagreement about a workflow, which is blocked until it ends.
type Dispute struct {
	ID          string    `json:"id"`
	Role        string    `json:"role" enum:"claimant,respondent,arbiter"`
	State       string    `json:"state" enum:"direct,escalated,adjudication,agreed,decided"`
	Workflow    string    `json:"workflow"`
	Type        string    `json:"type"`
	Claimant    string    `json:"claimant"`
	Respondent  string    `json:"respondent"`
	Description string    `json:"description"`
	Opened      time.Time `json:"opened"`
	// Arbiter is whom it was escalated to. With none configured it waits for the parties.
	Arbiter   string     `json:"arbiter,omitempty"`
	Proposals []Proposal `json:"proposals,omitempty"`
	Ruling    *Ruling    `json:"ruling,omitzero"`
	// Refusal is why the other party or the arbiter last refused a message of
	// the dispute. A refusal does not end it.
	Refusal string `json:"refusal,omitempty"`
}

// A Proposal is one party's terms for ending a dispute.
type Proposal struct {
	From     string `json:"from,omitempty" readOnly:"true"`
	Terms    string `json:"terms" minLength:"1" maxLength:"4000"`
	Accepted bool   `json:"accepted,omitzero" readOnly:"true"`
}

// A Ruling is an arbiter's decision.
type Ruling struct {
	// Against is the DID of the party at fault, or empty for neither.
	Against string `json:"against,omitempty"`
	Reasons string `json:"reasons" maxLength:"4000"`
}
