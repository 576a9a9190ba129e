package outbox

import (
	"context"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/protocols/tap"
)

// Confidential implements [state.Confidential].
func (e Entry) Confidential([]byte) bool { return !e.harmless && tap.CarriesIdentity(e.Message) }

// Confidential implements [state.Confidential].
func (deadLetter) Confidential(encoded []byte) bool { return tap.CarriesIdentity(encoded) }

// EraseIdentity drops the messages and dead letters with identity data that were queued before a time.
func (s Service) EraseIdentity(ctx context.Context, before time.Time) error {
	due := func(_ *state.Tx, _ string, e Entry) bool {
		return e.Queued.Before(before) && tap.CarriesIdentity(e.Message)
	}
	err := state.Walk(ctx, s.DB, table, due, func(tx *state.Tx, key string, _ Entry) {
		table.Delete(tx, key)
		tx.Notify(state.Key(Topic, peerOf(key))) // Another may have waited behind it.
		events.Append(tx, "message.discarded", MessageID(key), nil)
	})
	if err != nil {
		return err
	}
	letterDue := func(tx *state.Tx, id string, d deadLetter) bool { return due(tx, id, d.Entry) }
	return state.Walk(ctx, s.DB, dead, letterDue, func(tx *state.Tx, id string, _ deadLetter) {
		dead.Delete(tx, id)
		events.Append(tx, "message.discarded", id, nil)
	})
}
