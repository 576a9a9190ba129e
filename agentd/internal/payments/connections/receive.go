package connections

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/inbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
	"github.com/peeragent/agentd/storage"
)

// Consent asks customers to decide. Package consent implements it.
type Consent interface {
	// Opened is told of each request that waits for a decision here.
	Opened(tx *state.Tx, c *Connection)
}

// A Receiver takes in peers' requests for connections.
type Receiver struct {
	*Service
	Packer  *didcomm.Packer
	Consent Consent
}

// Route sets the route of Connect.
func (s *Receiver) Route() {
	s.Router.Inbox.Handle(tap.KindConnect.Type(), inbox.Route{Class: aps.Read, Prepare: s.prepare})
}

// An Asked is a peer's Connect, parsed, with the transactions it carries.
type Asked struct {
	threads.Opening
	Connect  *tap.Connect
	attached []threads.Opening
}

// Read parses a Connect and opens its attachments.
func (s *Receiver) Read(ctx context.Context, o threads.Opening) (Asked, error) {
	connect, err := threads.Parse[*tap.Connect](o.Message)
	if err != nil {
		return Asked{}, err
	}
	asked := Asked{Opening: o, Connect: connect}
	for i, attachment := range o.Message.Attachments {
		attached, err := s.readAttached(ctx, o, attachment)
		if err != nil {
			return Asked{}, fmt.Errorf("attachment %d: %w", i+1, err)
		}
		asked.attached = append(asked.attached, attached)
	}
	return asked, nil
}

// readAttached opens an attached transaction. It needs no signature of its
// own, since the Connect's proof covers it.
func (s *Receiver) readAttached(ctx context.Context, connect threads.Opening, attachment didcomm.Attachment) (threads.Opening, error) {
	content, err := attachment.Content()
	if err != nil {
		return threads.Opening{}, err
	}
	u, err := s.Packer.Unpack(ctx, content)
	if err != nil {
		return threads.Opening{}, err
	}
	// A Connect is signed anew after a rotation, while what it carries keeps the earlier DID.
	// A restored node may never hear of that one, and has the Connect's signature to go by.
	bySender, err := state.Read(ctx, s.DB, func(tx *state.Tx) (bool, error) {
		sender := peers.Lookup(tx, connect.Message.From)
		return did.Same(u.Message.From, connect.Message.From) || sender.Is(u.Message.From), nil
	})
	if err != nil {
		return threads.Opening{}, err
	}
	if !bySender && (!connect.Recovered || u.Authenticated()) {
		return threads.Opening{}, errors.New("it is not from the sender of the Connect")
	}
	dated, err := tap.CheckAttached(connect.Message, u.Message)
	if err != nil {
		return threads.Opening{}, err
	}
	o, err := threads.OpeningOf(u, nil)
	o.Proof.Examined = s.Router.Examine(ctx, dated, u.Encrypted || !connect.Proof.Examined.Unencrypted)
	o.Message = dated // The evidence stays as it came.
	if !u.Authenticated() {
		o.Proof.KeyID, o.Proof.Key = connect.Proof.KeyID, connect.Proof.Key
	}
	return o, err
}

func (s *Receiver) prepare(ctx context.Context, in *wire.Inbound) (inbox.Apply, error) {
	opening, err := threads.OpeningOf(in.Unpacked, in.Envelope)
	if err != nil {
		return nil, err
	}
	opening.Proof.Examined.Unencrypted = !in.Outer.Encrypted
	asked, err := s.Read(ctx, opening)
	if errors.Is(err, did.ErrUnreachable) || errors.Is(err, storage.ErrUnavailable) || ctx.Err() != nil {
		return nil, cmp.Or(err, ctx.Err())
	}
	return func(tx *state.Tx, from peers.Peer) error {
		if err != nil {
			return rejectUnread(tx, from, in.Message, err)
		}
		if asked.Repeats(tx, from) {
			return nil
		}
		if count := len(asked.attached); count > 0 {
			if err := inbox.ChargeSeveral(tx, from, aps.Transact, count); err != nil {
				return err
			}
		}
		_, err := s.Take(tx, from, asked)
		return err
	}, nil
}

