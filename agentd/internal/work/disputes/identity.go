package disputes

import (
	"context"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// This node exhibits no identity data, but the other party's case may.

// Confidential implements [state.Confidential].
func (r record) Confidential([]byte) bool { return r.carriesIdentity() }

func (r record) carriesIdentity() bool {
	encoded, err := strictjson.Marshal(r.Case.Exhibits.Envelopes)
	return err != nil || tap.CarriesIdentity(encoded)
}

// escalate sends the case to the arbiter, unless that would disclose identity data without leave.
func (r *record) escalate(tx *state.Tx, arbiter peers.Peer) {
	if r.carriesIdentity() && !arbiter.SharesIdentity() {
		r.Refusal = "the case holds identity data, so it goes only to an arbiter with --share-identity"
		return
	}
	r.send(tx, arbiter.ID, aps.TypeEscalation, r.Case)
}

// EraseIdentity drops the exhibited messages of the cases with identity data that were opened before a time.
func (s *Service) EraseIdentity(ctx context.Context, before time.Time) error {
	due := func(_ *state.Tx, _ string, r record) bool { return r.Since.Before(before) && r.carriesIdentity() }
	return state.Walk(ctx, s.DB, table, due, func(tx *state.Tx, id string, r record) {
		r.Case.Exhibits.Envelopes = nil
		table.Put(tx, id, r)
		events.Append(tx, "identity.erased", id, nil)
	})
}
