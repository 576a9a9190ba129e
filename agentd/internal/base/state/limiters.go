package state

import (
	"time"

	"github.com/peeragent/agentd/protocols/aps"
)

// Limiters is a table of rate limiters, one for each key. They are stored, so they hold
// across restarts and replicas. A record lapses once its whole burst is available again.
type Limiters Temporary[time.Time]

// Allow counts one call against the limiter at key, and reports whether it is within the rate.
// A call beyond the rate is not counted.
func (l Limiters) Allow(tx *Tx, key string, rate aps.Rate) bool {
	table := Temporary[time.Time](l)
	before, _ := table.Get(tx, key)
	refilled, wait := rate.Take(before, tx.Now)
	if wait > 0 {
		return false
	}
	table.Put(tx, key, refilled, refilled)
	return true
}
