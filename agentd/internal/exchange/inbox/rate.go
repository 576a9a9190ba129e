package inbox

import (
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/protocols/aps"
)

const (
	limiters state.Temporary[time.Time] = "limiters" // peer id|class
	// debts hold the rate at which a limiter was charged past its burst.
	debts state.Temporary[aps.Rate] = "limiter_debts" // peer id|class
)

// controlRate bounds what belongs to no class: negotiation, pickup, problem
// reports, redeliveries and replies to unknown threads.
var controlRate = aps.Rate{PerMinute: 1200, Burst: 600}

// Charge counts one message against a peer's rate for a class or, with no
// class, against the control rate. It fails with A2A-005 if that is spent.
func Charge(tx *state.Tx, from peers.Peer, class aps.Class) error {
	return ChargeSeveral(tx, from, class, 1)
}

// ChargeSeveral is [Charge] for a message that counts as several. They may be more
// than the burst, so it needs room for one, and later messages wait off the rest.
func ChargeSeveral(tx *state.Tx, from peers.Peer, class aps.Class, count int) error {
	rate, name := controlRate, "control"
	if class != "" {
		rate, name = from.Rate(class), string(class)
	}
	key := state.Key(from.ID, name)
	interval := time.Minute / time.Duration(rate.PerMinute)
	window := interval * time.Duration(rate.Burst)

	before, _ := limiters.Get(tx, key)
	refilled, wait := rate.Take(before, tx.Now)
	if owed := before.Sub(tx.Now) - window; owed > 0 {
		if chargedAt, _ := debts.Get(tx, key); chargedAt == rate {
			wait = owed + interval
		}
	}
	if wait > 0 {
		return wire.Refuse(aps.RateLimited, "the %s rate is %d a minute with a burst of %d", name, rate.PerMinute, rate.Burst).For(wait)
	}
	refilled = refilled.Add(interval * time.Duration(count-1))
	limiters.Put(tx, key, refilled, refilled)
	if count > 1 {
		debts.Put(tx, key, rate, refilled)
	}
	return nil
}
