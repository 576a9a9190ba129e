package transactions

import (
	"cmp"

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
func (s *Service) TakeAttached(tx *state.Tx, c *connections.Connection, from peers.Peer, o threads.Opening) (id, objection string, err error) {
	t, err := threads.Parse[*tap.Transaction](o.Message)
	if err != nil {
		return "", "", err
	}
	r, err := s.open(tx, from, o, t)
	if err != nil {
		return "", "", err
	}
	approved := *c
	approved.State = tap.Authorized
	v := s.judge(tx, t, &approved, "")
	r.Connection, r.Attached, r.Decision, r.Reason = c.ID, true, &v.Decision, "waits for the connection that carries it"
	s.save(tx, r)
	return r.ID, v.Checks.Reason(), nil
}

// Follow implements [connections.Transactions].
func (s *Service) Follow(tx *state.Tx, c *connections.Connection) error {
	for _, id := range c.Attached {
		r, ok := table.Get(tx, id)
		if c.Role == api.Authorizer && c.State == tap.Authorized && !r.Inner.Facts.Authorized && (r.Reservation.Released || r.State == tap.Expired) {
			return fault.Conflict("the attached transaction %s is %s, and approving the connection would authorize it", id, r.State)
		}
		if !ok || r.State != tap.Pending {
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
	if c.Role == api.Authorizer && c.State != tap.Authorized && !c.State.Undecided() {
		s.rejectWaiting(tx, c)
	}
	return nil
}

// followAttached gives an attached transaction its connection's outcome. The
// requester takes the connection's Authorize as the transaction's too, so the
// connection is not approved unless the transaction can be.
func (s *Service) followAttached(tx *state.Tx, r *record, c *connections.Connection) error {
	switch {
	case c.State.Undecided():
	case c.State != tap.Authorized:
		r.Common().End(tap.KindReject, "the connection is "+string(c.State))
	case r.Role == api.Requester:
		r.authorized(tx, c, &tap.Reply{})
	default:
		peer, _ := peers.Peek(tx, c.Inner.PeerID)
		if err := s.Trust.Allows(tx, peer, aps.Transact); err != nil {
			return err
		}
		v := s.judge(tx, r.terms(), c, "")
		if r.Expiry.Passed(tx.Now) {
			v.Checks.Add("expiry", false, "", "it has expired")
		}
		if obstacle := cmp.Or(v.Checks.Reason(), v.unvalued); obstacle != "" {
			return fault.Conflict("the attached transaction %s cannot be authorized: %s", r.ID, obstacle)
		}
		s.authorize(tx, r, c.Constraints, v, "")
	}
	return nil
}

// rejectWaiting rejects the transactions that wait for a person on a connection that has ended.
func (s *Service) rejectWaiting(tx *state.Tx, c *connections.Connection) {
	pending := state.Prefix(string(tap.Pending))
	for _, key := range threads.Transaction.ByState().Keys(tx, pending, -1) {
		if id := key[len(pending.Prefix):]; byConnection.Has(tx, state.Key(c.ID, id)) {
			r, _ := table.Get(tx, id)
			s.end(tx, &r, tap.KindReject, "the connection is "+string(c.State))
			s.save(tx, &r)
		}
	}
}
