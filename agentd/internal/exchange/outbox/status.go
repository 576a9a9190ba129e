package outbox

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/storage"
)

// RetryFor is how long delivery is tried before a message becomes a dead letter.
const RetryFor = 72 * time.Hour

const (
	obstacles state.Temporary[Obstacles] = "outbox_obstacles"
	dead      state.Table[deadLetter]    = "dead_letters"
)

// Obstacles say in words why a peer's queues are not moving. The key "" stands
// for all of them.
type Obstacles map[Queue]string

// SetObstacles records what holds up a peer's messages, for the operator to see.
func SetObstacles(tx *state.Tx, peerID string, o Obstacles) {
	if len(o) == 0 {
		obstacles.Delete(tx, peerID)
	} else {
		obstacles.Put(tx, peerID, o, tx.Now.Add(2*RetryFor))
	}
}

func obstacle(tx *state.Tx, key string) string {
	o, _ := obstacles.Get(tx, peerOf(key))
	return cmp.Or(o[""], o[Queue(strings.SplitN(key, "|", 3)[1])])
}

// Delivery says why a thread has a message in the outbox, or is "" if it has none.
func Delivery(tx *state.Tx, peerID string, class aps.Class, thread string) string {
	for _, queue := range []Queue{Queue(class), Replies} {
		if key := table.First(tx, state.Prefix(peerID, string(queue), state.Part(thread))); key != "" {
			return cmp.Or(obstacle(tx, key), "queued")
		}
	}
	return ""
}

type deadLetter struct {
	Key     string `json:"key"`
	Entry   Entry  `json:"entry"`
	Problem string `json:"problem"`
}

func view(tx *state.Tx, key string, entry Entry, problem string) api.Queued {
	m, err := entry.Decode()
	if !tx.Check(err) {
		return api.Queued{}
	}
	return api.Queued{ID: m.ID, Peer: peers.DIDOf(tx, peerOf(key)), Type: m.Type, Thread: m.ThreadID(), Created: m.Created.Time(), Problem: problem}
}

// Service shows the outbox to the operator.
type Service struct{ DB *state.DB }

// List returns a page of the queued messages, by peer.
func (s Service) List(ctx context.Context, paging api.Paging) (api.Page[api.Queued], error) {
	return state.Read(ctx, s.DB, func(tx *state.Tx) (api.Page[api.Queued], error) {
		return state.List(tx, table, state.All(), paging, func(key string, entry Entry) (api.Queued, bool) {
			return view(tx, key, entry, obstacle(tx, key)), true
		})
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

// Retry puts a dead letter back in its place in the outbox.
func (s Service) Retry(ctx context.Context, id string) (api.Queued, error) {
	return s.takeDead(ctx, id, "message.retried", func(tx *state.Tx, d deadLetter) {
		d.Entry.Queued = tx.Now
		table.Put(tx, d.Key, d.Entry)
		tx.Notify(state.Key(Topic, peerOf(d.Key)))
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

// Sweep turns messages that are past [RetryFor] into dead letters. Those that
// expired, and those for strangers, are of use to no one and are dropped.
func (s Service) Sweep(ctx context.Context) error {
	overdue := func(tx *state.Tx, _ string, entry Entry) bool { return tx.Now.Sub(entry.Queued) >= RetryFor }
	return state.Walk(ctx, s.DB, table, overdue, func(tx *state.Tx, key string, entry Entry) {
		table.Delete(tx, key)
		m, err := entry.Decode()
		peer, ok := peers.Peek(tx, peerOf(key))
		if !tx.Check(err) || !ok || peer.Stranger != "" || m.Expires != 0 {
			return
		}
		dead.Put(tx, m.ID, deadLetter{key, entry, cmp.Or(obstacle(tx, key), "it was never acknowledged")})
		events.Append(tx, "message.dead", m.ID, events.Data{"peer": peer.DID, "type": m.Type})
	})
}

// Forget deletes the dead letters of a thread whose personal details are erased.
func Forget(tx *state.Tx, peerID, thread string) {
	for _, d := range dead.Records(tx, state.All()) {
		if peerOf(d.Key) == peerID && InThread(d.Key, thread) {
			dead.Delete(tx, MessageID(d.Key))
		}
	}
}

// Obstacle says what holds up all of a peer's messages, or is "".
func Obstacle(tx *state.Tx, peerID string) string {
	o, _ := obstacles.Get(tx, peerID)
	return o[""]
}
