package outbox

import (
	"slices"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/core"
)

// mostAcks bounds the ids that wait to be acknowledged to one peer. The oldest give way.
const mostAcks = 256

// Acknowledge queues an empty message that acknowledges ids. It takes in any that
// still waits, so a peer that cannot be reached has one at most.
func Acknowledge(tx *state.Tx, peerID string, ids []string) {
	line := ReplyLine(peerID, core.TypeEmpty)
	for _, key := range table.Keys(tx, state.Prefix(line), mostAcks) {
		entry, _ := Get(tx, key)
		if waiting, err := entry.Decode(); tx.Check(err) && waiting.Type == core.TypeEmpty {
			ids = slices.Concat(waiting.Ack, ids)
			table.Delete(tx, key)
		}
	}
	m := New(tx, core.TypeEmpty, struct{}{})
	m.Ack = ids[max(0, len(ids)-mostAcks):]
	m.Expires = didcomm.TimeOf(tx.Now.Add(RetryFor)) // so that it never becomes a dead letter
	add(tx, line, m, Entry{})
}
