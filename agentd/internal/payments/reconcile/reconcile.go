// Package reconcile lets two APS nodes exchange the signed messages of their
// common threads, so that each can take what it lacks.
//
// A node asks, and the peer answers a page at a time. The node believes only
// signatures, its own among them. That is how a node that was restored from a
// backup learns back what it decided since.
package reconcile

import (
	"fmt"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/base/timers"
	"github.com/peeragent/agentd/agentd/internal/exchange/inbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/agentd/internal/payments/transactions"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/aps"
)

const (
	typeRequest = aps.Protocol + "/A2A-ReconcileRequest"
	typePage    = aps.Protocol + "/A2A-ReconcilePage"

	// timerRetry asks again for a page that has not come.
	timerRetry timers.Kind = "reconcile-retry"
	retryAfter             = 10 * time.Minute
	// nudgeAfter is how soon a message from the peer is a reason to ask again.
	nudgeAfter = 10 * time.Second
	// startEvery bounds how often a peer can make this node start.
	startEvery = time.Minute
)

// A request asks for a page of transcripts.
type request struct {
	// Since selects the threads in which a message passed at that time or later.
	Since  time.Time `json:"since,omitzero"`
	Cursor string    `json:"cursor,omitempty"`
	// Threads selects by id instead.
	Threads []string `json:"threads,omitempty"`
	// Mutual invites the peer to ask for the same in turn.
	Mutual bool `json:"mutual,omitzero"`
}

// A page answers a request.
type page struct {
	Threads []transcript `json:"threads"`
	// Next is the cursor of the following page. The last has none.
	Next string `json:"next,omitempty"`
	// KeptSince is set if the sender kept none of its own messages before then.
	KeptSince time.Time `json:"kept_since,omitzero"`
	// Lost is set if the sender may have forgotten something itself.
	Lost threads.Loss `json:"lost,omitzero"`
}

// A transcript is one thread's messages, each a JWS.
type transcript struct {
	Messages []string `json:"messages"`
	// Omitted is set if some were too large to send.
	Omitted bool `json:"omitted,omitzero"`
}

const runs state.Table[run] = "reconciliations" // peer id

// A run is the last reconciliation with a peer.
type run struct {
	State     api.ReconciliationState `json:"state"`
	Started   time.Time               `json:"started"`
	Threads   int                     `json:"threads,omitzero"`
	Recovered int                     `json:"recovered,omitzero"`
	// Gap is the first sign that the peer's pages do not tell everything.
	Gap string `json:"gap,omitempty"`
	// Unanswered counts the requests taken that this node had not decided.
	Unanswered int `json:"unanswered,omitzero"`

	// Request is what is being asked, in the thread Thread, last at Asked.
	Request request   `json:"request"`
	Thread  string    `json:"thread,omitempty"`
	Asked   time.Time `json:"asked,omitzero"`
}

// A Service reconciles with peers.
type Service struct {
	*wire.Codec
	Router       *threads.Router
	Connections  *connections.Receiver
	Transactions *transactions.Service
}

// Route sets the routes of the two messages. They need only a session, since a
// peer learns nothing but its own threads.
func (s *Service) Route() {
	s.Router.Inbox.Handle(typeRequest, inbox.Route{APSOnly: true, Prepare: s.prepareRequest})
	s.Router.Inbox.Handle(typePage, inbox.Route{APSOnly: true, Prepare: s.preparePage})
}

// Timers adds the service's timers to handlers.
func (s *Service) Timers(handlers timers.Handlers) {
	handlers[threads.TimerReconcile] = s.nudge
	handlers[timerInvited] = s.followInvitation
	handlers[timerRetry] = func(tx *state.Tx, peerID string) { askAgain(tx, peerID, retryAfter) }
}

// start begins a reconciliation, in place of any that is under way.
func (s *Service) start(tx *state.Tx, peer peers.Peer, first request) {
	// What an earlier restore lost may have been missing at the peer too, and be back there.
	if earliest := threads.EarliestBackup(tx); !earliest.IsZero() && earliest.Before(first.Since) {
		first.Since = earliest
	}
	if hold, held := threads.Holds.Get(tx, peer.ID); held {
		hold.Stuck = false
		threads.Holds.Put(tx, peer.ID, hold)
		if hold.Unlisted || hold.Backup.Before(first.Since) {
			first.Since = time.Time{}
		}
	}
	r := run{State: api.Reconciling, Started: tx.Now, Request: first, Thread: state.NewID()}
	events.Append(tx, "reconciliation.started", peer.DID, nil)
	if peer.Plain {
		r.Gap = "a plain peer cannot reconcile"
		s.finish(tx, peer, r)
		return
	}
	ask(tx, peer.ID, r)
}

