package threads

import (
	"cmp"
	"fmt"
	"time"

	"github.com/peeragent/agentd/agentd/api"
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
	// mostReplies bounds a thread. Past it, only a reply that changes the thread's facts
	// or adds a flag is taken, so that chatter hides no Cancel and no second Settle.
	mostReplies = 100
	// LongestReply bounds the body of a reply, which the record may keep.
	LongestReply = tap.LongestReply
)

var errChatter = wire.Refuse(wire.CodeLimit, "the limit of %d replies in one thread is reached", mostReplies)

// A Record is a connection or a transaction, loaded for change.
type Record interface {
	Common() Thread
	// Bound is told that an invitation's thread now has a peer.
	Bound(tx *state.Tx)
	// Refused is told that the peer refused one of this node's replies for good. It
	// reports whether that has been dealt with.
	Refused(tx *state.Tx, messageID string, refusal *wire.Refusal) bool
	// Hear applies what a reply means for this kind of thread. It refuses
	// before it has any effect outside the record.
	Hear(tx *state.Tx, h Hearing) error
	// React sends what this node has to say by itself, once the reply is in the timeline.
	React(tx *state.Tx, h Hearing)
	// Recall does the same for a reply that this node sent and forgot.
	Recall(tx *state.Tx, m Recovered) error
	Save(tx *state.Tx)
}

// A Hearing is a peer's reply, as a [Record] is told of it.
type Hearing struct {
	*tap.Reply
	From    peers.Peer
	Message *didcomm.Message
	// Third is set if the sender is not the thread's peer, but another listed agent.
	Third bool
	// Before is the thread's state ahead of the reply.
	Before tap.State
	// At is when it first arrived: now, unless it comes from a transcript.
	At time.Time
	// Examined is about the presentations that it is, or has attached.
	Examined Examined
}

// A Keeper loads the records of one kind of thread. Packages connections and
// transactions implement it.
type Keeper interface {
	Load(tx *state.Tx, id string) (Record, bool)
}

// A Joiner keeps transactions, and can take this node into one between two others.
type Joiner interface {
	Keeper
	// Join takes an AddAgents of an unknown thread, and reports whether it is such an introduction.
	Join(tx *state.Tx, from peers.Peer, m *didcomm.Message, reply *tap.Reply, proof Proof) (bool, error)
}

