package capabilities

import (
	"context"
	"errors"
	"slices"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/inbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/trust"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/agentd/internal/work/workflows"
	"github.com/peeragent/agentd/protocols/aps"
)

// A holder can make and revoke any number of tokens. So this node keeps only
// mostRevocations below each token that it issued. With that many it refuses
// whatever is delegated from that token, since it may have missed a revocation.
const (
	mostRevocations                   = 1024
	revocationCounts state.Table[int] = "token_revocation_counts" // the hash of this node's token
)

// RevokeToken revokes a token that this node issued, and with it all that descend from it.
func (s *Service) RevokeToken(ctx context.Context, id string) (token api.Token, err error) {
	notice, err := s.signNotice(ctx, id)
	if err != nil {
		return token, err
	}
	err = s.Revoke(ctx, []string{id}, func(tx *state.Tx) error {
		s.announce(tx, notice)
		events.Append(tx, "token.revoked", id, nil)
		token = s.view(tx, notice.Chain)
		return nil
	})
	return token, err
}

// Recall tells the owners of tokens that this node issued that those are revoked.
// The caller puts the ids on the node's revocation list.
func (s *Service) Recall(ctx context.Context) error {
	ids, err := state.Read(ctx, s.DB, func(tx *state.Tx) ([]string, error) { return s.Issued(tx), nil })
	if err != nil {
		return err
	}
	notices := make([]aps.TokenRevokedNotice, len(ids))
	for i, id := range ids {
		if notices[i], err = s.signNotice(ctx, id); err != nil {
			return err
		}
	}
	return s.DB.Update(ctx, func(tx *state.Tx) error {
		for _, notice := range notices {
			s.announce(tx, notice)
		}
		return nil
	})
}

func (s *Service) signNotice(ctx context.Context, id string) (aps.TokenRevokedNotice, error) {
	chain, err := state.Read(ctx, s.DB, func(tx *state.Tx) (aps.Chain, error) { return find(tx, id) })
	if err != nil {
		return aps.TokenRevokedNotice{}, err
	}
	self, leaf := s.Self.Get(), chain[len(chain)-1]
	if !self.Is(leaf.Claims.Issuer) {
		return aps.TokenRevokedNotice{}, fault.Conflict("only its issuer can revoke a token")
	}
	signed, err := aps.Sign(aps.NewTokenRevocation(leaf, s.DB.Now()), self.SigningAs(leaf.Claims.Issuer))
	return aps.TokenRevokedNotice{Chain: chain, Revocation: signed}, err
}

// announce keeps this node's own revocation, and queues it for those who must know.
func (s *Service) announce(tx *state.Tx, notice aps.TokenRevokedNotice) {
	chain := notice.Chain
	last := len(chain) - 1
	if workflows.Revoked(tx, chain[last]) || chain.Check(tx.Now) != nil {
		return
	}
	workflows.KeepRevocation(tx, notice.Revocation)
	if last == 0 {
		return // This node is the owner.
	}
	s.tell(tx, chain.Leaf().Subject, nil, notice)
	s.tell(tx, chain.Root().Issuer, chain.Root().Endpoints, notice)
	if last > 1 {
		// The owner may not listen, or may refuse a stranger's handshake. So the
		// notice also goes up the chain, in which each issuer knows the one before.
		s.tell(tx, chain[last-1].Claims.Issuer, nil, notice)
	}
}

// tell queues a notice for a party, who is at the given endpoints unless this node knows better.
func (s *Service) tell(tx *state.Tx, party string, endpoints []string, notice aps.TokenRevokedNotice) {
	if s.Self.Get().Is(party) {
		return
	}
	peer := peers.Ensure(tx, party)
	if len(peer.Endpoints) == 0 {
		valid := slices.DeleteFunc(slices.Clone(endpoints), func(e string) bool { return !peers.ValidEndpoint(e) })
		peers.Change(tx, peer.ID, func(p *peers.Peer) { p.Endpoints = valid })
	}
	outbox.Reply(tx, peer.ID, outbox.New(tx, aps.TypeTokenRevoked, notice))
}

// prepareRevoked takes a notice from anyone, since it stands on its signatures.
func (s *Service) prepareRevoked(ctx context.Context, in *wire.Inbound) (inbox.Apply, error) {
	const longest = 128 << 10
	if len(in.Message.Body) > longest {
		return nil, wire.Refuse(wire.CodeLimit, "the notice is larger than the limit of %d bytes", longest)
	}
	var notice aps.TokenRevokedNotice
	if err := in.Message.DecodeBody(&notice); err != nil {
		return nil, wire.Invalid(err)
	}
	chain, claims := notice.Chain, notice.Revocation.Claims
	if err := chain.Check(claims.Revoked); err != nil {
		return nil, err
	}
	leaf := chain[len(chain)-1]
	if !claims.Revokes(leaf) {
		return nil, wire.Invalid(errors.New("the revocation is not by the issuer of the chain's last token, or not of that token"))
	}
	self := s.Self.Get()
	own := slices.IndexFunc(chain, func(t aps.Signed[aps.Token]) bool { return self.Is(t.Claims.Issuer) })
	if own < 0 && !self.Is(leaf.Claims.Subject) {
		return nil, aps.CapabilityDenied.Errorf("this node has no part in the chain")
	}
	if err := s.verifiedAt(ctx, chain, claims.Revoked); err != nil {
		return nil, err
	}
	if err := trust.Verify(ctx, s.Resolver, notice.Revocation); err != nil {
		return nil, wire.Invalid(err)
	}
	return func(tx *state.Tx, _ peers.Peer) error {
		s.takeNotice(tx, notice, own)
		return nil
	}, nil
}

// takeNotice keeps a verified notice. own is the place in its chain of the
// first token that this node issued, or -1.
func (s *Service) takeNotice(tx *state.Tx, notice aps.TokenRevokedNotice, own int) {
	chain := notice.Chain
	leaf := chain[len(chain)-1]
	if workflows.Revoked(tx, leaf) {
		return
	}
	if own < 0 {
		if held, ok := chains.Get(tx, leaf.Claims.ID); !ok || held[len(held)-1].Hash() != leaf.Hash() {
			return
		}
	} else {
		count, _ := revocationCounts.Get(tx, chain[own].Hash())
		if count == mostRevocations {
			return
		}
		revocationCounts.Put(tx, chain[own].Hash(), count+1)
	}
	workflows.KeepRevocation(tx, notice.Revocation)
	events.Append(tx, "token.revoked", leaf.Claims.ID, events.Data{"issuer": leaf.Claims.Issuer})
	if own > 0 {
		s.tell(tx, chain[own-1].Claims.Issuer, nil, notice)
	}
}

// unrevoked fails if a token of a chain is revoked, or may be.
func (s *Service) unrevoked(tx *state.Tx, chain aps.Chain) error {
	for i, token := range chain {
		id := token.Claims.ID
		if s.Revoked(tx, token.Claims.Issuer, id) || workflows.Revoked(tx, token) {
			return aps.TokenRevoked.Errorf("the token %s is revoked", id)
		}
		if count, _ := revocationCounts.Get(tx, token.Hash()); count == mostRevocations && i < len(chain)-1 {
			return aps.TokenRevoked.Errorf("%d tokens delegated from %s are revoked, which ends all the others", count, id)
		}
	}
	return nil
}
