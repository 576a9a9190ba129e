package capabilities

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/inbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/trust"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/storage"
)

// keptFor is how long a token is still listed after its time limit.
const keptFor = 90 * 24 * time.Hour

const (
	chains state.Temporary[aps.Chain] = "tokens"       // the leaf's id
	spent  state.Temporary[aps.Spent] = "tokens_spent" // a token's hash
)

func keep(tx *state.Tx, chain aps.Chain) {
	chains.Put(tx, chain.Leaf().ID, chain, chain.Leaf().Constraints.TimeLimit.Add(keptFor))
}

// usable fails unless a chain is sound now and no token of it is revoked.
func (s *Service) usable(tx *state.Tx, chain aps.Chain) error {
	return cmp.Or(s.unrevoked(tx, chain), chain.Check(tx.Now))
}

func (s *Service) view(tx *state.Tx, chain aps.Chain) api.Token {
	self := s.Self.Get()
	t := api.Token{Token: chain.Leaf(), Owner: chain.Root().Issuer, Held: self.Is(chain.Leaf().Subject)}
	if err := s.usable(tx, chain); err != nil {
		t.Problem = err.Error()
	}
	if self.Is(t.Owner) {
		used, _ := spent.Get(tx, chain[len(chain)-1].Hash())
		t.Spent = &used
	}
	return t
}

// Tokens returns a page of the tokens issued and held.
func (s *Service) Tokens(ctx context.Context, paging api.Paging) (api.Page[api.Token], error) {
	return state.Read(ctx, s.DB, func(tx *state.Tx) (api.Page[api.Token], error) {
		stored, err := state.ListTemporary(tx, chains, storage.Range{Reverse: true}, paging, state.AsIs)
		page := api.Page[api.Token]{Items: []api.Token{}, Next: stored.Next}
		for _, chain := range stored.Items {
			page.Items = append(page.Items, s.view(tx, chain))
		}
		return page, err
	})
}

// Issued returns the ids of the tokens that this node issued and that are still in force.
func (s *Service) Issued(tx *state.Tx) (ids []string) {
	for id, chain := range state.ScanTemporary(tx, chains, state.All()) {
		if leaf := chain.Leaf(); s.Self.Get().Is(leaf.Issuer) && tx.Now.Before(leaf.Constraints.TimeLimit) {
			ids = append(ids, id)
		}
	}
	return ids
}

func find(tx *state.Tx, id string) (aps.Chain, error) {
	chain, ok := chains.Get(tx, id)
	if !ok {
		return nil, fault.NotFound("token", id, "capability list")
	}
	return chain, nil
}

// Grant signs a token for a peer, from this node's own services or from a token it holds.
func (s *Service) Grant(ctx context.Context, in api.GrantRequest) (api.Token, error) {
	var parent aps.Chain
	var subject peers.Peer
	claims, err := state.Read(ctx, s.DB, func(tx *state.Tx) (claims aps.Token, err error) {
		if subject, _ = peers.Find(tx, in.Subject); subject.ID == "" || subject.Plain {
			return claims, fault.Invalid("%.200q is not a known APS peer; run `agentd peer trust DID --for delegate`", in.Subject)
		}
		if in.Parent != "" {
			if parent, err = find(tx, in.Parent); err != nil {
				return claims, err
			}
		}
		return s.draft(tx, in, subject, parent)
	})
	if err = cmp.Or(err, s.Confirm(ctx, subject, aps.Delegate)); err != nil {
		return api.Token{}, err
	}
	// A token is signed as the DID that its parent names, which may be an earlier one.
	signed, err := aps.Sign(claims, s.Self.Get().SigningAs(claims.Issuer))
	if err != nil {
		return api.Token{}, fault.Invalid("%v", err)
	}
	chain := append(slices.Clip(parent), signed)
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.Token, error) {
		subject, _ := peers.Peek(tx, subject.ID)
		if err := cmp.Or(s.Allows(tx, subject, aps.Delegate), s.usable(tx, chain)); err != nil {
			return api.Token{}, err
		}
		keep(tx, chain)
		outbox.Open(tx, subject.ID, aps.Delegate, outbox.New(tx, aps.TypeGrant, aps.Grant{Chain: chain}))
		events.Append(tx, "token.granted", claims.ID, events.Data{"subject": claims.Subject, "capabilities": fmt.Sprint(claims.Capabilities)})
		return s.view(tx, chain), nil
	})
}

