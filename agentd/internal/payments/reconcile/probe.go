package reconcile

import (
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
)

// A probe asks a peer about the threads that its replies name and this node does
// not know. Most often the request was refused or is on its way, and that is all.
const probes state.Temporary[probeRecord] = "reconcile_probes" // peer id

type probeRecord struct {
	// Thread is that of the request, until it is answered.
	Thread string    `json:"thread,omitempty"`
	Asked  time.Time `json:"asked"`
}

// probe asks now, or as soon as the last probe is [startEvery] old.
func probe(tx *state.Tx, peerID string) {
	unknown := threads.Unknown(tx, peerID)
	if len(unknown) == 0 {
		return
	}
	if last, ok := probes.Get(tx, peerID); ok && tx.Now.Sub(last.Asked) < startEvery {
		threads.TimerReconcile.Set(tx, peerID, last.Asked.Add(startEvery))
		return
	}
	p := probeRecord{state.NewID(), tx.Now}
	probes.Put(tx, peerID, p, tx.Now.Add(time.Hour))
	send(tx, peerID, typeRequest, p.Thread, request{Threads: unknown})
}

func probing(tx *state.Tx, peerID, thread string) bool {
	p, _ := probes.Get(tx, peerID)
	return p.Thread == thread
}

// takeProbe starts a whole reconciliation if the peer does have a thread that this node lacks.
func (s *Service) takeProbe(tx *state.Tx, from peers.Peer, stories []story) {
	p, _ := probes.Get(tx, from.ID)
	probes.Put(tx, from.ID, probeRecord{Asked: p.Asked}, p.Asked.Add(startEvery))
	lost := false
	for _, told := range stories {
		if _, known := threads.Find(tx, from.ID, told.thread); known || told.request == nil {
			continue
		}
		lost = lost || !told.request.Own || told.ownRequest(from)
		if s.forgot(tx, from, told) {
			hold(tx, from)
		}
	}
	if r, _ := runs.Get(tx, from.ID); lost && r.State != api.Reconciling {
		s.start(tx, from, request{})
	}
}
