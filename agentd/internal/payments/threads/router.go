package threads

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/inbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/tap"
	"github.com/peeragent/agentd/wallet"
)

const (
	// mostReplies bounds a thread. Past it, only a reply that changes the
	// thread's facts is taken, so that a Cancel always gets through.
	mostReplies = 100
	// LongestReply bounds the body of a reply, which the record may keep.
	LongestReply = 32 << 10
	// mostEarly bounds a peer's replies that overtook their threads.
	mostEarly = 100
	earlyFor  = 7 * 24 * time.Hour
)

const early state.Temporary[heard] = "early_replies" // peer id|thread id|arrival

// A Record is a connection or a transaction, loaded for change.
type Record interface {
	Common() Thread
	// Bound is told that an invitation's thread now has a peer.
	Bound(tx *state.Tx)
	// Hear applies what a reply means for this kind of thread. It refuses
	// before it has any effect outside the record.
	Hear(tx *state.Tx, h Hearing) error
	// Recall does the same for a reply that this node sent and forgot.
	Recall(tx *state.Tx, m Recovered) error
	Save(tx *state.Tx)
}

// A Hearing is a peer's reply, as a [Record] is told of it.
type Hearing struct {
	*tap.Reply
	From    peers.Peer
	Message *didcomm.Message
	// At is when it first arrived: now, unless it comes from a transcript.
	At time.Time
}

// A Keeper loads the records of one kind of thread. Packages connections and
// transactions implement it.
type Keeper interface {
	Load(tx *state.Tx, id string) (Record, bool)
}

// Invitations are this node's own. Package invitations implements it.
type Invitations interface {
	// Exists reports whether id is one of them.
	Exists(tx *state.Tx, id string) bool
	// Claim spends a thread's invitation for a peer, or says in words why it cannot.
	Claim(tx *state.Tx, t Thread, from peers.Peer) (obstacle string)
	// Forget deletes an invitation whose personal details are to be erased.
	Forget(tx *state.Tx, id string)
}

// Disputes block workflows. Package workflows implements it.
type Disputes interface {
	// Disputed fails if a workflow is in dispute with a peer.
	Disputed(tx *state.Tx, workflow, peerID string) error
}

// A Router takes each TAP reply to its thread.
type Router struct {
	Inbox       *inbox.Inbox
	Wallet      *wallet.Wallet
	Invitations Invitations
	Disputes    Disputes
	// PerPeer and Untrusted are the limits on undecided requests.
	PerPeer, Untrusted int

	keepers map[Kind]Keeper
}

// heard is a reply that passed the checks that need no thread.
type heard struct {
	Message *didcomm.Message `json:"message"`
	Proof   Proof            `json:"proof"`
	// Proved is set if a ConfirmRelationship's proof verified.
	Proved bool `json:"proved,omitzero"`

	recovered bool // from a transcript
}

// Route sets the routes of every TAP reply, which lead to the keepers' records.
func (r *Router) Route(connections, transactions Keeper) {
	r.keepers = map[Kind]Keeper{Connection: connections, Transaction: transactions}
	for _, kind := range tap.ReplyKinds() {
		r.Inbox.Handle(kind.Type(), inbox.Route{Continues: true, Prepare: r.prepare})
	}
}

// Parse checks the form of a TAP message whose body must be a T.
func Parse[T tap.Body](m *didcomm.Message) (T, error) {
	body, err := tap.Parse(m)
	typed, ok := body.(T)
	if err == nil && !ok {
		err = fmt.Errorf("a message of type %.80q does not belong here", m.Type)
	}
	return typed, err
}

func (r *Router) prepare(_ context.Context, in *wire.Inbound) (inbox.Apply, error) {
	if len(in.Message.Body) > LongestReply {
		return nil, wire.Refuse(wire.CodeLimit, "the body of a reply is limited to %d bytes", LongestReply)
	}
	reply, err := Parse[*tap.Reply](in.Message)
	h := heard{Message: in.Message}
	if err == nil && reply.Kind == tap.KindConfirmRelationship && len(in.Message.Attachments) > 0 {
		var proof []byte
		if proof, err = in.Message.Attachments[0].Content(); err == nil {
			err = tap.VerifyRelationship(proof, reply.Agents[0], r.Inbox.DB.Now())
		}
		h.Proved = true
	}
	if err == nil {
		h.Proof, err = ProofOf(in.Unpacked, in.Envelope)
	}
	if err != nil {
		return nil, wire.Invalid(err)
	}
	return func(tx *state.Tx, from peers.Peer) error { return r.route(tx, from, h, reply) }, nil
}

