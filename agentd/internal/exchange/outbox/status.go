package outbox

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/protocols/aps"
)

const obstacles state.Temporary[Obstacles] = "outbox_obstacles"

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

// Delivery says why a thread that this node opened has a message that is not delivered, or is "" if it has none.
func Delivery(tx *state.Tx, peerID string, class aps.Class, thread string) string {
	if d, ok := deadRequest(tx, peerID, thread); ok {
		return fmt.Sprintf("the request is a dead letter (%s); to send it again, run `agentd outbox retry %s`", d.Problem, thread)
	}
	return delivery(tx, peerID, thread, "", Queue(class), Replies)
}

// DeliveryOfReplies is [Delivery] for the messages in the given queues, other than the thread's request.
func DeliveryOfReplies(tx *state.Tx, peerID, thread string, queues ...Queue) string {
	return delivery(tx, peerID, thread, thread, queues...)
}

func delivery(tx *state.Tx, peerID, thread, exceptID string, queues ...Queue) string {
	for _, queue := range queues {
		for _, key := range table.Keys(tx, state.Prefix(peerID, string(queue), state.Part(thread)), 2) {
			if MessageID(key) != exceptID {
				return cmp.Or(obstacle(tx, key), "queued")
			}
		}
	}
	return ""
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

// Obstacle says what holds up all of a peer's messages, or is "".
func Obstacle(tx *state.Tx, peerID string) string {
	o, _ := obstacles.Get(tx, peerID)
	return o[""]
}
