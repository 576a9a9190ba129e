package invitations

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/trust"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/agentd/internal/payments/transactions"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/oob"
	"github.com/peeragent/agentd/protocols/tap"
)

// How long accepting waits to hear whether its claim held. An APS peer always
// says; a plain one says only if it did not.
const (
	claimPatience      = 3 * time.Second
	plainClaimPatience = 500 * time.Millisecond
)

func refused(code, format string, args ...any) error {
	return fault.New(http.StatusUnprocessableEntity, "invitation_"+code, format+"; ask for a new one", args...)
}

// Accept takes in someone else's invitation and claims it. It approves nothing.
func (s *Service) Accept(ctx context.Context, in api.Acceptance) (api.Accepted, error) {
	invitation, err := s.read(ctx, in.Invitation)
	if err != nil {
		return api.Accepted{}, err
	}
	take, err := s.verify(ctx, invitation)
	if err != nil {
		return api.Accepted{}, err
	}
	var peer peers.Peer
	ref, err := state.Write(ctx, s.DB, func(tx *state.Tx) (threads.Ref, error) {
		if peer = peers.Ensure(tx, invitation.From); in.Plain {
			if peer = peers.Change(tx, peer.ID, func(p *peers.Peer) { p.Plain = true }); peer.LastSession != "" {
				return threads.Ref{}, trust.ErrNeverPlain
			}
		}
		if trust.Blocked(tx, peer) != nil {
			return threads.Ref{}, s.Connections.Trust.Allows(tx, peer, aps.Read)
		}
		ref, err := take(tx, peer)
		if err != nil {
			return ref, err
		}
		events.Append(tx, "invitation.accepted", ref.ID, events.Data{"peer": peer.DID, "plain": strconv.FormatBool(peer.Plain)})
		return ref, nil
	})
	if refusal, ok := errors.AsType[*wire.Refusal](err); ok {
		err = fault.Conflict("%s", refusal.Detail)
	}
	if err != nil || ref.ID == "" {
		return api.Accepted{Peer: invitation.From}, err
	}
	return s.outcome(ctx, ref, peer)
}

// read turns what the operator pasted into an invitation.
func (s *Service) read(ctx context.Context, text string) (oob.Invitation, error) {
	m, shortURL, err := oob.ParseLink(text)
	if shortURL != "" {
		if m, err = s.fetch(ctx, shortURL); err != nil {
			return oob.Invitation{}, err
		}
	}
	var invitation oob.Invitation
	if err == nil {
		invitation, err = oob.Parse(m)
	}
	switch {
	case err != nil:
		return invitation, fault.Invalid("%v", err)
	case !invitation.Expires.IsZero() && !s.DB.Now().Before(invitation.Expires):
		return invitation, refused("expired", "the invitation expired at %s", invitation.Expires.Format(time.RFC3339))
	case s.Self.Get().Is(invitation.From):
		return invitation, fault.Invalid("this node made the invitation; accept it on the other party's node")
	}
	return invitation, s.Connections.Trust.CheckDID(ctx, invitation.From)
}

// A taker records an invitation's request, and returns its thread.
type taker func(tx *state.Tx, from peers.Peer) (threads.Ref, error)

// verify checks an invitation's request. Only the request is signed, so
// nothing outside it is believed.
func (s *Service) verify(ctx context.Context, invitation oob.Invitation) (taker, error) {
	if invitation.Request == nil && !slices.Contains([]string{oob.GoalConnect, oob.GoalTransfer, oob.GoalPayment}, invitation.GoalCode) {
		return func(tx *state.Tx, from peers.Peer) (threads.Ref, error) {
			if len(from.Endpoints) == 0 {
				peers.LearnEndpoint(tx, from, invitation.ServiceURL)
			}
			peers.Change(tx, from.ID, func(p *peers.Peer) { p.Invitation = invitation.ID })
			return threads.Ref{}, nil
		}, nil
	}
	take, refusal := s.verifyRequest(ctx, invitation)
	for _, alternative := range invitation.Alternatives {
		if refusal == nil {
			break
		}
		invitation.Request = alternative
		var err error
		take, err = s.verifyRequest(ctx, invitation)
		// What is wrong with a signed request says more than that another is unsigned.
		if err == nil || errors.Is(refusal, errUnsigned) {
			refusal = err
		}
	}
	return take, refusal
}

var errUnsigned = refused("unsigned", "the invitation is unsigned, so anyone could have written it")

