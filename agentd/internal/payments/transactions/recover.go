package transactions

import (
	"cmp"
	"errors"

	"github.com/shopspring/decimal"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/base/timers"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// postpone leaves a transaction undecided until its peer's hold is lifted.
func (r *record) postpone(tx *state.Tx) {
	r.Postponed = true
	r.Reason = "waits until this node has reconciled with the peer, since its records may be out of date; " +
		"see `agentd peer reconcile " + peers.DIDOf(tx, r.Inner.PeerID) + "`"
	threads.TimerReconcile.Set(tx, r.Inner.PeerID, tx.Now)
}

// presumeRejected shows an attached transaction as its requester does once the
// connection has ended. It is no decision: nothing is sent, and a recovered one outranks it.
func (r *record) presumeRejected(c *connections.Connection) {
	r.Common().Refuse(tap.CodeConnectionNotAuthorized, "the connection is "+string(c.State))
}

// Stall is told that only the operator can lift a peer's hold, which may take any time.
// What an ended connection carried does not stay pending until then.
func (s *Service) Stall(tx *state.Tx, peer peers.Peer) {
	pending := state.Prefix(string(tap.Pending))
	for _, key := range threads.Transaction.ByState().Keys(tx, pending, -1) {
		r, _ := table.Get(tx, key[len(pending.Prefix):])
		if r.Role != api.Authorizer || r.Inner.PeerID != peer.ID || !r.Attached {
			continue
		}
		if c, _ := connections.Peek(tx, r.Connection); c.State != tap.Authorized && !c.State.Undecided() {
			r.presumeRejected(&c)
			s.save(tx, &r)
		}
	}
}

// Resume applies the rules, oldest first, to what waited while a peer was on hold.
func (s *Service) Resume(tx *state.Tx, peer peers.Peer) {
	timers.Reconsider(tx) // What was recovered may meet a policy.
	pending := state.Prefix(string(tap.Pending))
	for _, key := range threads.Transaction.ByState().Keys(tx, pending, -1) {
		r, _ := table.Get(tx, key[len(pending.Prefix):])
		if r.Role != api.Authorizer || r.Inner.PeerID != peer.ID {
			continue
		}
		c := s.findConnection(tx, &r)
		switch {
		case c.ID != "" && c.State != tap.Authorized && !c.State.Undecided():
			s.reject(tx, &r, tap.CodeConnectionNotAuthorized, "the connection is "+string(c.State))
		case !r.Postponed:
			continue
		case s.Trust.Allows(tx, peer, aps.Transact) != nil:
			r.Reason = "waits for a person: the peer is not trusted to transact"
		default:
			s.triage(tx, &r, &c)
		}
		r.Postponed = false
		s.save(tx, &r)
	}
}

// Restart records a transaction that this node sent a peer, and forgot.
func (s *Service) Restart(tx *state.Tx, peer peers.Peer, m *didcomm.Message) error {
	private, err := s.Router.Unseal(m)
	if err != nil {
		return err
	}
	r, err := restart(tx, peer.ID, m)
	if err != nil {
		return err
	}
	if ref, ok := threads.Find(tx, peer.ID, m.ParentThread); ok && ref.Kind == threads.Connection {
		r.Connection = ref.ID
	}
	r.Reference, r.Spender, r.Charges = private.Reference, private.Spender, private.Charges
	switch other, used := idempotency.Get(tx, private.Key); {
	case private.Key == "":
	case !used:
		idempotency.Put(tx, private.Key, recalled(m, private))
	case other.Transaction != r.ID:
		r.Common().Flag(tx, "it may have been paid twice, since its idempotency key was used again for transaction "+other.Transaction)
	}
	s.save(tx, r)
	return nil
}

// Reattach implements [connections.Transactions].
func (s *Service) Reattach(tx *state.Tx, c *connections.Connection, m *didcomm.Message) error {
	r, err := restart(tx, c.Inner.PeerID, m)
	if err == nil {
		r.Connection, r.Attached = c.ID, true
		s.save(tx, r)
	}
	return err
}

func restart(tx *state.Tx, peerID string, m *didcomm.Message) (*record, error) {
	t, err := threads.Parse[*tap.Transaction](m)
	if err != nil {
		return nil, err
	}
	r := &record{Transaction: api.Transaction{Transaction: *t}}
	if len(t.NamedAgents) > 0 {
		r.Required = t.NamedAgents[0].Policies // This node lists itself first.
	}
	r.Common().Restart(tx, peerID, m, t.NamedAgents)
	r.noteDisclosure(tx, peerID, m)
	r.sealParties(tx)
	return r, nil
}

func (l *loaded) Recall(tx *state.Tx, m threads.Recovered) error {
	reply, memo, at := m.Reply, threads.MemoOf(m.Message), outbox.Stated(m.Message)
	switch {
	case reply.Kind == tap.KindUpdateParty:
		return l.recallPartyUpdate(tx, m)
	case reply.Kind == tap.KindPresentation:
		l.noteDisclosure(tx, l.Inner.PeerID, m.Message)
		return nil
	case reply.Revert != "":
	case reply.Kind == tap.KindAuthorize && l.Role == api.Authorizer && !l.Inner.Facts.Authorized:
		if err := l.recallAuthorize(tx, m); err != nil {
			return err
		}
	case reply.Kind == tap.KindReject || reply.Kind == tap.KindCancel:
		l.free(memo.Released)
	case reply.Kind == tap.KindSettle:
		l.accept(memo.Released)
	}
	l.take(tx, l.self(), m.Message, reply, at)
	if reply.Revert == "" {
		l.Given = l.Given || (reply.Kind == tap.KindAuthorize && l.seats().Own == tap.Payee)
		l.noteDecision(reply.Kind, m.Message, at)
	}
	return nil
}

// recallAuthorize counts an authorization again, by the value that it states and
// in the periods that it was made in.
func (l *loaded) recallAuthorize(tx *state.Tx, m threads.Recovered) error {
	c := l.service.findConnection(tx, &l.record)
	if l.Parent != "" {
		return errors.New("this node authorized a transaction on a connection that the peer does not show")
	}
	t, reply := l.Common(), m.Reply
	if !t.Bound(m.Message) && t.Recovered {
		t.Flag(tx, "its terms are the peer's word alone, since the recovered Authorize does not name them")
	}
	t.Facts.Authorized, l.Postponed = true, false
	l.Decision = &api.Decision{Time: outbox.Stated(m.Message)}
	l.Decision.Checks.Add("recovered", true, "the peer showed this node's own signed Authorize", "")
	l.noteWorth(reply.Value.Currency, reply.Value.Amount.Decimal())
	if limits := c.InForce(); limits.Any() {
		l.Reservation.Value, l.ReservedAt = reply.Value.Amount.Decimal(), l.Decision.Time
		if reply.Value.Currency != limits.Currency { // It is older than the connection's first limit.
			l.Reservation.Value = decimal.Zero
			_ = l.valueEarlier(tx, limits.Currency) // It is flagged if that fails.
		}
		for _, used := range c.Used(tx, l.ReservedAt) {
			if l.Reservation.Value.GreaterThan(used.Left) {
				t.Flag(tx, "with this recovered authorization, the connection is over its limit for that "+string(used.Period))
			}
		}
	}
	l.SettlementAddress = cmp.Or(reply.Address, l.SettlementAddress)
	l.SettlementAsset, l.Priced = reply.Asset, reply.Amount
	l.expireAt(tx, reply.Expiry.Time)
	return nil
}