func ask(tx *state.Tx, peerID string, r run) {
	r.Asked = tx.Now
	runs.Put(tx, peerID, r)
	send(tx, peerID, typeRequest, r.Thread, r.Request)
	timerRetry.Set(tx, peerID, tx.Now.Add(retryAfter))
}

// askAgain repeats a request that has had no answer for a while.
func askAgain(tx *state.Tx, peerID string, after time.Duration) {
	if r, _ := runs.Get(tx, peerID); r.State == api.Reconciling && tx.Now.Sub(r.Asked) >= after {
		ask(tx, peerID, r)
	}
}

// send queues a message ahead of all others. It replaces any of its type that
// still waits, so a peer that never answers has one.
func send(tx *state.Tx, peerID, messageType, thread string, body any) {
	m := outbox.New(tx, messageType, body)
	m.Thread, m.Expires = thread, didcomm.TimeOf(tx.Now.Add(time.Hour))
	outbox.Urgent(tx, peerID, m)
}

// nudge acts on a sign that the peer is there, and that something is amiss.
func (s *Service) nudge(tx *state.Tx, peerID string) {
	peer, known := peers.Peek(tx, peerID)
	hold, held := threads.Holds.Get(tx, peerID)
	switch r, _ := runs.Get(tx, peerID); {
	case !known:
	case r.State == api.Reconciling && tx.Now.Sub(r.Asked) < nudgeAfter:
		threads.TimerReconcile.Set(tx, peerID, r.Asked.Add(nudgeAfter))
	case r.State == api.Reconciling:
		ask(tx, peerID, r)
	case held && !hold.Stuck:
		s.start(tx, peer, request{Since: hold.Backup})
	default:
		probe(tx, peerID)
	}
}

// finish ends a reconciliation. One with a gap leaves the peer's hold to the operator.
func (s *Service) finish(tx *state.Tx, peer peers.Peer, r run) {
	if r.Gap == "" {
		threads.Regained(tx, peer.ID)
		s.lift(tx, peer, r, api.Reconciled)
		return
	}
	if hold, held := threads.Holds.Get(tx, peer.ID); held {
		hold.Stuck = true
		threads.Holds.Put(tx, peer.ID, hold)
		tx.As(state.ActorNode, func() { s.Transactions.Stall(tx, peer) })
	}
	conclude(tx, peer, r, api.Unreconciled)
}

// lift ends a peer's hold, and decides what waited for that.
func (s *Service) lift(tx *state.Tx, peer peers.Peer, r run, outcome api.ReconciliationState) {
	conclude(tx, peer, r, outcome)
	if threads.Holds.Has(tx, peer.ID) {
		threads.Holds.Delete(tx, peer.ID)
		tx.As(state.ActorNode, func() { s.Transactions.Resume(tx, peer) })
	}
}

func conclude(tx *state.Tx, peer peers.Peer, r run, outcome api.ReconciliationState) {
	r.State, r.Thread = outcome, ""
	runs.Put(tx, peer.ID, r)
	events.Append(tx, "reconciliation."+string(outcome), peer.DID, events.Data{"recovered": fmt.Sprint(r.Recovered)})
	tx.Notify(threads.ReconciledTopic(peer.ID))
}

// Refused implements [messaging.Sender]. A peer that does not know the request
// never will. After any other refusal, such as a block, it is asked again.
func (s *Service) Refused(tx *state.Tx, from peers.Peer, thread, _ string, refusal *wire.Refusal) {
	r, _ := runs.Get(tx, from.ID)
	if r.State != api.Reconciling || r.Thread != thread || refusal.Code != wire.CodeUnsupported {
		return
	}
	r.Gap = "the peer's software cannot reconcile"
	if hold, _ := threads.Holds.Get(tx, from.ID); hold.Unlisted {
		s.lift(tx, from, r, api.Unreconciled) // No connection in the backup is at stake.
		return
	}
	s.finish(tx, from, r)
}
