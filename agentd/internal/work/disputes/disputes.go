// Package disputes runs the conflict resolution of APS section 23.6, as a
// party or as an arbiter.
//
//	direct ──24 h──► escalated ──72 h──► adjudication
//	   └─────────────────┴───────────────────┴──► agreed by the parties, or decided by the arbiter
package disputes

import (
	"slices"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/base/timers"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/trust"
	"github.com/peeragent/agentd/agentd/internal/work/workflows"
	"github.com/peeragent/agentd/protocols/aps"
)

const (
	table  state.Table[record] = "disputes"
	byHash state.Table[string] = "disputes_by_hash"
	// open counts the disputes that each peer has brought here and that have not ended.
	open state.Counter = "disputes_open"

	// TimerStage moves a dispute to its next stage.
	TimerStage timers.Kind = "dispute"
)

const (
	roleClaimant   = "claimant"
	roleRespondent = "respondent"
	roleArbiter    = "arbiter"

	// rulingPenalty is what a lost dispute takes off a reputation.
	rulingPenalty = 0.2
	mostProposals = 32
	mostOpen      = 100
	// largestCase leaves room for a case's envelopes within the default size limit.
	largestCase = 256 << 10
)

type record struct {
	ID    string    `json:"id"`
	Role  string    `json:"role"`
	State string    `json:"state"`
	Since time.Time `json:"since"`
	// PeerID is the other party or, for an arbiter, the party that escalated.
	PeerID  string   `json:"peer_id"`
	Arbiter string   `json:"arbiter,omitempty"`
	Case    aps.Case `json:"case"`
	Refusal string   `json:"refusal,omitempty"`
}

// A Service keeps disputes.
type Service struct {
	*trust.Registry
	Workflows *workflows.Service
	// Arbiter is the DID that this node escalates to and abides by, or "".
	Arbiter string
}

func (r *record) ended() bool { return r.State == api.DisputeAgreed || r.State == api.DisputeDecided }

func (r *record) view() api.Dispute {
	d := r.Case.Dispute.Claims
	v := api.Dispute{
		ID: r.ID, Role: r.Role, State: r.State, Workflow: d.Workflow, Type: d.Kind, Claimant: d.Claimant, Respondent: d.Respondent,
		Description: d.Evidence.Description, Opened: r.Since, Arbiter: r.Arbiter, Refusal: r.Refusal,
	}
	for _, p := range r.Case.Resolutions {
		accepts := func(a aps.Signed[aps.Resolution]) bool { return a.Claims.Accepts == p.Hash() }
		if p.Claims.Terms != "" {
			v.Proposals = append(v.Proposals, api.Proposal{From: p.Claims.From, Terms: p.Claims.Terms, Accepted: slices.ContainsFunc(r.Case.Resolutions, accepts)})
		}
	}
	if o := r.Case.Outcome; !o.IsZero() {
		v.Ruling = &api.Ruling{Against: o.Claims.Against, Reasons: o.Claims.Reasons}
	}
	return v
}

// begin records a new dispute, and for a party blocks its workflow.
func begin(tx *state.Tx, role, peerID string, c aps.Case) *record {
	r := &record{ID: state.NewID(), Role: role, Since: tx.Now, PeerID: peerID, Case: c}
	byHash.Put(tx, c.Dispute.Hash(), r.ID)
	if role == roleArbiter {
		r.Since = c.Dispute.Claims.Timestamp
		r.move(tx, api.DisputeEscalated)
	} else {
		workflows.Block(tx, c.Dispute.Claims.Workflow, peerID, r.ID)
		TimerStage.Set(tx, r.ID, r.Since.Add(aps.EscalateAfter))
		r.move(tx, api.DisputeDirect)
	}
	TimerStage.Set(tx, r.ID, r.Since.Add(aps.AdjudicateAfter))
	return r
}

// move is the one place where a dispute changes state.
func (r *record) move(tx *state.Tx, to string) {
	if r.State = to; r.ended() {
		workflows.Unblock(tx, r.Case.Dispute.Claims.Workflow, r.PeerID, r.ID)
		if r.Role != roleClaimant {
			open.Add(tx, r.PeerID, -1)
		}
	}
	table.Put(tx, r.ID, *r)
	events.Append(tx, "dispute."+to, r.ID, events.Data{"role": r.Role})
}

// send queues a message in the dispute's thread. None is held by a rate, so
// they stay in order.
func (r *record) send(tx *state.Tx, peerID, messageType string, body any) {
	m := outbox.New(tx, messageType, body)
	m.Thread = r.Case.Dispute.Hash()
	outbox.Reply(tx, peerID, m)
}

// Stage is the handler of [TimerStage]. A party sends its case to its arbiter
// at each stage, so one that was configured late still gets it.
func (s *Service) Stage(tx *state.Tx, id string) {
	r, ok := table.Get(tx, id)
	next := api.DisputeEscalated
	if tx.Now.Sub(r.Since) >= aps.AdjudicateAfter {
		next = api.DisputeAdjudication
	}
	if !ok || r.ended() || r.State == next {
		return
	}
	d := r.Case.Dispute.Claims
	if r.Role != roleArbiter && s.Arbiter != "" && s.Arbiter != d.Claimant && s.Arbiter != d.Respondent {
		r.Arbiter = s.Arbiter
		r.escalate(tx, peers.Ensure(tx, s.Arbiter))
	}
	r.move(tx, next)
}

// resolve adds a proposal or an acceptance, and reports whether it fits.
func (r *record) resolve(tx *state.Tx, resolution aps.Signed[aps.Resolution], byOtherSide func(string) bool) bool {
	accepts := resolution.Claims.Accepts
	accepted := slices.ContainsFunc(r.Case.Resolutions, func(p aps.Signed[aps.Resolution]) bool {
		return p.Hash() == accepts && p.Claims.Terms != "" && byOtherSide(p.Claims.From)
	})
	if r.ended() || r.Role == roleArbiter || (!accepted && (accepts != "" || len(r.Case.Resolutions) >= mostProposals)) {
		return false
	}
	if r.Case.Resolutions = append(r.Case.Resolutions, resolution); accepted {
		r.move(tx, api.DisputeAgreed)
	} else {
		table.Put(tx, r.ID, *r)
		events.Append(tx, "dispute.proposed", r.ID, events.Data{"from": resolution.Claims.From})
	}
	return true
}

// rule records an arbiter's outcome, and holds it against the party at fault.
func (s *Service) rule(tx *state.Tx, r *record, outcome aps.Signed[aps.Outcome]) {
	r.Case.Outcome, r.Arbiter = outcome, outcome.Claims.Arbiter
	r.move(tx, api.DisputeDecided)
	if loser, known := peers.Find(tx, outcome.Claims.Against); known {
		s.Penalize(tx, loser.ID, outcome.Claims.Dispute, rulingPenalty, "the arbiter "+r.Arbiter+" ruled against it")
		if r.Role != roleArbiter { // An arbiter must still reach both parties.
			s.Block(tx, loser.ID, "an arbiter ruled against it", s.BlockFor)
		}
	}
}
