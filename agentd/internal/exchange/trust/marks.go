package trust

import (
	"context"
	"fmt"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/protocols/aps"
)

// marks are local history: what this node holds against a peer's score.
const marks state.Temporary[mark] = "reputation_marks" // peer id|cause

type mark struct {
	Penalty float64 `json:"penalty"`
	Why     string  `json:"why"`
}

// isReport tells an abuse report, which is one peer's word, from a ruling.
func (m mark) isReport() bool { return m.Penalty == reportPenalty }

// Penalize lowers a peer's reputation for a year. A cause counts once.
func (r *Registry) Penalize(tx *state.Tx, peerID, cause string, penalty float64, why string) {
	marks.Put(tx, state.Key(peerID, state.Hash(cause)), mark{penalty, why}, tx.Now.AddDate(1, 0, 0))
	r.Reassess(tx, peerID)
}

// lessMarks lowers a standing by the marks against a peer. own is the
// operator's own record, if there is one, which reports alone do not lower.
func lessMarks(tx *state.Tx, peerID string, standing aps.Standing, own *aps.Standing, note func(signal string)) aps.Standing {
	var reported, ruled float64
	for _, m := range state.ScanTemporary(tx, marks, state.Prefix(peerID)) {
		if m.isReport() {
			reported += m.Penalty
		} else {
			ruled += m.Penalty
		}
		if note != nil {
			note(fmt.Sprintf("local history lowers the reputation by %.2g: %s", m.Penalty, m.Why))
		}
	}
	if standing.Reputation == nil {
		return standing
	}
	unreported := *standing.Reputation - ruled
	score := unreported - reported
	if own != nil && reported > 0 {
		floor := lowestReputation
		if own.Reputation != nil {
			floor = max(floor, *own.Reputation-ruled)
		}
		score = max(score, min(floor, unreported))
		if note != nil {
			note("reports do not lower the reputation below the operator's own record")
		}
	}
	standing.Reputation = new(max(0, rounded(score)))
	return standing
}

func marksOf(tx *state.Tx, peer peers.Peer) api.Marks {
	view := api.Marks{Peer: peer.DID, Marks: []api.Mark{}}
	for key, m := range state.ScanTemporary(tx, marks, state.Prefix(peer.ID)) {
		view.Marks = append(view.Marks, api.Mark{ID: strings.TrimPrefix(key, peer.ID+"|"), Penalty: m.Penalty, Why: m.Why})
	}
	return view
}

// Marks returns what this node holds against a peer's reputation.
func (s Peers) Marks(ctx context.Context, peerDID string) (api.Marks, error) {
	return state.Read(ctx, s.DB, func(tx *state.Tx) (api.Marks, error) {
		peer, err := find(tx, peerDID)
		return marksOf(tx, peer), err
	})
}

// ClearMarks removes one mark against a peer, or all, and returns those that are left.
func (s Peers) ClearMarks(ctx context.Context, peerDID string, in api.MarkClearance) (api.Marks, error) {
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.Marks, error) {
		peer, err := find(tx, peerDID)
		if err != nil {
			return api.Marks{}, err
		}
		cleared := 0
		for _, m := range marksOf(tx, peer).Marks {
			if in.ID == "" || in.ID == m.ID {
				marks.Delete(tx, state.Key(peer.ID, m.ID))
				cleared++
			}
		}
		if in.ID != "" && cleared == 0 {
			return api.Marks{}, fault.NotFound("mark", in.ID, "peer marks DID")
		}
		events.Append(tx, "peer.marks_cleared", peer.DID, events.Data{"count": fmt.Sprint(cleared), "mark": in.ID})
		s.Reassess(tx, peer.ID)
		return marksOf(tx, peer), nil
	})
}
