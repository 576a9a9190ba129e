// Package outbox is the durable queue of messages to send. A message enters it
// in the commit that causes it, and leaves when its recipient acknowledges it.
//
// It holds messages unsigned, and sealed only if they carry identity data. They are signed
// and wrapped at each delivery, so they outlive sessions, restarts and key rotations, and no
// signature is made inside a write transaction.
package outbox

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/storage"
)

// Topic is the family of topics, one for each peer id, notified when a message is queued.
const Topic = "outbox"

// Keys are peer|queue|thread|number|message id.
const table state.Table[Entry] = "outbox"

// A Queue is one of a peer's lines of messages. Each moves by itself, so that
// a transfer held by its rate delays no Cancel. A class's queue is paced by
// that class's rate.
type Queue string

const (
	// Trust messages go before all others, since they decide what the peer will accept.
	Trust Queue = "-trust"
	// Replies are not paced.
	Replies Queue = "-replies"
)

// Queues lists every queue, the most urgent first.
func Queues() []Queue {
	queues := []Queue{Trust, Replies}
	for _, class := range aps.Classes() {
		queues = append(queues, Queue(class))
	}
	return queues
}

// An Entry is a queued message. It has no "from" and no "to" yet.
type Entry struct {
	Key     string         `json:"-"`
	Message jsontext.Value `json:"message"`
	// Paced is set if the message counts against its queue's rate.
	Paced  bool      `json:"paced,omitzero"`
	Queued time.Time `json:"queued"`
	// Retried is when the operator last took it from the dead letters.
	Retried time.Time `json:"retried,omitzero"`
	// Lapses is set for a message that is no fact, whatever its type.
	Lapses bool `json:"lapses,omitzero"`

	harmless bool // set in a new entry whose message was just found to carry no identity data
}

// Decode returns the entry's message.
func (e Entry) Decode() (*didcomm.Message, error) {
	type own didcomm.Message // This node wrote it, so its JSON is not checked as a peer's is.
	m := new(didcomm.Message)
	if err := strictjson.Decode(e.Message, (*own)(m)); err != nil {
		return nil, err
	}
	return m, nil
}

// Line returns the part of a key that the messages of one thread share.
func Line(key string) string {
	return key[:strings.LastIndexByte(key[:strings.LastIndexByte(key, '|')], '|')]
}

// InThread reports whether the message at key belongs to a thread.
func InThread(key, thread string) bool { return strings.HasSuffix(Line(key), "|"+state.Part(thread)) }

func peerOf(key string) string { return key[:strings.IndexByte(key, '|')] }

// Open queues a message that opens a thread of the given class.
func Open(tx *state.Tx, peerID string, class aps.Class, m *didcomm.Message) {
	Encode(tx, m).Open(tx, peerID, class)
}

// Open is [Open] for a message that is encoded already.
func (m Encoded) Open(tx *state.Tx, peerID string, class aps.Class) {
	m.add(tx, state.Key(peerID, string(class), state.Part(m.message.ThreadID())), Entry{Paced: true})
}

// Follow queues a message in a thread that this node opened with [Open]. If
// the opening message still waits, this one waits behind it.
func Follow(tx *state.Tx, peerID string, class aps.Class, m *didcomm.Message) {
	line := state.Key(peerID, string(class), state.Part(m.ThreadID()))
	keepWithDead(tx, peerID, m)
	if table.Index().First(tx, state.Prefix(line)) == "" {
		Reply(tx, peerID, m)
		return
	}
	add(tx, line, m, Entry{})
}

// Reply queues a message that no rate holds back.
func Reply(tx *state.Tx, peerID string, m *didcomm.Message) { Encode(tx, m).Reply(tx, peerID) }

// Reply is [Reply] for a message that is encoded already.
func (m Encoded) Reply(tx *state.Tx, peerID string) {
	if subject(m.message) != "" {
		m.supersede(tx, peerID)
		return
	}
	m.add(tx, ReplyLine(peerID, m.message.ThreadID()), Entry{})
}

// Decline queues the answer to a request of which this node keeps no record. It
// is no fact, since nothing would bound how many of those a peer could cause.
func Decline(tx *state.Tx, peerID string, m *didcomm.Message) {
	add(tx, ReplyLine(peerID, m.ThreadID()), m, Entry{Lapses: true})
}

// ReplyLine returns the [Line] of the replies in a thread.
func ReplyLine(peerID, thread string) string {
	return state.Key(peerID, string(Replies), state.Part(thread))
}

