package disputes

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/trust"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/agentd/internal/work/workflows"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/storage"
)

// Open complains to a peer about a workflow, which is blocked from now on.
func (s *Service) Open(ctx context.Context, in api.DisputeRequest) (api.Dispute, error) {
	// A peer that withholds its receipt must not prevent a dispute.
	w, err := s.Workflows.Collect(ctx, in.Workflow)
	if err != nil && fault.Of(err).Status != http.StatusBadGateway {
		return api.Dispute{}, err
	}
	c := aps.Case{Exhibits: aps.Exhibits{Receipts: w.Receipts, Tokens: w.Tokens}}
	peer, err := state.Read(ctx, s.DB, func(tx *state.Tx) (peers.Peer, error) {
		peer := peers.Lookup(tx, in.Peer)
		if peer.Plain || !workflows.Shared(tx, w.ID, peer.ID) {
			return peer, fault.Invalid("this node has no workflow %.200q with that APS peer", in.Workflow)
		}
		if id := workflows.Transaction(tx, w.ID, peer.ID); in.Envelopes && id != "" {
			c.Exhibits.Envelopes = threads.Envelopes(tx, id)
		}
		if in.Attestations {
			c.Exhibits.Attestations = trust.About(tx, peer.ID)
		}
		return peer, nil
	})
	if err != nil {
		return api.Dispute{}, err
	}
	self := s.Self.Get()
	if c.Dispute, err = aps.Sign(aps.Dispute{
		Type: aps.DocumentType(aps.TypeDispute), ID: "urn:aps:dispute:" + state.NewID(), SessionID: peer.LastSession, Workflow: w.ID,
		Claimant: self.DID, Respondent: peer.DID, Kind: in.Type, Evidence: c.Exhibits.Listed(in.Description), Timestamp: s.DB.Now(),
	}, self.Signing); err == nil {
		err = c.Verify(s.Documents(ctx))
	}
	if encoded, _ := strictjson.Marshal(c); err == nil && len(encoded) > largestCase {
		err = fmt.Errorf("the evidence is larger than the limit of %d bytes", largestCase)
	}
	if err != nil {
		return api.Dispute{}, fault.Invalid("%v", err)
	}
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.Dispute, error) {
		r := begin(tx, roleClaimant, peer.ID, c)
		r.send(tx, peer.ID, aps.TypeDispute, c)
		return r.view(), nil
	})
}

func get(tx *state.Tx, id string) (*record, error) {
	r, ok := table.Get(tx, id)
	if !ok {
		return nil, fault.NotFound("dispute", id, "dispute list")
	}
	return &r, nil
}

func (s *Service) read(ctx context.Context, id string) (*record, error) {
	return state.Read(ctx, s.DB, func(tx *state.Tx) (*record, error) { return get(tx, id) })
}

// Get returns a dispute.
func (s *Service) Get(ctx context.Context, id string) (api.Dispute, error) {
	r, err := s.read(ctx, id)
	if err != nil {
		return api.Dispute{}, err
	}
	return r.view(), nil
}

// Export returns a dispute's signed documents, which anyone can verify.
func (s *Service) Export(ctx context.Context, id string) (aps.Case, error) {
	r, err := s.read(ctx, id)
	if err != nil {
		return aps.Case{}, err
	}
	return r.Case, nil
}

// List returns a page of disputes.
func (s *Service) List(ctx context.Context, paging api.Paging) (api.Page[api.Dispute], error) {
	return state.Read(ctx, s.DB, func(tx *state.Tx) (api.Page[api.Dispute], error) {
		return state.List(tx, table, storage.Range{Reverse: true}, paging, func(_ string, r record) (api.Dispute, bool) { return r.view(), true })
	})
}

// Propose offers the other party terms.
func (s *Service) Propose(ctx context.Context, id string, in api.Proposal) (api.Dispute, error) {
	return s.answer(ctx, id, func(*record) aps.Resolution { return aps.Resolution{Terms: in.Terms} })
}

// Accept ends a dispute on the other party's latest terms.
func (s *Service) Accept(ctx context.Context, id string) (api.Dispute, error) {
	return s.answer(ctx, id, func(r *record) aps.Resolution {
		for _, proposal := range slices.Backward(r.Case.Resolutions) {
			if !s.Self.Get().Is(proposal.Claims.From) {
				return aps.Resolution{Accepts: proposal.Hash()}
			}
		}
		return aps.Resolution{Accepts: "none"}
	})
}

func (s *Service) answer(ctx context.Context, id string, content func(*record) aps.Resolution) (api.Dispute, error) {
	r, err := s.read(ctx, id)
	if err != nil {
		return api.Dispute{}, err
	}
	self, resolution := s.Self.Get(), content(r)
	resolution.Type, resolution.Dispute, resolution.From, resolution.Timestamp = aps.DocumentType(aps.TypeResolution), r.Case.Dispute.Hash(), self.DID, s.DB.Now()
	signed, err := aps.Sign(resolution, self.Signing)
	if err != nil {
		return api.Dispute{}, fault.Invalid("%v", err)
	}
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.Dispute, error) {
		r, err := get(tx, id)
		if err != nil {
			return api.Dispute{}, err
		}
		if !r.resolve(tx, signed, func(from string) bool { return !self.Is(from) }) {
			return api.Dispute{}, fault.Conflict("only a party to an open dispute can propose terms, up to %d times, or accept terms that the other proposed", mostProposals)
		}
		r.send(tx, r.PeerID, aps.TypeResolution, signed)
		return r.view(), nil
	})
}

// Decide rules, as the arbiter, and sends the signed outcome to both parties.
func (s *Service) Decide(ctx context.Context, id string, in api.Ruling) (api.Dispute, error) {
	r, err := s.read(ctx, id)
	if err != nil {
		return api.Dispute{}, err
	}
	self := s.Self.Get()
	outcome := aps.Outcome{
		Type: aps.DocumentType(aps.TypeOutcome), Dispute: r.Case.Dispute.Hash(), Arbiter: self.DID, Against: in.Against, Reasons: in.Reasons, Timestamp: s.DB.Now(),
	}
	signed, err := aps.Sign(outcome, self.Signing)
	if err = cmp.Or(outcome.Fits(r.Case.Dispute), err); err != nil {
		return api.Dispute{}, fault.Invalid("%v", err)
	}
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.Dispute, error) {
		r, err := get(tx, id)
		if err != nil {
			return api.Dispute{}, err
		}
		if r.Role != roleArbiter || r.ended() {
			return api.Dispute{}, fault.Conflict("only the arbiter can decide a dispute, and only once")
		}
		for _, party := range []string{r.Case.Dispute.Claims.Claimant, r.Case.Dispute.Claims.Respondent} {
			r.send(tx, peers.Ensure(tx, party).ID, aps.TypeOutcome, signed)
		}
		s.rule(tx, r, signed)
		return r.view(), nil
	})
}
