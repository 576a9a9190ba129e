package disputes

import (
	"context"
	"fmt"

	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/inbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/agentd/internal/work/workflows"
	"github.com/peeragent/agentd/protocols/aps"
)

// Route sets the routes of disputes. They need only a session, since a dispute
// often comes with a loss of trust.
func (s *Service) Route(i *inbox.Inbox) {
	i.Handle(aps.TypeDispute, inbox.Route{APSOnly: true, Prepare: s.prepareCase(s.opened)})
	i.Handle(aps.TypeEscalation, inbox.Route{APSOnly: true, Prepare: s.prepareCase(s.escalated)})
	i.Handle(aps.TypeResolution, inbox.Route{APSOnly: true, Prepare: s.prepareResolution})
	i.Handle(aps.TypeOutcome, inbox.Route{APSOnly: true, Prepare: s.prepareOutcome})
}

var errUnknown = wire.Refuse(wire.CodeInvalid, "there is no such open dispute with the sender")

func (s *Service) prepareCase(admit func(*state.Tx, peers.Peer, aps.Dispute) (role string, err error)) func(context.Context, *wire.Inbound) (inbox.Apply, error) {
	return func(ctx context.Context, in *wire.Inbound) (inbox.Apply, error) {
		if len(in.Message.Body) > 2*largestCase {
			return nil, wire.Refuse(wire.CodeLimit, "a case is limited to %d bytes", 2*largestCase)
		}
		var c aps.Case
		err := in.Message.DecodeBody(&c)
		if c.Outcome = (aps.Signed[aps.Outcome]{}); err == nil {
			err = c.Verify(s.Documents(ctx))
		}
		if err != nil {
			return nil, wire.Invalid(fmt.Errorf("the evidence is not admissible: %w", err))
		}
		return func(tx *state.Tx, from peers.Peer) error {
			role, err := admit(tx, from, c.Dispute.Claims)
			if known, ok := find(tx, c.Dispute.Hash()); err != nil || ok {
				if err == nil && known.Role == roleArbiter && !known.Case.Outcome.IsZero() {
					known.send(tx, from.ID, aps.TypeOutcome, known.Case.Outcome)
				}
				return err
			}
			if open.Add(tx, from.ID, 1) > mostOpen {
				return wire.Refuse(wire.CodeLimit, "the limit of %d open disputes from one peer is reached", mostOpen)
			}
			if role == roleRespondent {
				c.Resolutions = nil
			}
			begin(tx, role, from.ID, c)
			return nil
		}, nil
	}
}

func (s *Service) opened(tx *state.Tx, from peers.Peer, d aps.Dispute) (string, error) {
	if !from.Is(d.Claimant) || !s.Self.Get().Is(d.Respondent) || !workflows.Shared(tx, d.Workflow, from.ID) {
		return "", wire.Refuse(wire.CodeInvalid, "the sender and this node have no such workflow together")
	}
	return roleRespondent, nil
}

func (s *Service) escalated(_ *state.Tx, from peers.Peer, d aps.Dispute) (string, error) {
	if self := s.Self.Get(); from.Stranger != "" || (!from.Is(d.Claimant) && !from.Is(d.Respondent)) || self.Is(d.Claimant) || self.Is(d.Respondent) {
		return "", wire.Refuse(aps.TrustInsufficient, "this node arbitrates only other parties' disputes, for peers that its operator added")
	}
	return roleArbiter, nil
}

func find(tx *state.Tx, hash string) (*record, bool) {
	id, _ := byHash.Get(tx, hash)
	r, ok := table.Get(tx, id)
	return &r, ok
}

func (s *Service) prepareResolution(ctx context.Context, in *wire.Inbound) (inbox.Apply, error) {
	signed, err := inbox.Document[aps.Resolution](ctx, s.Resolver, in)
	return func(tx *state.Tx, from peers.Peer) error {
		r, ok := find(tx, signed.Claims.Dispute)
		if !ok || r.PeerID != from.ID || !from.Is(signed.Claims.From) || !r.resolve(tx, signed, s.Self.Get().Is) {
			return errUnknown
		}
		return nil
	}, err
}

func (s *Service) prepareOutcome(ctx context.Context, in *wire.Inbound) (inbox.Apply, error) {
	signed, err := inbox.Document[aps.Outcome](ctx, s.Resolver, in)
	return func(tx *state.Tx, _ peers.Peer) error {
		r, ok := find(tx, signed.Claims.Dispute)
		arbiter := peers.Lookup(tx, s.Arbiter)
		switch {
		case !ok || r.Role == roleArbiter || signed.Claims.Fits(r.Case.Dispute) != nil:
			return errUnknown
		case s.Arbiter == "" || !arbiter.Is(signed.Claims.Arbiter):
			return wire.Refuse(aps.TrustInsufficient, "the outcome is not that of this node's arbiter")
		case !r.ended():
			s.rule(tx, r, signed)
		}
		return nil
	}, err
}

// Refused tells the operator that the other party or the arbiter refused a
// message of a dispute. It stays open, or a party could end it by refusing.
func (*Service) Refused(tx *state.Tx, from peers.Peer, thread, _ string, refusal *wire.Refusal) {
	r, ok := find(tx, thread)
	if !ok || r.ended() || (r.PeerID != from.ID && !from.Is(r.Arbiter)) {
		return
	}
	if r.Refusal == "" {
		events.Append(tx, "dispute.refused", r.ID, events.Data{"role": r.Role})
	}
	r.Refusal = from.DID + " answered " + refusal.Error()
	table.Put(tx, r.ID, *r)
}