// rejectUnread answers a Connect that cannot be understood in full with a
// Reject that names the cause. There is nothing to keep a record of.
func rejectUnread(tx *state.Tx, from peers.Peer, connect *didcomm.Message, cause error) error {
	if _, taken := threads.Find(tx, from.ID, connect.ThreadID()); taken {
		return wire.Invalid(cause)
	}
	var stated struct {
		Agent  tap.Agent   `json:"agent"`
		Agents []tap.Agent `json:"agents"`
	}
	if connect.DecodeBody(&stated) == nil { // The Reject needs somewhere to go.
		threads.LearnEndpoint(tx, from, append(stated.Agents, stated.Agent))
	}
	reply := &tap.Reply{Kind: tap.KindReject, Thread: connect.ThreadID(), Code: tap.CodeInvalidRequest, Reason: wire.Clip(cause.Error())}
	m, err := tap.NewMessage(state.NewID(), reply, tx.Now)
	if err != nil {
		return err
	}
	m.Thread = connect.ThreadID()
	outbox.Decline(tx, from.ID, m)
	if from.Stranger == "" {
		events.Append(tx, "message.refused", from.DID, events.Data{"code": wire.CodeInvalid})
	}
	return nil
}

// Take records a peer's request. It rejects one that could never be approved.
func (s *Receiver) Take(tx *state.Tx, from peers.Peer, asked Asked) (Connection, error) {
	c := newConnection(asked.Connect)
	t := c.Common()
	if err := s.Router.Open(tx, t, from, asked.Opening, asked.Connect.Agents); err != nil {
		return c, err
	}
	c.sealParties(tx)
	c.Separately = threads.MemoOf(asked.Message).Separately
	if c.Expires.IsZero() {
		c.Expires = tx.Now.Add(openEndedLifetime)
	}
	objection, code := "", tap.CodeInvalidRequest
	// Some libraries leave the list empty, which claims nothing false.
	if agents := asked.Connect.Agents; len(agents) > 0 && !slices.ContainsFunc(agents, func(a tap.Agent) bool { return from.Is(a.ID) }) {
		objection = "the sender is not among the request's agents"
	}
	for _, attached := range asked.attached {
		id, checks, err := s.Transactions.TakeAttached(tx, &c, from, attached)
		if err != nil {
			return c, err
		}
		c.Attached = append(c.Attached, id)
		if checks.Reason() != "" {
			objection, code = "an attached transaction breaks the constraints: "+checks.Reason(), checks.Code()
		}
	}
	var err error
	tx.As(state.ActorNode, func() {
		switch {
		case asked.Decided:
		case !tx.Now.Before(c.Expires):
			t.Lapse(tx)
			t.Send(tx, &tap.Reply{Kind: tap.KindReject, Code: tap.CodeExpired, Reason: c.Reason})
		case objection != "":
			reject(tx, &c, code, objection)
		case asked.Invitation != "":
			// Claiming the invitation now shows at once whether it was already used.
			t.Send(tx, &tap.Reply{Kind: tap.KindAddAgents, Agents: []tap.Agent{s.Agent(c.Principal.ID)}})
		default:
			err = s.Router.Await(tx, t, from)
		}
	})
	if err == nil {
		err = s.Save(tx, &c)
	}
	if err == nil && c.State.Undecided() && !asked.Decided {
		s.Consent.Opened(tx, &c)
	}
	if asked.Recovered {
		return c, err // The rest of the transcript comes before any parked reply.
	}
	for _, attached := range asked.attached {
		s.Router.CatchUp(tx, from, attached.Message.ThreadID())
	}
	s.Router.CatchUp(tx, from, c.ThreadID)
	return c, err
}
