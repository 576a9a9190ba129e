package transactions

import (
	"cmp"
	"context"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/inbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// Route sets the routes of Transfer and Payment.
func (s *Service) Route() {
	for _, kind := range []tap.Kind{tap.KindTransfer, tap.KindPayment, tap.KindPaymentRequest} {
		s.Router.Inbox.Handle(kind.Type(), inbox.Route{Class: aps.Transact, Prepare: s.prepare})
	}
}

func (s *Service) prepare(ctx context.Context, in *wire.Inbound) (inbox.Apply, error) {
	t, err := threads.Parse[*tap.Transaction](in.Message)
	if err != nil {
		return nil, threads.Malformed(err)
	}
	opening, err := threads.OpeningOf(in.Unpacked, in.Envelope)
	opening.Proof.Examined = s.Router.Examine(ctx, in.Message, in.Outer.Encrypted)
	return func(tx *state.Tx, from peers.Peer) error {
		if payment := answersPayment(tx, from, in.Message); payment != "" && t.Kind == tap.KindTransfer {
			return s.Router.Answer(tx, from, opening, answer(payment, t))
		}
		if opening.Repeats(tx, from) {
			return nil
		}
		_, err := s.Take(tx, from, opening, t)
		return err
	}, err
}

func (s *Service) open(tx *state.Tx, from peers.Peer, o threads.Opening, t *tap.Transaction) (*record, error) {
	if err := s.checkDigits(t.Amount); err != nil {
		return nil, wire.Refuse(wire.CodeLimit, "%v", err)
	}
	r := &record{Transaction: api.Transaction{Transaction: *t}, Work: work{Input: aps.Digest(o.Message.Body)}}
	r.warnOfInvoice(tx)
	if err := s.Router.Open(tx, r.Common(), from, o, t.NamedAgents); err != nil {
		return nil, err
	}
	r.sealParties(tx)
	return r, nil
}

// Take records a peer's transaction and decides it if the rules can. It returns the record's id.
func (s *Service) Take(tx *state.Tx, from peers.Peer, o threads.Opening, t *tap.Transaction) (string, error) {
	r, err := s.open(tx, from, o, t)
	if err != nil {
		return "", err
	}
	// One that an invitation carries, or that answers a bare one, claims no connection.
	parent := o.Message.ParentThread
	if o.Invitation == "" && (threads.Known(tx, from.ID, parent) || !s.Router.Invitations.Exists(tx, parent)) {
		r.Parent = parent
	}
	c := s.findConnection(tx, r)
	if r.Parent != "" {
		threads.Suspect(tx, from)
	}
	if r.Parent == "" && c.ID == "" && o.Invitation == "" {
		s.seat(r, from)
	}
	r.takeAttachedPresentations(tx, from, o)
	r.takePaid(tx, &c, o.Message)
	tx.As(state.ActorNode, func() {
		if !o.Decided && r.Common().Now().Undecided() {
			s.triage(tx, r, &c)
		} else if !o.Decided && !o.Recovered {
			s.negotiate(tx, r) // It was paid already, and the parties' identities are still wanted.
		}
		if r.Common().Now().Undecided() && o.Invitation == "" && !o.Decided {
			err = s.Router.Await(tx, r.Common(), from)
		}
		if err == nil {
			s.save(tx, r)
		}
	})
	if err == nil && !o.Recovered {
		s.Router.CatchUp(tx, from, r.ThreadID)
		s.Router.CatchUpThirds(tx, r.Common())
	}
	return r.ID, err
}

// takePaid records a Transfer that says it was settled already. One that only tells
// the payee so needs no authorization. Any other did, and is flagged.
func (r *record) takePaid(tx *state.Tx, c *connections.Connection, m *didcomm.Message) {
	if r.Paid == "" {
		return
	}
	r.Inner.Facts.Waived = r.seats().Deciding == tap.Payee
	r.settle(tx, c, &tap.Reply{Kind: tap.KindSettle, SettlementID: r.Paid}, outbox.Stated(m))
}

// findConnection returns a peer's transaction's connection, if it is known. It is
// looked up under the proved sender alone, so no other agent can spend on it,
// whatever the thread's list of agents says.
func (s *Service) findConnection(tx *state.Tx, r *record) connections.Connection {
	ref, ok := threads.Find(tx, r.Inner.PeerID, r.Parent)
	if r.Parent == "" || !ok || ref.Kind != threads.Connection {
		c, _ := connections.Peek(tx, r.Connection)
		return c
	}
	c, _ := connections.Peek(tx, ref.ID)
	r.Parent = ""
	r.join(&c)
	if r.State != "" {
		byConnection.Add(tx, state.Key(c.ID, r.ID)) // A new record is listed when it is saved.
	}
	if c.State != tap.Authorized && !c.State.Undecided() {
		timerErase.Set(tx, r.ID, tx.Now.Add(s.Connections.Retention)) // The connection's own erasure may be over.
	}
	return c
}

// join puts a transaction on a connection. A Payment that names no customer is its principal's.
func (r *record) join(c *connections.Connection) {
	r.Connection = c.ID
	if r.Kind == tap.KindPayment && r.Originator.ID == "" {
		r.Originator = c.Principal
	}
}

func (s *Service) triage(tx *state.Tx, r *record, c *connections.Connection) {
	refuse := func(reason string) {
		r.Decision = &api.Decision{Time: tx.Now, Checks: tap.Checks{{Name: "connection", Detail: reason}}}
		s.reject(tx, r, tap.CodeConnectionUnknown, reason)
	}
	switch {
	case r.Role == api.ThirdAgent:
		r.Reason = waitsForOthers
	case r.Expiry.Passed(tx.Now):
		r.Common().Lapse(tx)
		r.answer(tx, &tap.Reply{Kind: tap.KindReject, Code: tap.CodeExpired, Reason: r.Reason}, threads.Memo{})
	case c.ID == "" && r.Parent == "":
		if r.State == "" {
			s.greet(tx, r)
		}
		s.receiveAlone(tx, r)
	case r.Common().Held(tx):
		r.postpone(tx)
	case c.ID == "":
		refuse("the sender has no connection with that id")
	case c.Role != api.Authorizer:
		refuse("only the side that requested a connection can transact on it")
	case r.unvouched():
		r.Reason = fromTranscript
	default:
		s.decide(tx, r, c)
	}
}

// unvouched reports whether the request came by no rate, and nothing shows that this node ever lost it.
func (r *record) unvouched() bool { return r.Inner.Recovered && !r.Postponed && !r.Retry }

const fromTranscript = "waits for a person: it came from the peer's transcript, with no decision of this node's"

// greet does what a request with no connection needs once, when it arrives.
func (s *Service) greet(tx *state.Tx, r *record) {
	s.doubtAddress(tx, r)
	if r.Invitation != "" {
		party, _ := r.party()
		self := s.Connections.Agent(cmp.Or(party.ID, s.Trust.Self.DID()))
		claim := &tap.Reply{Kind: tap.KindAddAgents, Agents: []tap.Agent{self}}
		r.Common().Change(r.Common().Send(tx, claim), self.ID, claim, false)
	}
}
