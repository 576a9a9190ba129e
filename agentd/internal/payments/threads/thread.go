// Package threads holds what TAP connections and transactions share: how a
// reply finds its thread, the timeline, the evidence, and the list of agents.
package threads

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// A Kind is a kind of thread. It is also the first word of its events.
type Kind string

// The kinds.
const (
	Connection  Kind = "connection"
	Transaction Kind = "transaction"
)

// Class returns the trust that a thread of the kind needs.
func (k Kind) Class() aps.Class {
	if k == Connection {
		return aps.Read
	}
	return aps.Transact
}

// Topic is notified when the thread with the given id is saved.
func Topic(id string) string { return state.Key("thread", id) }

// ByState lists the kind's threads by state|id.
func (k Kind) ByState() state.Index { return state.Index(k + "s_by_state") }

// Inner is the part of a thread's record that the API does not show.
type Inner struct {
	PeerID string    `json:"peer_id,omitempty"`
	Facts  tap.Facts `json:"facts"`
	// Received counts the peer's messages.
	Received int               `json:"received,omitzero"`
	First    []tap.Agent       `json:"first_agents,omitempty"`
	Changes  []tap.AgentChange `json:"agent_changes,omitempty"`
	// Parties are in the order that they were sent, with the request's first.
	Parties []PartyStatement `json:"parties,omitempty"`
	// Counters are the limits on undecided requests that the thread counts toward.
	Counters []string `json:"counters,omitempty"`
	// Request is the digest of the peer's message that opened the thread.
	Request string `json:"request,omitempty"`
	// ReplyThread is the thread id that the peer expects in replies, if not the thread's own.
	ReplyThread string `json:"reply_thread,omitempty"`
	// Sent counts this node's messages in the transcript.
	Sent int `json:"sent,omitzero"`
	// Transcribed is set if the transcript goes back to the thread's opening.
	Transcribed bool `json:"transcribed,omitzero"`
	// Recovered is set if the request came from the peer's transcript.
	Recovered bool `json:"recovered,omitzero"`
	// Arrived is set once the peer has shown this node's request back to it.
	Arrived bool `json:"arrived,omitzero"`
	// Active is the day under which the thread is listed for its peer.
	Active string `json:"active,omitempty"`
	// IdentityTaken is when the thread last took identity data that it still holds.
	IdentityTaken time.Time `json:"identity_taken,omitzero"`
	// Flagging is what is kept about the flags, besides their texts.
	Flagging Flagging `json:"flagging,omitzero"`
}

// A Thread is the common part of a connection's or a transaction's record.
type Thread struct {
	Kind Kind
	*api.Thread
	*Inner
}

// Now returns the state that the thread's facts come to.
func (t Thread) Now() tap.State {
	if t.Kind == Connection {
		return t.Facts.ConnectionState()
	}
	return t.Facts.TransactionState()
}

// Note adds a step to the timeline.
func (t Thread) Note(tx *state.Tx, what, messageID string) {
	t.History = append(t.History, api.Step{Time: tx.Now, What: what, By: tx.Actor, Message: messageID})
}

// knows reports whether a message is in the timeline.
func (t Thread) knows(m *didcomm.Message) bool {
	return slices.ContainsFunc(t.History, func(s api.Step) bool {
		return s.What == string(tap.KindOf(m.Type)) && strings.EqualFold(s.Message, m.ID)
	})
}

// stepRefused is the step of the peer's refusal of a message.
const stepRefused = "Refused"

// Reject records a Reject. The code and the reason kept are those of the state reached.
func (t Thread) Reject(code tap.Code, reason string) {
	before := t.Now()
	t.Facts.Rejected = true
	if t.Now() != before || t.Facts.Refused {
		t.explain(code, reason)
	}
}

// Cancel records a Cancel.
func (t Thread) Cancel(reason string) {
	before := t.Now()
	t.Facts.Cancelled = true
	if t.Now() != before {
		t.explain("", reason)
	}
}

func (t Thread) explain(code tap.Code, reason string) {
	t.Code = code
	if !t.Erased {
		t.Reason = wire.Clip(reason)
	}
}

// Refuse records that this node's request seems never to have been taken in.
func (t Thread) Refuse(code tap.Code, reason string) {
	t.Facts.Refused = true
	t.explain(code, reason)
}

