package sessions

import (
	"context"
	"errors"

	"github.com/peeragent/agentd/agentd/internal/inbox"
	"github.com/peeragent/agentd/agentd/internal/peers"
	"github.com/peeragent/agentd/agentd/internal/state"
	"github.com/peeragent/agentd/agentd/internal/trust"
	"github.com/peeragent/agentd/agentd/internal/wire"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/protocols/aps"
)

// Route sets the routes of the messages that keep a session's trust up to date.
func (s *Service) Route(i *inbox.Inbox) {
	i.Handle(aps.TypeNegotiation, inbox.Route{APSOnly: true, Prepare: s.negotiation})
	i.Handle(aps.TypeCredentials, inbox.Route{APSOnly: true, Prepare: s.credentials})
	for _, messageType := range []string{aps.TypeTrustAccept, aps.TypeTrustReject} {
		i.Handle(messageType, inbox.Route{APSOnly: true, Prepare: inbox.Parsed(trustAnswer)})
	}
}

func (s *Service) negotiation(ctx context.Context, in *wire.Inbound) (inbox.Apply, error) {
	signed, err := aps.Parse[aps.Negotiation](in.Message.Body)
	if err == nil && !did.Same(signed.Claims.From, in.Message.From) {
		err = errors.New("from_did is not the sender")
	}
	if err == nil {
		err = trust.Verify(ctx, s.Resolver, signed)
	}
	if err != nil {
		return nil, wire.Invalid(err)
	}
	return func(tx *state.Tx, from peers.Peer) error {
		s.Trust.Answer(tx, from, in.Message, signed.Claims)
		return nil
	}, nil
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
