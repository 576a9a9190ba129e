package transactions

import (
	"cmp"
	"context"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/inbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// Route sets the routes of Transfer and Payment.
func (s *Service) Route() {
	for _, kind := range []tap.Kind{tap.KindTransfer, tap.KindPayment, tap.KindPaymentRequest} {
		s.Router.Inbox.Handle(kind.Type(), inbox.Route{Class: aps.Transact, Prepare: s.prepare})
	}
}

func (s *Service) prepare(_ context.Context, in *wire.Inbound) (inbox.Apply, error) {
	t, err := threads.Parse[*tap.Transaction](in.Message)
	if err != nil {
		return nil, wire.Invalid(err)
	}
	opening, err := threads.OpeningOf(in.Unpacked, in.Envelope)
	return func(tx *state.Tx, from peers.Peer) error {
		parent := in.Message.ParentThread
		if _, known := threads.Find(tx, from.ID, parent); !known && s.Router.Invitations.Exists(tx, parent) {
			parent = "" // It answers a bare invitation, and claims no connection.
		}
		_, err := s.Take(tx, from, opening, t, parent)
		return err
	}, err
}

func (s *Service) open(tx *state.Tx, from peers.Peer, o threads.Opening, t *tap.Transaction) (*record, error) {
	if err := s.checkDigits(t.Amount); err != nil {
		return nil, wire.Refuse(wire.CodeLimit, "%v", err)
	}
	r := &record{Transaction: api.Transaction{Transaction: *t}, Work: work{Input: aps.Digest(o.Message.Body)}}
	return r, s.Router.Open(tx, r.Common(), from, o, t.NamedAgents)
}

// Take records a peer's transaction and decides it if the rules can. parent is
// the id by which the peer names its connection, or "". It returns the record's id.
func (s *Service) Take(tx *state.Tx, from peers.Peer, o threads.Opening, t *tap.Transaction, parent string) (string, error) {
	r, err := s.open(tx, from, o, t)
	if err != nil {
		return "", err
	}
	// The connection is looked up under the proved sender alone, so no other
	// agent can spend on it, whatever the thread's list of agents says.
	var c connections.Connection
	if ref, ok := threads.Find(tx, from.ID, parent); ok && parent != "" && ref.Kind == threads.Connection {
		c, _ = connections.Peek(tx, ref.ID)
	}
	tx.As(state.ActorNode, func() {
		s.triage(tx, r, parent, &c)
		if r.Common().Now().Undecided() && o.Invitation == "" {
			err = s.Router.Await(tx, r.Common(), from)
		}
		if err == nil {
			s.save(tx, r)
		}
	})
	if err == nil {
		s.Router.CatchUp(tx, from, r.ThreadID)
	}
	return r.ID, err
}

func (s *Service) triage(tx *state.Tx, r *record, parent string, c *connections.Connection) {
	if r.Connection = c.ID; c.ID != "" && c.State != tap.Authorized && !c.State.Undecided() {
		timerErase.Set(tx, r.ID, tx.Now.Add(s.Connections.Retention)) // The connection's own erasure may be over.
	}
	refuse := func(reason string) {
		r.Decision = &api.Decision{Time: tx.Now, Checks: tap.Checks{{Name: "connection", Detail: reason}}}
		s.end(tx, r, tap.KindReject, reason)
	}
	switch {
	case r.Expiry.Passed(tx.Now):
		r.Common().Lapse(tx)
		r.answer(tx, &tap.Reply{Kind: tap.KindReject, Reason: r.Reason})
	case parent == "":
		if r.Reason = "waits for a person: it has no connection"; r.Invitation != "" {
			self := s.Connections.Agent(cmp.Or(r.Originator.ID, s.Trust.Self.DID()))
			r.Common().Send(tx, &tap.Reply{Kind: tap.KindAddAgents, Agents: []tap.Agent{self}})
		}
	case c.ID == "":
		refuse("the sender has no connection with that id")
	case c.Role != api.Authorizer:
		refuse("only the side that requested a connection can transact on it")
	default:
		s.decide(tx, r, c)
	}
}
