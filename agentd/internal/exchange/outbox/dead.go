package outbox

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/storage"
)

// RetryFor is how long a message that is no fact is tried before it becomes a dead letter.
const RetryFor = 72 * time.Hour

const dead state.Table[deadLetter] = "dead_letters" // message id

type deadLetter struct {
	Key     string `json:"key"`
	Entry   Entry  `json:"entry"`
	Problem string `json:"problem"`
	// Facts are this node's in the thread that the letter opens. They go out without it, and
	// a peer keeps them only for a while, so a retry states them again.
	Facts []Entry `json:"facts,omitempty"`
}

// deadRequest returns the dead letter that opens a peer's thread.
func deadRequest(tx *state.Tx, peerID, thread string) (deadLetter, bool) {
	d, ok := dead.Get(tx, thread)
	return d, ok && peerOf(d.Key) == peerID
}

// keepWithDead notes a fact with the request of its thread, if that is a dead letter.
func keepWithDead(tx *state.Tx, peerID string, m *didcomm.Message) {
	d, ok := deadRequest(tx, peerID, m.ThreadID())
	if !ok || !IsFact(m) || slices.ContainsFunc(d.Facts, func(e Entry) bool { return e.says(m) }) {
		return
	}
	encoded, err := m.MarshalJSON()
	tx.Check(err)
	d.Facts = append(d.Facts, Entry{Message: encoded})
	dead.Put(tx, m.ThreadID(), d)
}

// Retry puts a dead letter back in its place in the outbox.
func (s Service) Retry(ctx context.Context, id string) (api.Queued, error) {
	return s.takeDead(ctx, id, "message.retried", retry)
}

// RetryAll retries every dead letter, the oldest first.
func (s Service) RetryAll(ctx context.Context) (api.Retried, error) {
	ids, err := state.Read(ctx, s.DB, func(tx *state.Tx) ([]string, error) { return dead.Keys(tx, state.All(), -1), nil })
	var total api.Retried
	if err != nil {
		return total, err
	}
	for batch := range slices.Chunk(ids, 1000) {
		count, err := state.Write(ctx, s.DB, func(tx *state.Tx) (count int, _ error) {
			for _, id := range batch {
				if d, ok := dead.Get(tx, id); ok {
					dead.Delete(tx, id)
					retry(tx, d)
					events.Append(tx, "message.retried", id, nil)
					count++
				}
			}
			return count, nil
		})
		if err != nil {
			return total, err
		}
		total.Count += count
	}
	return total, nil
}

func retry(tx *state.Tx, d deadLetter) {
	d.Entry.Retried = tx.Now
	table.Put(tx, d.Key, d.Entry)
	tx.Notify(state.Key(Topic, peerOf(d.Key)))
	for _, fact := range d.Facts {
		if m, err := fact.Decode(); tx.Check(err) {
			m.ID = state.NewID() // The peer may remember the first id for longer than it kept the message.
			add(tx, Line(d.Key), m, Entry{})
		}
	}
}

// Sweep turns messages that are past [RetryFor] into dead letters, but for facts.
// Those that expired, and those for strangers, are of use to no one and are dropped.
func (s Service) Sweep(ctx context.Context) error {
	return state.Walk(ctx, s.DB, table, overdue, func(tx *state.Tx, key string, entry Entry) {
		table.Delete(tx, key)
		tx.Notify(state.Key(Topic, peerOf(key))) // Another may have waited behind it.
		m, err := entry.Decode()
		peer, known := knownPeer(tx, key)
		if !tx.Check(err) || !known || m.Expires != 0 {
			return
		}
		d := deadLetter{Key: key, Entry: entry, Problem: cmp.Or(obstacle(tx, key), "it was never acknowledged")}
		if entry.Paced {
			d.Facts = slices.DeleteFunc(state.Records(tx, table, state.Prefix(Line(key))), func(e Entry) bool { return !e.Fact() })
		}
		dead.Put(tx, m.ID, d)
		events.Append(tx, "message.dead", m.ID, events.Data{"peer": peer.DID, "type": m.Type})
	})
}

func overdue(tx *state.Tx, key string, entry Entry) bool {
	if min(tx.Now.Sub(entry.Queued), tx.Now.Sub(entry.Retried)) < RetryFor {
		return false
	}
	_, known := knownPeer(tx, key)
	return !known || !entry.Fact()
}

// knownPeer returns the recipient of the message at key, unless that is a stranger.
func knownPeer(tx *state.Tx, key string) (peers.Peer, bool) {
	peer, ok := peers.Peek(tx, peerOf(key))
	return peer, ok && peer.Stranger == ""
}

// ReviveFacts queues again the facts among the dead letters, which state of format 1 can hold.
func (s Service) ReviveFacts(ctx context.Context) error {
	isFact := func(_ *state.Tx, _ string, d deadLetter) bool { return d.Entry.Fact() }
	return state.Walk(ctx, s.DB, dead, isFact, func(tx *state.Tx, id string, d deadLetter) {
		m, err := d.Entry.Decode()
		if !tx.Check(err) {
			return
		}
		dead.Delete(tx, id)
		events.Append(tx, "message.retried", id, nil)
		if subject(m) != "" {
			Encode(tx, m).supersede(tx, peerOf(d.Key))
			return
		}
		keepWithDead(tx, peerOf(d.Key), m)
		table.Put(tx, d.Key, d.Entry)
		tx.Notify(state.Key(Topic, peerOf(d.Key)))
	})
}

// DeadLetters returns a page of the messages that were given up on.
func (s Service) DeadLetters(ctx context.Context, paging api.Paging) (api.Page[api.Queued], error) {
	return state.Read(ctx, s.DB, func(tx *state.Tx) (api.Page[api.Queued], error) {
		return state.List(tx, dead, storage.Range{Reverse: true}, paging, func(_ string, d deadLetter) (api.Queued, bool) {
			return view(tx, d.Key, d.Entry, d.Problem), true
		})
	})
}

// Discard deletes a dead letter.
func (s Service) Discard(ctx context.Context, id string) (api.Queued, error) {
	return s.takeDead(ctx, id, "message.discarded", func(*state.Tx, deadLetter) {})
}

func (s Service) takeDead(ctx context.Context, id, event string, then func(*state.Tx, deadLetter)) (api.Queued, error) {
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.Queued, error) {
		d, ok := dead.Get(tx, id)
		if !ok {
			return api.Queued{}, fault.NotFound("dead letter", id, "outbox list --dead")
		}
		dead.Delete(tx, id)
		then(tx, d)
		events.Append(tx, event, id, nil)
		return view(tx, d.Key, d.Entry, ""), nil
	})
}

// Forget deletes the dead letters of a thread whose personal details are erased.
func Forget(tx *state.Tx, peerID, thread string) {
	for _, d := range state.Records(tx, dead, state.All()) {
		if peerOf(d.Key) == peerID && InThread(d.Key, thread) {
			dead.Delete(tx, MessageID(d.Key))
		}
	}
}
