package capabilities

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/inbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/trust"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/agentd/internal/work/workflows"
	"github.com/peeragent/agentd/protocols/aps"
)

const (
	topicJobs = "jobs"
	// mostJobs bounds the calls of one peer that wait for their service.
	mostJobs = 256
)

const (
	jobs      state.Table[job] = "invocation_jobs"
	jobCounts state.Counter    = "invocation_job_counts" // peer id
)

// A job is a peer's call that was admitted and counted, and is not answered yet.
type job struct {
	ID         string         `json:"id"`
	PeerID     string         `json:"peer_id"`
	Caller     string         `json:"caller"`
	Thread     string         `json:"thread"`
	Invocation aps.Invocation `json:"invocation"`
	Service    api.Service    `json:"service"`
	Reserved   aps.Spent      `json:"reserved"`
	Admitted   time.Time      `json:"admitted"`
}

func (s *Service) prepareCall(ctx context.Context, in *wire.Inbound) (inbox.Apply, error) {
	var v aps.Invocation
	err := in.Message.DecodeBody(&v)
	if err == nil {
		err = checkInvocation(v)
	}
	if err != nil {
		return nil, wire.Invalid(err)
	}
	for _, parent := range v.Parents {
		if err := trust.Verify(ctx, s.Resolver, parent); err != nil {
			return nil, wire.Invalid(err)
		}
	}
	return func(tx *state.Tx, from peers.Peer) error {
		service, err := s.authorize(tx, from, v)
		if err != nil {
			return err
		}
		if jobCounts.Add(tx, from.ID, 1) > mostJobs {
			return wire.Refuse(aps.RateLimited, "%d of the sender's calls are still running", mostJobs).For(time.Second)
		}
		j := job{ID: state.NewID(), PeerID: from.ID, Caller: v.Chain.Leaf().Subject, Thread: in.Message.ThreadID(), Invocation: v, Service: service, Admitted: tx.Now}
		if j.Reserved, err = reserve(tx, v.Chain, service); err != nil {
			return err
		}
		jobs.Put(tx, j.ID, j)
		workflows.Join(tx, v.Workflow, from.ID)
		tx.Notify(topicJobs)
		return nil
	}, s.verifiedAt(ctx, v.Chain, s.DB.Now())
}

// authorize checks the whole chain, and this node's own right, for one use.
func (s *Service) authorize(tx *state.Tx, from peers.Peer, v aps.Invocation) (api.Service, error) {
	service, served := serviceFor(tx, v.Capability)
	if err := cmp.Or(s.usable(tx, v.Chain), v.Chain.Permits(v.Capability, v.Workflow, tx.Now)); err != nil {
		return service, err
	}
	root := v.Chain.Root()
	holder, _ := peers.Find(tx, root.Subject)
	switch {
	case !s.Self.Get().Is(root.Issuer) || !from.Is(v.Chain.Leaf().Subject):
		return service, aps.CapabilityDenied.Errorf("the chain does not lead from this node to the sender")
	case !served:
		return service, aps.CapabilityDenied.Errorf("this node no longer has %s", v.Capability)
	case !s.holdersTrusted(tx, v.Chain):
		return service, aps.CapabilityDenied.Errorf("a holder in the chain is no longer trusted with delegated capabilities")
	case root.Constraints.Scope == aps.ScopeSession && !slices.ContainsFunc(holder.Sessions, func(s peers.Session) bool { return s.ID == root.Constraints.ScopeID }):
		return service, aps.CapabilityDenied.Errorf("the session of the token %s has ended", root.ID)
	}
	return service, workflows.Disputed(tx, v.Workflow, "")
}

// holdersTrusted reports whether every subject in a chain may hold a delegated
// capability. One that this node has never assessed stands on its issuer's word.
func (s *Service) holdersTrusted(tx *state.Tx, chain aps.Chain) bool {
	for i, token := range chain {
		holder := peers.Lookup(tx, token.Claims.Subject)
		judged := i == 0 || trust.Assessed(tx, holder.ID)
		lacking := s.Standing(tx, holder.ID).Lacks(s.Thresholds.Of(aps.Delegate)) != nil
		if trust.Blocked(tx, holder) != nil || (judged && lacking) {
			return false
		}
	}
	return true
}

// reserve counts a call against every token of its chain, at the most it can consume.
func reserve(tx *state.Tx, chain aps.Chain, service api.Service) (aps.Spent, error) {
	call := aps.Spent{Invocations: 1, Tokens: service.MaxTokens, Cost: service.Price.Amount.Decimal}
	for _, token := range chain {
		if limit := token.Claims.Constraints.Cost.MaxTokens; limit != 0 && service.MaxTokens == 0 {
			used, _ := spent.Get(tx, token.Hash())
			call.Tokens = max(1, min(cmp.Or(call.Tokens, limit), limit-used.Tokens))
		}
	}
	for i, total := range count(tx, chain, call) {
		if err := chain[i].Claims.Allows(total, service.Price.Currency); err != nil {
			return call, err
		}
	}
	return call, nil
}

// count adds to what each token of a chain has spent, and returns the totals.
func count(tx *state.Tx, chain aps.Chain, more aps.Spent) (totals []aps.Spent) {
	for _, token := range chain {
		used, _ := spent.Get(tx, token.Hash())
		totals = append(totals, used.Plus(more))
		spent.Put(tx, token.Hash(), used.Plus(more), token.Claims.Constraints.TimeLimit.Add(keptFor))
	}
	return totals
}