func (s *Service) draft(tx *state.Tx, in api.GrantRequest, subject peers.Peer, parent aps.Chain) (aps.Token, error) {
	issuer, c := s.Self.DID(), aps.Constraints{TimeLimit: tx.Now.Add(cmp.Or(in.ExpiresIn.Duration, 24*time.Hour))}
	if parent != nil {
		from := parent.Leaf()
		if !s.Self.Get().Is(from.Subject) {
			return aps.Token{}, aps.CapabilityDenied.Errorf("this node does not hold the token %s", from.ID)
		}
		if issuer, c = from.Subject, from.Constraints; in.ExpiresIn.Duration != 0 {
			c.TimeLimit = tx.Now.Add(in.ExpiresIn.Duration)
		}
		if in.Capabilities == nil {
			in.Capabilities = from.Capabilities
		}
	}
	for _, capability := range in.Capabilities {
		if _, has := serviceFor(tx, capability); parent == nil && !has {
			return aps.Token{}, aps.CapabilityDenied.Errorf("this node does not have %s itself; run `agentd capability serve %[1]s URL`", capability)
		}
	}
	c.MaxInvocations, c.Cost.MaxTokens, c.Redelegation = cmp.Or(in.MaxInvocations, c.MaxInvocations), cmp.Or(in.MaxTokens, c.Cost.MaxTokens), in.Redelegation
	if !in.MaxCost.IsZero() {
		c.Cost.MaxCurrency = in.MaxCost
	}
	switch session, live := subject.LiveSession(s.Self.DID(), tx.Now); {
	case in.Session && (in.Workflow != "" || !live):
		return aps.Token{}, fault.Conflict("a token for one session needs a live session, and names no workflow; `agentd peer ping` makes one")
	case in.Session:
		c.Scope, c.ScopeID, c.TimeLimit = aps.ScopeSession, session.ID, slices.MinFunc([]time.Time{c.TimeLimit, session.Expires}, time.Time.Compare)
	case in.Workflow != "":
		c.Scope, c.ScopeID = aps.ScopeWorkflow, in.Workflow
	}
	token := aps.NewToken(state.NewID(), issuer, subject.DID, in.Capabilities, c, parent, tx.Now)
	if parent == nil && in.Redelegation {
		token.Endpoints = s.Self.Endpoints
	}
	return token, nil
}

// verifiedAt checks the form and the signatures of a chain from a peer, as of a given time.
func (s *Service) verifiedAt(ctx context.Context, chain aps.Chain, at time.Time) error {
	if err := chain.Check(at); err != nil {
		return err
	}
	for _, token := range chain {
		if err := trust.Verify(ctx, s.Resolver, token); errors.Is(err, did.ErrUnreachable) {
			return err
		} else if err != nil {
			return aps.CapabilityDenied.Errorf("the token %s: %v", token.Claims.ID, err)
		}
	}
	return nil
}

func (s *Service) prepareGrant(ctx context.Context, in *wire.Inbound) (inbox.Apply, error) {
	var grant aps.Grant
	if err := in.Message.DecodeBody(&grant); err != nil {
		return nil, wire.Invalid(err)
	}
	return func(tx *state.Tx, from peers.Peer) error {
		leaf := grant.Chain.Leaf()
		if _, taken := chains.Get(tx, leaf.ID); taken || !from.Is(leaf.Issuer) || !s.Self.Get().Is(leaf.Subject) {
			return aps.CapabilityDenied.Errorf("a grant is a new token from its sender to this node")
		}
		keep(tx, grant.Chain)
		events.Append(tx, "token.received", leaf.ID, events.Data{"issuer": leaf.Issuer})
		return nil
	}, s.verifiedAt(ctx, grant.Chain, s.DB.Now())
}