// Load returns the thread that a peer means by an id.
func (r *Router) Load(tx *state.Tx, peerID, threadID string) (Record, bool) {
	ref, ok := Find(tx, peerID, threadID)
	if !ok {
		return nil, false
	}
	return r.keepers[ref.Kind].Load(tx, ref.ID)
}

func (r *Router) route(tx *state.Tx, from peers.Peer, h heard, reply *tap.Reply) error {
	if record, ok := r.Load(tx, from.ID, reply.Thread); ok {
		return r.apply(tx, record, from, h, reply)
	}
	if err := inbox.Charge(tx, from, ""); err != nil {
		return err
	}
	record, invited := r.Load(tx, "", reply.Thread)
	if !invited {
		return park(tx, from, h, reply.Thread)
	}
	t := record.Common()
	if obstacle := r.Invitations.Claim(tx, t, from); obstacle != "" {
		LearnEndpoint(tx, from, reply.Agents)
		if reply.Kind != tap.KindCancel && reply.Kind != tap.KindReject {
			outbox.Reply(tx, from.ID, t.Compose(tx, &tap.Reply{Kind: tap.KindCancel, By: "requester", Reason: obstacle}))
		}
		return nil
	}
	t.Bind(tx, peers.Ensure(tx, from.DID).ID)
	if record.Bound(tx); reply.Kind == tap.KindAddAgents && !from.Plain {
		// Any answer tells the other operator at once that the claim held.
		t.Send(tx, &tap.Reply{Kind: tap.KindAddAgents, Agents: []tap.Agent{{ID: r.Inbox.Trust.Self.DID(), For: tap.Strings{r.Inbox.Trust.Self.DID()}}}})
	}
	return r.apply(tx, record, from, h, reply)
}

func (r *Router) apply(tx *state.Tx, record Record, from peers.Peer, h heard, reply *tap.Reply) error {
	t := record.Common()
	if t.knows(h.Message.ID) {
		return nil // A transcript brought it first, or it was dated anew.
	}
	if err := r.allow(tx, t, from, h, reply.Kind); err != nil {
		return err
	}
	before := t.Facts
	if reply.Kind.ChangesAgents() {
		if err := r.changeAgents(t, from, h, reply); err != nil {
			return err
		}
	}
	switch reply.Kind {
	case tap.KindReject, tap.KindCancel:
		t.conclude(reply)
	case tap.KindAuthorizationRequired:
		if t.Role == api.Requester && !t.Erased {
			t.Facts.AuthorizationRequired, t.AuthorizationURL = true, reply.AuthorizationURL
		}
	default:
	}
	hearing := Hearing{Reply: reply, From: from, Message: h.Message, At: tx.Now}
	if h.recovered {
		hearing.At = outbox.Stated(h.Message)
	}
	if err := record.Hear(tx, hearing); err != nil {
		return err
	}
	if t.Received >= mostReplies && t.Facts == before {
		return wire.Refuse(wire.CodeLimit, "the limit of %d replies in one thread is reached", mostReplies)
	}
	t.Keep(tx, h.Message, h.Proof)
	if h.recovered {
		t.Backdate(h.Message)
	}
	LearnEndpoint(tx, from, reply.Agents)
	record.Save(tx)
	return nil
}

// allow checks the trust that a reply needs. One that ends a thread, or reports
// that money moved, needs none.
func (r *Router) allow(tx *state.Tx, t Thread, from peers.Peer, h heard, kind tap.Kind) error {
	switch {
	case kind == tap.KindCancel || kind == tap.KindReject || kind == tap.KindSettle:
		return nil
	case h.recovered && t.Held(tx):
		return r.Undisputed(tx, t) // The trust that it once had may be forgotten too.
	}
	return cmp.Or(r.Inbox.Require(tx, from, t.Kind.Class()), r.Undisputed(tx, t))
}

