package transactions

import (
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/base/timers"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/protocols/tap"
)

// reconsider does what has become possible in a transaction: it states and meets
// policies, and decides one that waited for no person's decision.
func (s *Service) reconsider(tx *state.Tx, r *record) {
	pending := r.Role == api.Authorizer && r.Common().Now() == tap.Pending
	c, _ := connections.Peek(tx, r.Connection)
	switch {
	case r.Attached && c.State.Undecided(): // It is decided with its connection.
	case pending && r.retries() && !c.Paused && !r.Common().Held(tx) && s.barred(tx, r) == nil:
		s.triage(tx, r, &c)
	default:
		s.negotiate(tx, r)
		s.offerAddress(tx, r)
	}
}

// heldByPolicy states and meets policies, and says which of them hold up the decision, if any do.
func (s *Service) heldByPolicy(tx *state.Tx, r *record) string {
	s.negotiate(tx, r)
	return explain(s.unmet(tx, r, deciding))
}

// mayBeHeld reports whether a policy is unmet before anything has been stated or sent.
func (s *Service) mayBeHeld(tx *state.Tx, r record) bool {
	r.Required = r.required(tx)
	return len(s.unmet(tx, &r, deciding)) > 0
}

// reconsiderAll reconsiders the pending transactions after a cursor, oldest first and a batch to a commit.
func (s *Service) reconsiderAll(tx *state.Tx, cursor string) {
	const batch = 100
	pending := state.Prefix(string(tap.Pending))
	pending.After = pending.Prefix + cursor
	keys := threads.Transaction.ByState().Keys(tx, pending, batch)
	for _, key := range keys {
		r, _ := table.Get(tx, key[len(pending.Prefix):])
		if r.Role == api.Authorizer || r.hasPolicies() {
			s.reconsider(tx, &r)
			s.save(tx, &r)
		}
	}
	if len(keys) == batch {
		timers.KindReconsider.Set(tx, keys[batch-1][len(pending.Prefix):], tx.Now.Add(-time.Second))
	}
}

// retries reports whether the transaction waits for a rate, or for something else that needs nobody's
// decision. One that waits for a review is left to its reviewer, whatever the limits have come to.
func (r *record) retries() bool { return r.Retry || strings.Contains(r.Reason, noUsableRate) }
