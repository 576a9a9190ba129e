package timers

import (
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/state"
)

// KindReconsider applies the rules again to the transactions that wait.
// Package transactions has its handler.
const KindReconsider Kind = "reconsider"

// Reconsider is called by whatever changes something that a waiting transaction
// may wait for, such as a rate, a policy, a customer or a peer's settings.
func Reconsider(tx *state.Tx) { KindReconsider.Set(tx, "", tx.Now.Add(-time.Second)) }