// conclude applies anyone's Reject or Cancel. A Reject that only reports the
// request's expiry leaves both sides expired.
func (t Thread) conclude(reply *tap.Reply) {
	switch {
	case reply.Revert != "": // It is about the refund.
	case reply.Kind == tap.KindCancel:
		t.Cancel(reply.Reason)
	case reply.Code != tap.CodeExpired || t.Facts.Authorized:
		t.Reject(cmp.Or(reply.Code, tap.CodeRejectedByPeer), reply.Reason)
	case t.Now().Undecided():
		t.Facts.RequestExpired, t.Reason = true, requestExpired
	default:
		t.Facts.RequestExpired = true
	}
}

const requestExpired = "the request expired before it was decided"

// Lapse records that the request expired before it was decided.
func (t Thread) Lapse(tx *state.Tx) {
	t.Facts.RequestExpired, t.Reason = true, requestExpired
	t.Note(tx, "Expired", "")
}

// Commit brings the thread's state up to date with its facts. A change of
// state is indexed and logged. It returns the state before.
func (t Thread) Commit(tx *state.Tx, data events.Data) (before tap.State) {
	before, t.State = t.State, t.Now()
	tx.Notify(Topic(t.ID))
	t.listActive(tx)
	t.commitFlags(tx)
	if t.State == before {
		return before
	}
	if before == "" {
		t.Kind.short().Add(tx, t.ID)
	} else {
		t.Kind.ByState().Delete(tx, state.Key(string(before), t.ID))
	}
	t.Kind.ByState().Add(tx, state.Key(string(t.State), t.ID))
	if !t.State.Undecided() {
		for _, counter := range t.Counters {
			undecided.Add(tx, counter, -1)
		}
		t.Counters = nil
	}
	if data["role"] = string(t.Role); t.PeerID != "" {
		data["peer"] = peers.DIDOf(tx, t.PeerID)
	}
	events.Append(tx, string(t.Kind)+"."+string(t.State), t.ID, data)
	return before
}

// Outline returns as much of [Thread.View] as the thread's own record has.
func (t Thread) Outline() api.Thread {
	view := *t.Thread
	view.ShortID, view.Agents, view.WithheldMembers = api.ShortID(t.ID), t.Members(), t.withheldMembers()
	if view.State != tap.Rejected {
		view.Code = ""
	}
	return view
}

// View returns the thread as the API shows it.
func (t Thread) View(tx *state.Tx) api.Thread {
	view := t.Outline()
	view.Partner = t.partnerAmong(tx, view.Agents, nil)
	if peer, ok := peers.Peek(tx, t.PeerID); ok {
		view.Peer, view.Unencrypted = peer.DID, peer.Unencrypted()
		view.Delivery = t.delivery(tx)
	}
	return view
}

// delivery says why a message of the thread is still queued. A request that the peer has
// decided has arrived, though its acknowledgement may be a moment behind the decision.
func (t Thread) delivery(tx *state.Tx) string {
	switch {
	case t.Role != api.Requester:
		return outbox.DeliveryOfReplies(tx, t.PeerID, t.ThreadID, outbox.Replies)
	case t.Received > 0 && (t.Facts.Authorized || t.Facts.Rejected):
		return outbox.DeliveryOfReplies(tx, t.PeerID, t.ThreadID, outbox.Queue(t.Kind.Class()), outbox.Replies)
	}
	return outbox.Delivery(tx, t.PeerID, t.Kind.Class(), t.ThreadID)
}

// Erase removes what the thread holds of the parties' personal details.
func (t Thread) Erase(tx *state.Tx) {
	t.Erased, t.Reason, t.AuthorizationURL, t.First, t.Changes = true, "", "", nil, nil
	t.eraseFlags(tx)
	t.erasePublicParties()
	evidence.Index().Clear(tx, state.Prefix(t.ID))
	sent.Index().Clear(tx, state.Prefix(t.ID))
	outbox.Forget(tx, t.PeerID, t.ThreadID)
}

// Wrong returns the error of an action that the thread's state does not allow.
func (t Thread) Wrong(action string) error {
	why := ""
	if t.Reason != "" && !t.State.Undecided() {
		why = fmt.Sprintf(" (%s)", t.Reason)
	}
	return fault.Conflict("cannot %s: the %s is %s%s", action, t.Kind, cmp.Or(t.State, t.Now()), why)
}

// MayDecide fails unless this node is the side that was asked.
func (t Thread) MayDecide() error {
	if t.Role != api.Authorizer {
		return fault.Conflict("this node made the request, so only the peer can decide it; it can be cancelled here")
	}
	return nil
}
