package outbox

import (
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/aps"
)

// late notes the messages that left long after they were queued.
const late state.Table[time.Time] = "outbox_late" // peer id|day it left → when the oldest was queued

// Promptly is how soon a message must leave to need no such note.
const Promptly = 12 * time.Hour

// noteLeaving records that a message, queued at a time, leaves the outbox now.
func noteLeaving(tx *state.Tx, key string, queued time.Time) {
	if tx.Now.Sub(queued) < Promptly {
		return
	}
	day := state.Key(peerOf(key), tx.Now.Format(time.DateOnly))
	if oldest, ok := late.Get(tx, day); !ok || queued.Before(oldest) {
		late.Put(tx, day, queued)
	}
}

// QueuedSince returns a time before which no message was queued that reached a peer after t.
func QueuedSince(tx *state.Tx, peerID string, t time.Time) time.Time {
	earliest := t.Add(-Promptly)
	r := state.Prefix(peerID)
	r.After = r.Prefix + t.AddDate(0, 0, -1).Format(time.DateOnly)
	for _, queued := range state.Scan(tx, late, r) {
		if queued.Before(earliest) {
			earliest = queued
		}
	}
	return earliest
}

// requestKey returns the key under which [Open] queued the message with the given id, or "".
func requestKey(tx *state.Tx, peerID string, class aps.Class, id string) string {
	key := table.Index().First(tx, state.Prefix(peerID, string(class), state.Part(id)))
	if MessageID(key) != id {
		return ""
	}
	return key
}

// Undelivered reports whether a message that opens a thread is still queued, or a dead letter.
func Undelivered(tx *state.Tx, peerID string, class aps.Class, id string) bool {
	return requestKey(tx, peerID, class, id) != "" || dead.Has(tx, id)
}

// Withdraw drops such a message, because the peer is known to have it.
func Withdraw(tx *state.Tx, peerID string, class aps.Class, id string) {
	if key := requestKey(tx, peerID, class, id); key != "" {
		table.Delete(tx, key)
		tx.Notify(state.Key(Topic, peerID))
	}
	dead.Delete(tx, id)
}

// Stated returns when a message was first made. A fact that was dated anew keeps
// that time in the header "stated_time".
func Stated(m *didcomm.Message) time.Time {
	var headers struct {
		Stated didcomm.Time `json:"stated_time"`
	}
	if m.DecodeExtra(&headers) != nil || headers.Stated == 0 {
		return m.Created.Time()
	}
	return min(headers.Stated, m.Created).Time()
}
