package transactions

import (
	"slices"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/protocols/tap"
)

// progress is what every agent of a transaction needs to know of it.
type progress struct {
	state       tap.State
	refund      tap.RefundState
	settlement  tap.SettlementID
	destination tap.Address
}

func (r *record) progress(now tap.State) progress {
	return progress{now, r.Inner.Facts.Refund, r.SettlementID, r.destination()}
}

// React passes on news that not every agent may have had, and does what it makes possible.
func (l *loaded) React(tx *state.Tx, h threads.Hearing) {
	if l.Role == api.ThirdAgent {
		return
	}
	now := l.progress(l.Common().Now())
	if now != l.before && !h.Kind.ChangesAgents() {
		l.relay(tx, h)
	}
	if h.Kind == tap.KindUpdateParty {
		l.relayPartyUpdate(tx, h)
	}
	// The payer may not know the custodian that gave the address.
	fromOwnAgent := h.Third && l.seats().Own == tap.Payee && l.before.destination == "" && now.destination != ""
	if fromOwnAgent && now.state == tap.Authorized && len(l.service.unmet(tx, &l.record, assenting)) == 0 {
		l.service.give(tx, &l.record, now.destination)
	}
	if len(l.Presentations) > 0 || h.Kind == tap.KindUpdateParty {
		l.service.flagLateName(tx, &l.record)
	}
	l.service.reconsider(tx, &l.record)
}

// relay restates a reply, under its own id, to those whom its sender may not know:
// the agents that this node added, and the peer if a third agent sent it. Whoever
// gets both takes one.
func (l *loaded) relay(tx *state.Tx, h threads.Hearing) {
	t, self := l.Common(), l.service.Trust.Self.Get()
	thirds := slices.DeleteFunc(t.Thirds(tx), func(third threads.Third) bool {
		return !self.Is(third.AddedBy) || third.Peer.ID == h.From.ID
	})
	if !h.Third && len(thirds) == 0 {
		return
	}
	reply := *h.Reply
	reply.Revert = tap.ReadRefund(l.statements()).Answers[h.Message.ID]
	unheeded := reply.Revert == "" && ((reply.Kind == tap.KindAuthorize && t.Now() != tap.Authorized) ||
		(reply.Kind == tap.KindSettle && t.Now() != tap.Settled && l.Role == api.Authorizer))
	if unheeded {
		return // From this node, it would pass for an authorization.
	}
	if reply.Kind == tap.KindAuthorize && reply.Revert == "" {
		reply.Address, reply.Asset, reply.Amount, reply.Value = l.destination(), l.SettlementAsset, l.Priced, tap.Money{}
	}
	if reply.Kind == tap.KindRevert {
		_, reply.By = l.Party(l.seats().Peer)
	}
	m := t.Compose(tx, &reply)
	m.ID = h.Message.ID
	for _, third := range thirds {
		t.Copy(tx, *m, third.Peer)
	}
	if h.Third && (reply.Kind != tap.KindAuthorize || reply.Revert != "") {
		t.Tell(tx, m, threads.Memo{})
	}
}
