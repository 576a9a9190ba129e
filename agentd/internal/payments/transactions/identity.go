package transactions

import (
	"context"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/protocols/tap"
)

// Identity returns a transaction's identity data, and logs that it was read.
func (s *Service) Identity(ctx context.Context, id string) (api.TransactionIdentity, error) {
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.TransactionIdentity, error) {
		r, err := threads.Get(tx, threads.Transaction, table, id)
		if err != nil {
			return api.TransactionIdentity{}, err
		}
		view := api.TransactionIdentity{
			Transaction: r.ID, Originator: r.partyJSON(tx, tap.Payer), Beneficiary: r.partyJSON(tx, tap.Payee),
			Received: []api.PresentedIdentity{}, Disclosed: []api.PresentedIdentity{},
		}
		if taken := r.Inner.IdentityTaken; !taken.IsZero() {
			view.KeptUntil = taken.Add(s.IdentityRetention)
		}
		for _, p := range r.presentedData(tx) {
			if p.Direction == api.PresentationMade {
				view.Disclosed = append(view.Disclosed, p)
			} else {
				view.Received = append(view.Received, p)
			}
		}
		events.Append(tx, "identity.read", r.ID, events.Data{"as": "identity"})
		return view, nil
	})
}

func (r *record) partyJSON(tx *state.Tx, side tap.Side) []byte {
	party := r.fullParty(tx, side)
	if party.ID == "" {
		return nil
	}
	encoded, err := strictjson.Marshal(party)
	tx.Check(err)
	return encoded
}

// EraseIdentity implements [threads.IdentityKeeper].
func (l *loaded) EraseIdentity(tx *state.Tx) {
	presented.Index().Clear(tx, state.Prefix(l.ID))
	l.forgetAsserters()
	for i := range l.Presentations {
		l.Presentations[i].Problem = "its data was erased at the end of the retention period"
	}
}

// forgetAsserters drops the ids that may be a party's own. The sealed data has them too.
func (r *record) forgetAsserters() {
	for i := range r.Presentations {
		r.Presentations[i].Holder, r.Presentations[i].Issuer = "", ""
	}
}
