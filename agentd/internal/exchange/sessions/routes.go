package sessions

import (
	"context"
	"strings"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/inbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/trust"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/protocols/aps"
)

// Route sets the routes of the messages that keep a session's trust up to date.
func (s *Service) Route(i *inbox.Inbox) {
	i.Handle(aps.TypeNegotiation, inbox.Route{APSOnly: true, Prepare: s.negotiation})
	i.Handle(aps.TypeCredentials, inbox.Route{APSOnly: true, Prepare: s.credentials})
	i.Handle(aps.TypeAbuseReport, inbox.Route{Class: aps.Read, APSOnly: true, Prepare: s.abuseReport})
	for _, messageType := range []string{aps.TypeTrustAccept, aps.TypeTrustReject} {
		i.Handle(messageType, inbox.Route{APSOnly: true, Prepare: inbox.Parsed(trustAnswer)})
	}
}

func (s *Service) negotiation(ctx context.Context, in *wire.Inbound) (inbox.Apply, error) {
	signed, err := inbox.Document[aps.Negotiation](ctx, s.Resolver, in)
	return func(tx *state.Tx, from peers.Peer) error {
		if !from.Is(signed.Claims.From) {
			return inbox.ErrNotTheSenders
		}
		s.Trust.Answer(tx, from, in.Message, signed.Claims)
		return nil
	}, err
}

func (s *Service) abuseReport(ctx context.Context, in *wire.Inbound) (inbox.Apply, error) {
	signed, err := inbox.Document[aps.AbuseReport](ctx, s.Resolver, in)
	return func(tx *state.Tx, from peers.Peer) error {
		if !from.Is(signed.Claims.Reporter) {
			return inbox.ErrNotTheSenders
		}
		// Only this node's assessment matters: a reporter need not trust its issuer as a peer.
		if lacks := s.Trust.Standing(tx, from.ID).Lacks(s.Trust.Thresholds.Of(aps.Invoke)); lacks != nil {
			return aps.TrustInsufficient.Errorf("a reporter needs %s", strings.Join(lacks, ", "))
		}
		s.Trust.TakeReport(tx, from.ID, signed)
		return nil
	}, err
}

func trustAnswer(tx *state.Tx, from peers.Peer, _ *wire.Inbound, answer aps.TrustAnswer) error {
	if err := answer.Offer.Validate(); err != nil {
		return wire.Invalid(err)
	}
	trust.Answered(tx, from, answer)
	return nil
}

func (s *Service) credentials(ctx context.Context, in *wire.Inbound) (inbox.Apply, error) {
	var shown aps.Credentials
	if err := in.Message.DecodeBody(&shown); err != nil {
		return nil, wire.Invalid(err)
	}
	verified, err := s.Trust.Check(ctx, in.Message.From, shown)
	return func(tx *state.Tx, _ peers.Peer) error {
		s.Trust.Take(tx, verified)
		return nil
	}, err
}