// Invitations are this node's own. Package invitations implements it.
type Invitations interface {
	// Exists reports whether id is one of them.
	Exists(tx *state.Tx, id string) bool
	// Thread returns the thread that the invitation with an id opens, or else the id itself.
	Thread(tx *state.Tx, id string) string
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
	joiner  Joiner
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
func (r *Router) Route(connections Keeper, transactions Joiner) {
	r.joiner = transactions
	r.keepers = map[Kind]Keeper{Connection: connections, Transaction: transactions}
	for _, kind := range tap.ReplyKinds() {
		r.Inbox.Handle(kind.Type(), inbox.Route{Continues: true, Prepare: r.prepare})
	}
	r.Inbox.Handle(tap.TypePresentation, inbox.Route{Continues: true, Prepare: r.prepare})
}

// Load returns the thread that a peer means by an id.
func (r *Router) Load(tx *state.Tx, peerID, threadID string) (Record, bool) {
	ref, ok := Find(tx, peerID, threadID)
	if !ok {
		return nil, false
	}
	return r.keepers[ref.Kind].Load(tx, ref.ID)
}

// Answer routes a message that stands for a reply, as a Transfer that answers a Payment does.
func (r *Router) Answer(tx *state.Tx, from peers.Peer, o Opening, reply *tap.Reply) error {
	return r.route(tx, from, heard{Message: o.Message, Proof: o.Proof}, reply)
}

func (r *Router) route(tx *state.Tx, from peers.Peer, h heard, reply *tap.Reply) error {
	if from.Plain { // Some wallets answer in the invitation's thread, not in its request's.
		reply = new(*reply) // The transaction may run again, with the message as it came.
		reply.Thread = r.Invitations.Thread(tx, reply.Thread)
	}
	if records := r.reach(tx, from, reply.Thread); records != nil {
		return r.applyAll(tx, records, from, h, reply)
	}
	if err := inbox.Charge(tx, from, ""); err != nil {
		return err
	}
	if joined, err := r.joiner.Join(tx, from, h.Message, reply, h.Proof); joined || err != nil {
		return err
	}
	record, invited := r.Load(tx, "", reply.Thread)
	if !invited {
		return park(tx, from, h, reply.Thread)
	}
	return r.claim(tx, record, from, h, reply)
}

// applyAll fails only if every thread refuses the reply, so that one peer's thread
// cannot keep a message from another's of the same id.
func (r *Router) applyAll(tx *state.Tx, records []Record, from peers.Peer, h heard, reply *tap.Reply) error {
	var refusals []error
	for _, record := range records {
		if err := r.apply(tx, record, from, h, reply); err != nil {
			refusals = append(refusals, err)
		}
	}
	if len(refusals) == len(records) {
		return refusals[0]
	}
	return nil
}

// claim takes the first answer to an invitation, or tells a later one that it is too late.
func (r *Router) claim(tx *state.Tx, record Record, from peers.Peer, h heard, reply *tap.Reply) error {
	t := record.Common()
	if obstacle := r.Invitations.Claim(tx, t, from); obstacle != "" {
		LearnEndpoint(tx, from, reply.Agents)
		if reply.Kind != tap.KindCancel && reply.Kind != tap.KindReject {
			outbox.Reply(tx, from.ID, t.Compose(tx, &tap.Reply{Kind: tap.KindCancel, By: "requester", Reason: obstacle}))
		}
		if t.Kind == Transaction && (reply.Kind == tap.KindSettle || reply.SettlementID != "") && !t.Erased {
			t.Flag(tx, fmt.Sprintf("%.200s says that it paid (%s), but %s", from.DID, cmp.Or(reply.SettlementID, "no id"), obstacle))
			record.Save(tx)
		}
		return nil
	}
	t.Bind(tx, peers.Ensure(tx, from.DID).ID)
	record.Bound(tx)
	if reply.Kind == tap.KindAddAgents && !from.Plain {
		// Any answer tells the other operator at once that the claim held.
		self := r.Inbox.Trust.Self.DID()
		agent := tap.Agent{ID: self, For: tap.Strings{self}}
		if listed, ok := t.Member(r.Inbox.Trust.Self.Get().Is); ok {
			agent.For = listed.For
		}
		tx.As(state.ActorNode, func() { t.Send(tx, &tap.Reply{Kind: tap.KindAddAgents, Agents: []tap.Agent{agent}}) })
	}
	return r.apply(tx, record, from, h, reply)
}

func (r *Router) apply(tx *state.Tx, record Record, from peers.Peer, h heard, reply *tap.Reply) error {
	t := record.Common()
	if t.knows(h.Message) {
		return nil // A transcript or another agent brought it first, or it was dated anew.
	}
	if err := r.allow(tx, t, from, h, reply.Kind); err != nil {
		return err
	}
	if t.Received >= mostReplies && reply.Kind == tap.KindPresentation {
		return errChatter // It changes no fact, and hearing it stores its content.
	}
	reply = new(*reply) // Hearing may set its code, which must not reach another thread or another run.
	hearing := Hearing{Reply: reply, From: from, Message: h.Message, Third: from.ID != t.PeerID, Before: t.Now(), At: tx.Now}
	hearing.Examined = h.Proof.Examined
	if h.recovered {
		hearing.At = outbox.Stated(h.Message)
	}
	before := t.Facts
	if err := r.hearCommon(t, h, hearing); err != nil {
		return err
	}
	if err := record.Hear(tx, hearing); err != nil {
		return err
	}
	if t.Received >= mostReplies && t.Facts == before && t.Flagging.placed == 0 {
		return errChatter
	}
	h.Proof.Third = hearing.Third
	t.Keep(tx, h.Message, h.Proof)
	if h.recovered {
		t.Backdate(h.Message)
	}
	if reply.Kind == tap.KindUpdateParty {
		t.LogPartyUpdate(tx, h.Message.ID)
	}
	LearnEndpoint(tx, from, reply.Agents)
	if !h.recovered {
		tx.As(state.ActorNode, func() { record.React(tx, hearing) })
	}
	record.Save(tx)
	if reply.Kind.ChangesAgents() {
		r.CatchUpThirds(tx, t)
	}
	return nil
}

// hearCommon applies what a reply means for either kind of thread.
func (r *Router) hearCommon(t Thread, h heard, hearing Hearing) error {
	switch reply := hearing.Reply; {
	case reply.Kind.ChangesAgents():
		return r.changeAgents(t, hearing.From, h, reply)
	case reply.Kind == tap.KindReject || reply.Kind == tap.KindCancel:
		if hearing.Third && t.Role != api.ThirdAgent {
			reply.Code = tap.CodeRejectedByAgent
		}
		t.conclude(reply)
	case reply.Kind != tap.KindAuthorizationRequired || t.Erased:
	case t.Role == api.Requester:
		t.Facts.AuthorizationRequired, t.AuthorizationURL = true, reply.AuthorizationURL
	case t.Kind == Transaction: // A merchant may want the customer on its own page.
		t.AuthorizationURL = reply.AuthorizationURL
	}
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

// WorkflowPrefix starts the id of a transaction's workflow.
const WorkflowPrefix = "urn:aps:wf:tx:"

// Workflow returns the workflow that the transaction in a thread is.
func Workflow(threadID string) string { return WorkflowPrefix + threadID }

// Undisputed fails with A2A-010 while a thread is in dispute.
func (r *Router) Undisputed(tx *state.Tx, t Thread) error {
	return r.Disputes.Disputed(tx, Workflow(t.ThreadID), t.PeerID)
}