// changeAgents updates the list of agents, which is a record and nothing more:
// the right to spend stays with the peer that the thread was opened with.
func (r *Router) changeAgents(t Thread, from peers.Peer, h heard, reply *tap.Reply) error {
	self := r.Inbox.Trust.Self.Get()
	if self.Is(reply.Removed) || (reply.Kind == tap.KindConfirmRelationship && self.Is(reply.Agents[0].ID)) {
		return wire.Refuse(wire.CodeInvalid, "a peer cannot remove this node from a thread, or speak for it")
	}
	if t.Erased {
		return nil
	}
	t.Changes = append(t.Changes, tap.AgentChange{
		Kind: reply.Kind, MessageID: h.Message.ID, Sent: h.Message.Created, Sender: from.DID,
		Agents: reply.Agents, Removed: reply.Removed, Policies: reply.Policies, Proved: h.Proved,
	})
	if len(tap.Members(t.First, t.Changes)) > tap.MaxAgents {
		return wire.Refuse(wire.CodeLimit, "a thread may have %d agents", tap.MaxAgents)
	}
	return nil
}

// park keeps a reply whose thread is not here yet.
func park(tx *state.Tx, from peers.Peer, h heard, threadID string) error {
	parked := 0
	for range early.Scan(tx, state.Prefix(from.ID)) {
		parked++
	}
	if from.Stranger != "" || parked >= mostEarly || len(h.Proof.JWS)+len(h.Proof.Message) > 2*LongestReply {
		return wire.Refuse(wire.CodeInvalid, "there is no such thread")
	}
	early.Put(tx, state.Key(from.ID, state.Part(threadID), state.NewID()), h, tx.Now.Add(earlyFor))
	if tap.KindOf(h.Message.Type) == tap.KindSettle { // Money has moved, whether or not its thread ever comes.
		events.Append(tx, "settlement.unmatched", from.DID, nil)
	}
	if !from.Plain {
		TimerReconcile.Set(tx, from.ID, tx.Now) // An APS peer keeps a thread in order, so this node may have lost it.
	}
	return nil
}

// CatchUp applies the replies that overtook a thread's opening. Call it once
// the thread is saved.
func (r *Router) CatchUp(tx *state.Tx, from peers.Peer, threadID string) {
	var keys []string
	for key := range early.Scan(tx, state.Prefix(from.ID, state.Part(threadID))) {
		keys = append(keys, key)
	}
	for _, key := range keys {
		h, _ := early.Get(tx, key)
		early.Delete(tx, key)
		reply, err := Parse[*tap.Reply](h.Message)
		if record, ok := r.Load(tx, from.ID, threadID); ok && err == nil {
			_ = r.apply(tx, record, from, h, reply) // One that is refused has changed nothing.
		}
	}
}

// Refused takes a peer's lasting refusal of a message in a thread. A refused
// request is rejected. So is a refused Authorize, which the peer did not take in.
func (r *Router) Refused(tx *state.Tx, from peers.Peer, threadID, messageID string, refusal *wire.Refusal) {
	record, ok := r.Load(tx, from.ID, threadID)
	if !ok || record.Common().Received >= mostReplies {
		return
	}
	t := record.Common()
	ofRequest := t.Role == api.Requester && (strings.EqualFold(messageID, t.ThreadID) || messageID == "")
	if ofRequest && t.Arrived {
		return
	}
	t.Received++
	refusedAuthorize := slices.ContainsFunc(t.History, func(s api.Step) bool {
		return strings.EqualFold(s.Message, messageID) && s.What == string(tap.KindAuthorize) && s.By != state.ActorPeer
	})
	t.Note(tx, stepRefused, messageID)
	switch {
	case ofRequest && t.State.Undecided():
		t.Refuse(refusal.Error())
	case ofRequest && !t.Facts.Authorized:
		t.Facts.Refused = true // It had ended here already.
	case refusedAuthorize && t.State == tap.Authorized:
		t.End(tap.KindReject, refusal.Error())
		tx.As(state.ActorNode, func() { t.Send(tx, &tap.Reply{Kind: tap.KindReject, Reason: t.Reason}) })
	case !t.Erased:
		t.Flag(tx, "the peer refused a message: "+refusal.Error())
	}
	record.Save(tx)
}

// WorkflowPrefix starts the id of a transaction's workflow.
const WorkflowPrefix = "urn:aps:wf:tx:"

// Workflow returns the workflow that the transaction in a thread is.
func Workflow(threadID string) string { return WorkflowPrefix + threadID }

// Undisputed fails with A2A-010 while a thread is in dispute.
func (r *Router) Undisputed(tx *state.Tx, t Thread) error {
	return r.Disputes.Disputed(tx, Workflow(t.ThreadID), t.PeerID)
}