// Head returns the first message of a line.
func Head(tx *state.Tx, line string) (Entry, bool) {
	return Get(tx, table.Index().First(tx, state.Prefix(line)))
}

// Urgent queues a trust message. It replaces any of its type that still waits,
// since each states the whole of what it is about.
func Urgent(tx *state.Tx, peerID string, m *didcomm.Message) {
	line := state.Key(peerID, string(Trust), state.Part(m.Type))
	table.Index().Clear(tx, state.Prefix(line))
	add(tx, line, m, Entry{})
}

// New returns a new message dated by the transaction.
func New(tx *state.Tx, messageType string, body any) *didcomm.Message {
	m, err := didcomm.NewMessage(state.NewID(), messageType, tx.Now, body)
	tx.Check(err)
	return m
}

// add puts m at the end of a line, in an entry with the given settings.
func add(tx *state.Tx, line string, m *didcomm.Message, entry Entry) {
	Encode(tx, m).add(tx, line, entry)
}

func (m Encoded) add(tx *state.Tx, line string, entry Entry) {
	entry.Message, entry.Queued, entry.harmless = m.JSON, tx.Now, !m.Identity
	tx.Notify(state.Key(Topic, peerOf(line)))
	tx.Queued(state.Outgoing{PeerID: peerOf(line), Message: m.JSON})
	var number uint64
	if last := table.Index().First(tx, storage.Range{Prefix: line + "|", Reverse: true}); last != "" {
		if IsFact(m.message) && replaceTwin(tx, line, m.message, entry) {
			return
		}
		number, _ = strconv.ParseUint(strings.Split(last, "|")[3], 16, 32)
	}
	table.Put(tx, state.Key(line, fmt.Sprintf("%08x", number+1), m.message.ID), entry)
}

// Remove takes the message out of the outbox, and reports whether it was still there.
func (e Entry) Remove(tx *state.Tx) bool {
	present := table.Has(tx, e.Key)
	if present {
		table.Delete(tx, e.Key)
		noteLeaving(tx, e.Key, e.Queued)
	}
	return present
}

// Abandon drops what was queued for a stranger whose record has been evicted.
func Abandon(tx *state.Tx, peerID string) {
	if _, ok := peers.Peek(tx, peerID); !ok {
		table.Index().Clear(tx, state.Prefix(peerID))
	}
}

// Heads visits the first message of each thread in a queue, which keeps a
// thread in order. The loop must not write.
func Heads(tx *state.Tx, peerID string, queue Queue) func(yield func(key string, load func() Entry) bool) {
	return func(yield func(string, func() Entry) bool) {
		var previous string
		for key, load := range state.Lazy(tx, table, state.Prefix(peerID, string(queue))) {
			line := Line(key)
			if line != previous && !yield(key, func() Entry {
				entry := load()
				entry.Key = key
				return entry
			}) {
				return
			}
			previous = line
		}
	}
}

// Keys returns the keys of up to limit of a peer's messages, the most urgent
// first and each thread's in order.
func Keys(tx *state.Tx, peerID string, limit int) (keys []string) {
	for _, queue := range Busy(tx, peerID) {
		if len(keys) < limit {
			keys = append(keys, table.Keys(tx, state.Prefix(peerID, string(queue)), limit-len(keys))...)
		}
	}
	return keys
}

// Get returns the message at key.
func Get(tx *state.Tx, key string) (Entry, bool) {
	entry, ok := table.Get(tx, key)
	entry.Key = key
	return entry, ok
}

// MessageID returns the id of the message at key.
func MessageID(key string) string { return key[strings.LastIndexByte(key, '|')+1:] }

// Busy lists the queues of a peer that hold a message, the most urgent first.
func Busy(tx *state.Tx, peerID string) (busy []Queue) {
	r := state.Prefix(peerID)
	for key := table.Index().First(tx, r); key != ""; key = table.Index().First(tx, r) {
		queue := strings.SplitN(key, "|", 3)[1]
		busy, r.After = append(busy, Queue(queue)), state.Key(peerID, queue, "\xff")
	}
	return slices.DeleteFunc(Queues(), func(q Queue) bool { return !slices.Contains(busy, q) })
}

// Waiting lists the ids of the peers that have a message queued.
func Waiting(tx *state.Tx) (peerIDs []string) {
	var r storage.Range
	for key := table.Index().First(tx, r); key != ""; key = table.Index().First(tx, r) {
		peerIDs, r.After = append(peerIDs, peerOf(key)), state.Key(peerOf(key), "\xff")
	}
	return peerIDs
}