// verifyRequest checks invitation.Request alone.
func (s *Service) verifyRequest(ctx context.Context, invitation oob.Invitation) (taker, error) {
	u, err := s.signedRequest(ctx, invitation)
	if err != nil {
		return nil, err
	}
	opening, err := threads.OpeningOf(u, nil)
	if err != nil {
		return nil, fault.Invalid("%v", err)
	}
	opening.Invitation = invitation.ID
	if u.Message.Created == 0 { // An attached request needs no date. Its evidence stays as it came.
		u.Message.Created = didcomm.TimeOf(s.DB.Now())
	}
	take, expiry, err := s.parseRequest(ctx, opening)
	if err != nil {
		return nil, fault.Invalid("the invitation's request cannot be accepted: %v", err)
	}
	if expiry.IsZero() {
		expiry.Time = u.Message.Created.Time().Add(s.MaxAge)
	}
	if u.Message.Expires != 0 && u.Message.Expires.Time().Before(expiry.Time) {
		expiry.Time = u.Message.Expires.Time()
	}
	if expiry.Passed(s.DB.Now()) {
		return nil, refused("expired", "the invitation expired at %s", expiry.Format(time.RFC3339))
	}
	return func(tx *state.Tx, from peers.Peer) (threads.Ref, error) {
		if ref, again := threads.Find(tx, from.ID, u.Message.ThreadID()); again {
			return ref, nil // Accepting again, as after a crash, shows where it stands.
		}
		return take(tx, from)
	}, nil
}

func (s *Service) signedRequest(ctx context.Context, invitation oob.Invitation) (*didcomm.Unpacked, error) {
	if invitation.Request == nil {
		return nil, refused("unsigned", "the invitation is unsigned: it carries no signed request")
	}
	u, err := s.Packer.Unpack(ctx, invitation.Request)
	switch {
	case errors.Is(err, did.ErrUnreachable) || errors.Is(err, did.ErrNotFound):
		return nil, err
	case err != nil:
		return nil, refused("altered", "the invitation was altered, or its signature is false (%v)", err)
	case u.JWS == nil:
		return nil, errUnsigned
	case !did.Same(u.Message.From, invitation.From) || goalOf(tap.KindOf(u.Message.Type)) != invitation.GoalCode:
		return nil, refused("altered", "the invitation was altered: its sender or goal is not that of the request it carries")
	case len(u.Message.To) > 0 && !slices.ContainsFunc(u.Message.To, s.Self.Get().Is):
		return nil, refused("misaddressed", "the invitation is for someone else")
	}
	return u, nil
}

func (s *Service) parseRequest(ctx context.Context, o threads.Opening) (taker, tap.Time, error) {
	o.Proof.Examined = s.Router.Examine(ctx, o.Message, false) // Whoever has an invitation can read it.
	if tap.KindOf(o.Message.Type) == tap.KindConnect {
		asked, err := s.Connections.Read(ctx, o)
		if err != nil {
			return nil, tap.Time{}, err
		}
		return func(tx *state.Tx, from peers.Peer) (threads.Ref, error) {
			c, err := s.Connections.Take(tx, from, asked)
			return threads.Ref{Kind: threads.Connection, ID: c.ID}, err
		}, asked.Connect.Expiry, nil
	}
	t, err := threads.Parse[*tap.Transaction](o.Message)
	if err != nil {
		return nil, tap.Time{}, err
	}
	return func(tx *state.Tx, from peers.Peer) (threads.Ref, error) {
		id, err := s.Transactions.Take(tx, from, o, t)
		return threads.Ref{Kind: threads.Transaction, ID: id}, err
	}, t.Expiry, nil
}

// outcome waits for the inviter's answer to the claim. If the inviter is
// away, the request stands and the claim stays queued.
func (s *Service) outcome(ctx context.Context, ref threads.Ref, peer peers.Peer) (api.Accepted, error) {
	patience := claimPatience
	if peer.Plain {
		patience = plainClaimPatience
	}
	var thread api.Thread
	accepted, err := state.Await(ctx, s.DB, threads.Topic(ref.ID), patience, func(tx *state.Tx) (api.Accepted, bool, error) {
		accepted := api.Accepted{Peer: peer.DID}
		record, _ := ref.Peek(tx)
		thread = *record.Thread
		if ref.Kind == threads.Connection {
			c, _ := connections.Peek(tx, ref.ID)
			accepted.Connection = new(connections.View(tx, c))
		} else if t, err := transactions.Lookup(tx, ref.ID); err == nil {
			accepted.Transaction = &t
		}
		return accepted, record.Received > 1 || !thread.State.Undecided(), nil
	})
	switch {
	case err != nil:
	case thread.State == tap.Cancelled && strings.HasPrefix(thread.Reason, "the invitation "):
		err = refused("closed", "%s", thread.Reason)
	case thread.State == tap.Rejected && !slices.ContainsFunc(thread.History, func(s api.Step) bool { return s.What == string(tap.KindAddAgents) }):
		err = fault.Invalid("the invitation's request was rejected: %s", thread.Reason)
	case !thread.State.Undecided():
		err = refused("used", "the invitation was already used: it is %s %s, which is %s", ref.Kind, ref.ID, thread.State)
	}
	return accepted, err
}
