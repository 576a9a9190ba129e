package tap

import (
	"cmp"
	"fmt"
	"net/url"

	"github.com/peeragent/agentd/didcomm"
)

// A Reply is any message that continues a thread. Its kind says which of the
// other fields apply.
type Reply struct {
	Kind Kind `json:"-"`
	// Form is the version of TAIP-15 that a connection's reply is spelled in.
	Form Form `json:"-"`
	// Thread is the id of the thread, by whichever member named it.
	Thread string `json:"-"`
	// ConnectionID is the id that an Authorize gives a connection.
	ConnectionID string `json:"-"`

	Reason string `json:"reason,omitempty"`        // Reject, Cancel, Revert
	By     string `json:"by,omitempty"`            // Cancel
	Code   Code   `json:"code,omitzero,omitempty"` // Reject

	AuthorizationURL string `json:"authorizationUrl,omitempty"` // AuthorizationRequired
	URLExpires       Time   `json:"expires,omitzero"`           // AuthorizationRequired

	Address      Address      `json:"settlementAddress,omitzero,omitempty"` // Authorize, Settle, Revert
	Asset        Asset        `json:"settlementAsset,omitzero,omitempty"`   // Authorize
	Amount       Amount       `json:"amount,omitzero,omitempty"`            // Authorize, Settle
	Expiry       Time         `json:"expiry,omitzero"`                      // Authorize
	SettlementID SettlementID `json:"settlementId,omitzero,omitempty"`      // Settle
	// Value extends Authorize with what was counted against the connection's limits.
	Value Money `json:"transactionValue,omitzero"`

	// Revert extends Authorize, Reject and Settle with the id of the Revert that they answer.
	Revert string `json:"revertId,omitempty"`

	// Agents are those that AddAgents adds, the one that ReplaceAgent puts in,
	// or the one that ConfirmRelationship or UpdateAgent is about.
	Agents []Agent `json:"-"`
	// Unverifiable is set if a ConfirmRelationship's proof is of a form that cannot be verified here.
	Unverifiable bool `json:"-"`
	// Removed is the agent that ReplaceAgent or RemoveAgent takes out.
	Removed  string   `json:"-"`
	Policies []Policy `json:"policies,omitzero"` // UpdatePolicies

	// Party is what an UpdateParty says of a party, and PartyRole which one that is, if it says.
	Party     Party  `json:"-"`
	PartyRole string `json:"-"`
}

type replyJSON struct {
	linked
	Reply
	DraftURL      string         `json:"authorization_url,omitempty"`
	Connection    connectionJSON `json:"connection,omitzero"`
	DraftID       string         `json:"connection_id,omitempty"`
	TransactionID string         `json:"transaction_id,omitempty"` // what tap-rs threads by

	AgentList   []Agent `json:"agents,omitzero"`
	Original    string  `json:"original,omitempty"`
	Replacement *Agent  `json:"replacement,omitzero"`
	Agent       string  `json:"agent,omitempty"`
	SubjectID   string  `json:"@id,omitempty"`
	SubjectFor  Strings `json:"for,omitzero,omitempty"`
	SubjectRole Strings `json:"role,omitzero,omitempty"`
}

type connectionJSON struct {
	ID string `json:"id"`
}

func (r *Reply) kind() Kind { return r.Kind }

func (r *Reply) wire() any {
	out := replyJSON{Reply: *r, TransactionID: r.Thread}
	out.Policies = policiesOnWire(r.Policies)
	switch r.Kind {
	case KindUpdateParty:
		return &updatePartyJSON{Party: r.Party, PartyType: r.PartyRole, TransactionID: r.Thread}
	case KindUpdateAgent:
		return &updateAgentJSON{Agent: r.Agents[0], TransactionID: r.Thread}
	case KindAuthorizationRequired:
		if r.Form == Draft {
			out.DraftURL, out.AuthorizationURL = r.AuthorizationURL, ""
		}
	case KindAuthorize:
		out.Connection.ID = r.ConnectionID
	case KindCancel:
		if r.Form == Draft {
			out.DraftID, out.By = cmp.Or(r.ConnectionID, r.Thread), ""
		}
	case KindAddAgents:
		out.AgentList = r.Agents
	case KindRemoveAgent:
		out.Agent = r.Removed
	case KindReplaceAgent:
		out.Original, out.Replacement = r.Removed, &r.Agents[0]
	case KindConfirmRelationship:
		out.SubjectID, out.SubjectFor, out.SubjectRole = r.Agents[0].ID, r.Agents[0].For, r.Agents[0].Roles
	default:
	}
	return &out
}

func (v *validation) reply(m *didcomm.Message, kind Kind) *Reply {
	if kind == KindUpdateParty {
		return v.updateParty(m)
	}
	if kind == KindUpdateAgent {
		return v.updateAgent(m)
	}
	var in replyJSON
	if !v.decode(m, &in, &in.linked, kind, "Agent") {
		return nil
	}
	r := &in.Reply
	r.Kind, r.Thread, r.ConnectionID = kind, m.Thread, cmp.Or(in.Connection.ID, in.DraftID)
	if r.Thread == "" && kind == KindCancel {
		r.Thread = in.DraftID
	}
	r.Thread = cmp.Or(r.Thread, in.TransactionID)
	v.require("thid", r.Thread != "")
	if max(len(r.Thread), len(r.ConnectionID), len(r.Revert)) > didcomm.MaxID {
		v.fail("an id", fmt.Sprintf("is longer than %d bytes", didcomm.MaxID))
	}
	switch kind {
	case KindAuthorizationRequired:
		v.authorizationURL(r, in.DraftURL)
	case KindSettle:
		v.settlementID(r.SettlementID, r.Address.isPayto() || (r.Address == "" && !r.SettlementID.looksLikeHash()))
	case KindRevert:
		v.require("settlementAddress", r.Address != "")
		v.require("reason", r.Reason != "")
	case KindAddAgents:
		r.Agents = in.AgentList
		v.agents(r.Agents)
	case KindRemoveAgent:
		r.Removed = in.Agent
		v.did("agent", r.Removed)
	case KindReplaceAgent:
		r.Removed, r.Agents = in.Original, []Agent{*cmp.Or(in.Replacement, &Agent{})}
		v.did("original", r.Removed)
		v.agent("replacement", r.Agents[0])
	case KindConfirmRelationship:
		r.Agents = []Agent{{ID: in.SubjectID, For: in.SubjectFor, Roles: in.SubjectRole}}
		v.agent("body", r.Agents[0])
		v.require("body.for", len(in.SubjectFor) > 0)
		_, verifiable := cacaoOf(m)
		r.Unverifiable = len(m.Attachments) > 0 && !verifiable
	case KindUpdatePolicies:
		v.policies(r.Policies)
	default:
	}
	return r
}

func (v *validation) authorizationURL(r *Reply, draft string) {
	if draft != "" && r.AuthorizationURL != "" && draft != r.AuthorizationURL {
		v.fail("authorization_url", "and authorizationUrl disagree")
	}
	r.AuthorizationURL = cmp.Or(r.AuthorizationURL, draft)
	v.require("expires", !r.URLExpires.IsZero())
	if u, err := url.Parse(r.AuthorizationURL); err != nil || (u.Scheme != "https" && u.Scheme != "http") || len(r.AuthorizationURL) > 2048 {
		v.fail("authorizationUrl", "must be a web address")
	}
}
