package transactions

import (
	"cmp"
	"slices"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// Attach implements [connections.Transactions].
func (s *Service) Attach(tx *state.Tx, c *connections.Connection, terms api.TransactionTerms) (*didcomm.Message, error) {
	peer, _ := peers.Peek(tx, c.Inner.PeerID)
	r, m, err := s.start(tx, peer, c, terms)
	if err == nil {
		r.Attached = true
		s.save(tx, r)
	}
	return m, err
}

// TakeAttached implements [connections.Transactions].
func (s *Service) TakeAttached(tx *state.Tx, c *connections.Connection, from peers.Peer, o threads.Opening) (id string, checks tap.Checks, err error) {
	t, err := threads.Parse[*tap.Transaction](o.Message)
	if err != nil {
		return "", nil, err
	}
	r, err := s.open(tx, from, o, t)
	if err != nil {
		return "", nil, err
	}
	r.join(c)
	r.takeAttachedPresentations(tx, from, o)
	approved := *c
	approved.State = tap.Authorized
	v := s.judgeConnection(tx, t, &approved, "") // Whoever merely asks learns nothing of the customer's limits.
	r.Attached, r.Decision, r.Reason = true, &v.Decision, "waits for the connection that carries it"
	r.takePaid(tx, c, o.Message)
	s.save(tx, r)
	return r.ID, v.Checks, nil
}

// Follow implements [connections.Transactions].
func (s *Service) Follow(tx *state.Tx, c *connections.Connection) error {
	for _, id := range c.Attached {
		r, ok := table.Get(tx, id)
		endedHere := !r.Inner.Facts.Authorized && (r.Reservation.Released || r.Kept || r.State == tap.Expired)
		if c.Role == api.Authorizer && c.State == tap.Authorized && endedHere && !c.Common().Held(tx) {
			return fault.Conflict("the attached transaction %s is %s, and approving the connection would authorize it", id, r.State)
		}
		if c.Role == api.Requester && c.State == tap.Authorized && r.State == tap.Authorized && !r.Given {
			s.reconsider(tx, &r) // Its own Authorize may have overtaken the connection's.
			s.save(tx, &r)
		}
		if !ok || !r.undecidedAtPeer() {
			continue
		}
		if r.Inner.PeerID == "" && c.Inner.PeerID != "" {
			r.Common().Bind(tx, c.Inner.PeerID)
		}
		if err := s.followAttached(tx, &r, c); err != nil {
			return err
		}
		s.save(tx, &r)
	}
	ended := c.State != tap.Authorized && !c.State.Undecided()
	if c.Role == api.Authorizer && ended && !c.Common().Held(tx) {
		s.rejectWaiting(tx, c)
	}
	return nil
}

// followAttached gives an attached transaction its connection's outcome. A
// connection is not approved with a transaction that breaks its rules.
func (s *Service) followAttached(tx *state.Tx, r *record, c *connections.Connection) error {
	switch {
	case c.State.Undecided():
	case r.Role == api.Requester && c.State != tap.Authorized:
		r.Common().Refuse(tap.CodeConnectionNotAuthorized, "the connection is "+string(c.State)) // The peer's approval may be on its way.
	case r.Role == api.Requester && c.Separately:
		r.Inner.Facts.Refused, r.Reason = false, ""
	case r.Role == api.Requester:
		r.authorized(tx, c, &tap.Reply{})
		s.offerAddress(tx, r)
	case c.State != tap.Authorized && r.Common().Stuck(tx):
		r.presumeRejected(c)
	case c.State != tap.Authorized: // It is rejected with all else that waits.
	case r.Common().Held(tx):
		r.Inner.Facts.Refused = false
		r.postpone(tx)
	default:
		return s.decideAttached(tx, r, c)
	}
	return nil
}

func (s *Service) decideAttached(tx *state.Tx, r *record, c *connections.Connection) error {
	peer, _ := peers.Peek(tx, c.Inner.PeerID)
	if err := s.Trust.Allows(tx, peer, aps.Transact); err != nil {
		return err
	}
	v := s.judge(tx, r.terms(), c, "")
	if r.Expiry.Passed(tx.Now) {
		v.Checks.Add("expiry", false, "", "it has expired")
	}
	if obstacle := cmp.Or(v.Checks.Reason(), v.unvalued.words(tx)); obstacle != "" {
		return fault.Conflict("the attached transaction %s cannot be authorized: %s", r.ID, obstacle)
	}
	s.decide(tx, r, c)
	return nil
}

// WouldWait implements [connections.Transactions].
func (s *Service) WouldWait(tx *state.Tx, c *connections.Connection) bool {
	return slices.ContainsFunc(c.Attached, func(id string) bool {
		r, _ := table.Get(tx, id)
		v := choose(tx, r.terms(), c.Constraints)
		return r.State == tap.Pending && (r.Common().Held(tx) || s.obstacle(tx, &r, c, v) != "" || s.mayBeHeld(tx, r))
	})
}

// rejectWaiting rejects the transactions that wait for a person on a connection that has ended.
func (s *Service) rejectWaiting(tx *state.Tx, c *connections.Connection) {
	pending := state.Prefix(string(tap.Pending))
	for _, key := range threads.Transaction.ByState().Keys(tx, pending, -1) {
		if id := key[len(pending.Prefix):]; byConnection.Has(tx, state.Key(c.ID, id)) {
			r, _ := table.Get(tx, id)
			s.reject(tx, &r, tap.CodeConnectionNotAuthorized, "the connection is "+string(c.State))
			s.save(tx, &r)
		}
	}
}

// inStates returns the ids of a connection's transactions that are in one of the states.
func inStates(tx *state.Tx, connectionID string, states ...tap.State) (ids []string) {
	r := state.Prefix(connectionID)
	for _, key := range byConnection.Keys(tx, r, -1) {
		id := key[len(r.Prefix):]
		if slices.ContainsFunc(states, func(s tap.State) bool { return threads.Transaction.ByState().Has(tx, state.Key(string(s), id)) }) {
			ids = append(ids, id)
		}
	}
	return ids
}

// CountOpen implements [connections.Transactions].
func (s *Service) CountOpen(tx *state.Tx, connectionID string) int {
	return len(inStates(tx, connectionID, tap.Authorized))
}

// CancelOpen implements [connections.Transactions].
func (s *Service) CancelOpen(tx *state.Tx, connectionID, reason string, release bool) {
	for _, id := range inStates(tx, connectionID, tap.Pending, tap.Authorized) {
		r, _ := table.Get(tx, id)
		s.cancel(tx, &r, reason, release)
		s.save(tx, &r)
	}
}
