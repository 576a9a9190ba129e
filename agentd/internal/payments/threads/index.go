package threads

import (
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

const (
	// index is keyed by thread id|peer id, so the ids that peers choose never
	// collide. A thread that an invitation carries is also under the empty peer id.
	index     state.Table[Ref] = "threads"
	undecided state.Counter    = "undecided"
	// untrusted is the counter of all peers that nothing vouches for.
	untrusted = "untrusted"
)

// A Ref leads to a thread's record.
type Ref struct {
	Kind Kind   `json:"kind"`
	ID   string `json:"id"`
}

// Find returns the thread that a peer means by an id.
func Find(tx *state.Tx, peerID, threadID string) (Ref, bool) {
	return index.Get(tx, state.Key(state.Part(threadID), peerID))
}

// Known reports whether [Find] would find a thread.
func Known(tx *state.Tx, peerID, threadID string) bool {
	return index.Has(tx, state.Key(state.Part(threadID), peerID))
}

// common is what the records of both kinds hold.
type common struct {
	api.Thread
	Inner Inner `json:"inner"`
}

func (k Kind) table() state.Table[common] { return state.Table[common](k + "s") }

// Peek returns the common part of a thread's record, to read.
func (r Ref) Peek(tx *state.Tx) (Thread, bool) {
	record, ok := r.Kind.table().Get(tx, r.ID)
	return Thread{Kind: r.Kind, Thread: &record.Thread, Inner: &record.Inner}, ok
}

// Offered returns the thread that one of this node's invitations carries, to read.
func Offered(tx *state.Tx, threadID string) (Thread, bool) {
	ref, ok := Find(tx, "", threadID)
	if !ok {
		return Thread{}, false
	}
	return ref.Peek(tx)
}

// Alias lets the thread's peer mean it by another id too, if that id is free.
func (t Thread) Alias(tx *state.Tx, id string) bool {
	ref, taken := Find(tx, t.PeerID, id)
	if !taken {
		index.Put(tx, state.Key(state.Part(id), t.PeerID), Ref{t.Kind, t.ID})
	}
	return !taken || ref.ID == t.ID
}

// Start makes t a request of this node's, opened by m. peerID is "" for an invitation.
func (t Thread) Start(tx *state.Tx, peerID string, m *didcomm.Message, agents []tap.Agent) {
	t.ID, t.ThreadID, t.Role, t.Created, t.PeerID, t.First = m.ID, m.ID, api.Requester, tx.Now, peerID, agents
	t.Transcribed = true
	t.Alias(tx, m.ID)
	t.Note(tx, string(tap.KindOf(m.Type)), m.ID)
}

// Bind gives an invitation's thread to the peer that answered it.
func (t Thread) Bind(tx *state.Tx, peerID string) {
	t.PeerID = peerID
	t.Alias(tx, t.ThreadID)
}

// An Opening is a peer's request, as it was received.
type Opening struct {
	Message *didcomm.Message
	Proof   Proof
	// Invitation is the id of the invitation that carried it, if one did.
	Invitation string
	// Digest is the [Digest] of the message.
	Digest string
	// Recovered is set if it comes from the peer's transcript, and Decided if this
	// node's own decision follows there.
	Recovered, Decided bool
}

// Repeats reports whether the thread of a request is already here, as it is if a
// transcript brought it first.
func (o Opening) Repeats(tx *state.Tx, from peers.Peer) bool {
	ref, ok := Find(tx, from.ID, o.Message.ThreadID())
	if !ok {
		return false
	}
	t, _ := ref.Peek(tx)
	return t.Request == o.Digest && t.knows(o.Message)
}

// Open makes t the thread of a peer's request.
func (r *Router) Open(tx *state.Tx, t Thread, from peers.Peer, o Opening, agents []tap.Agent) error {
	t.ThreadID, t.Role, t.Created, t.First, t.Invitation = o.Message.ThreadID(), api.Authorizer, tx.Now, agents, o.Invitation
	if _, taken := Find(tx, from.ID, t.ThreadID); taken {
		return wire.Refuse(wire.CodeReusedID, "the thread id is already in use")
	}
	if t.ID = t.ThreadID; !adoptable(tx, t.ID) {
		t.ID = state.NewID()
	}
	if from.Stranger != "" {
		peers.Ensure(tx, from.DID)
	}
	t.Bind(tx, from.ID)
	t.Request, t.Transcribed, t.Recovered = o.Digest, true, o.Recovered
	t.Keep(tx, o.Message, o.Proof)
	if o.Recovered {
		t.Backdate(o.Message)
	}
	LearnEndpoint(tx, from, agents)
	return nil
}

// adoptable reports whether a peer's id can also be the record's, so that both
// operators call the thread the same. It must be free, and sort by its time.
func adoptable(tx *state.Tx, id string) bool {
	parsed, err := uuid.Parse(id)
	if err != nil || parsed.Version() != 7 || parsed.String() != id || index.Index().First(tx, state.Prefix(id)) != "" {
		return false
	}
	if Taken(tx, id) {
		return false
	}
	// Ids are made by the system's clock, whatever the node's.
	return time.Since(time.Unix(parsed.Time().UnixTime())).Abs() < 8*24*time.Hour
}

// LearnEndpoint notes the endpoint that a peer gives for itself among agents.
func LearnEndpoint(tx *state.Tx, from peers.Peer, agents []tap.Agent) {
	for _, agent := range agents {
		if agent.ServiceURL != "" && from.Is(agent.ID) {
			peers.LearnEndpoint(tx, from, agent.ServiceURL)
		}
	}
}

// Await counts a thread that waits for a person, and fails past the limits on those.
func (r *Router) Await(tx *state.Tx, t Thread, from peers.Peer) error {
	if refusal := r.Full(tx, from); refusal != nil {
		if t.Held(tx) {
			return refusal.For(5 * time.Second) // There will be room when the hold ends.
		}
		return refusal
	}
	t.Counters = r.counters(tx, from)
	for _, counter := range t.Counters {
		undecided.Add(tx, counter, 1)
	}
	return nil
}

// Full returns the refusal of one more undecided request from a peer, or nil.
func (r *Router) Full(tx *state.Tx, from peers.Peer) *wire.Refusal {
	if undecided.Add(tx, from.ID, 0) >= r.PerPeer {
		return wire.Refuse(wire.CodeLimit, "the limit of %d undecided requests from one peer is reached", r.PerPeer)
	}
	if slices.Contains(r.counters(tx, from), untrusted) && undecided.Add(tx, untrusted, 0) >= r.Untrusted {
		return wire.Refuse(wire.CodeLimit, "the limit of %d undecided requests from untrusted peers is reached", r.Untrusted)
	}
	return nil
}

func (r *Router) counters(tx *state.Tx, from peers.Peer) []string {
	if (from.Plain && from.Stranger == "") || r.Inbox.Trust.Standing(tx, from.ID).Tier > 0 {
		return []string{from.ID}
	}
	return []string{from.ID, untrusted}
}

// Get returns the record that an operator means by id. See [Kind.FullID].
func Get[T any](tx *state.Tx, kind Kind, table state.Table[T], id string) (T, error) {
	record, ok := table.Get(tx, id)
	if ok {
		return record, nil
	}
	full, err := kind.FullID(tx, id)
	if err != nil {
		return record, err
	}
	if record, ok = table.Get(tx, full); !ok {
		return record, fault.NotFound(string(kind), id, map[Kind]string{Connection: "connection", Transaction: "tx"}[kind]+" list")
	}
	return record, nil
}

// NewRequest returns the message that opens a thread, having checked it as its
// receiver will.
func NewRequest(tx *state.Tx, self string, body tap.Body) (*didcomm.Message, error) {
	m, err := tap.NewMessage(state.NewID(), body, tx.Now)
	if err == nil {
		m.From = self
		_, err = tap.Parse(m)
	}
	if err != nil {
		return nil, invalidRequest(err)
	}
	if len(m.Body) > LongestRequest {
		return nil, fault.Invalid("the request is larger than the limit of %d bytes", LongestRequest)
	}
	return m, nil
}

// LongestRequest bounds the body of a request, which its record keeps. Even
// with the envelopes around it, such a message is within the default size limit.
const LongestRequest = tap.LongestRequest

// OpeningOf returns a received request with its evidence.
func OpeningOf(u *didcomm.Unpacked, envelope *aps.Envelope) (o Opening, err error) {
	if len(u.Message.Body) > LongestRequest {
		return o, wire.Refuse(wire.CodeLimit, "the body of a request is limited to %d bytes", LongestRequest)
	}
	o.Message = u.Message
	if o.Digest, err = Digest(u.Message); err != nil {
		return o, wire.Invalid(err)
	}
	o.Proof, err = ProofOf(u, envelope)
	return o, err
}
