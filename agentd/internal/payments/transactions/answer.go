package transactions

import (
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/tap"
)

// answersPayment returns the id of this node's Payment that a Transfer names as its
// thread or its parent, or "". Some wallets answer a Payment that way.
func answersPayment(tx *state.Tx, from peers.Peer, m *didcomm.Message) string {
	for _, id := range []string{m.Thread, m.ParentThread} {
		if id == "" {
			continue
		}
		ref, ok := threads.Find(tx, from.ID, id)
		if !ok {
			ref, ok = threads.Find(tx, "", id)
		}
		if !ok || ref.Kind != threads.Transaction {
			continue
		}
		if r, _ := table.Get(tx, ref.ID); r.Role == api.Requester && r.Kind == tap.KindPayment {
			return id
		}
	}
	return ""
}

// answer returns the Authorize that such a Transfer amounts to.
func answer(payment string, t *tap.Transaction) *tap.Reply {
	reply := &tap.Reply{
		Kind: tap.KindAuthorize, Thread: payment, Asset: t.Asset, Amount: t.Amount, Expiry: t.Expiry,
		SettlementID: t.Paid, Agents: t.NamedAgents,
	}
	if addresses := t.Addresses(); len(addresses) > 0 {
		reply.Address = addresses[0]
	}
	return reply
}

// takeTransfer applies that answer. The Transfer's own id then leads to the thread too.
func (r *record) takeTransfer(tx *state.Tx, by speaker, h threads.Hearing) {
	t := r.Common()
	if t.Alias(tx, h.Message.ID) && h.Message.Thread == "" {
		t.ReplyThread = h.Message.ID
	}
	t.Change(h.Message, h.From.DID, &tap.Reply{Kind: tap.KindAddAgents, Agents: h.Agents}, false)
	authorize := *h.Reply
	authorize.SettlementID = ""
	r.take(tx, by, h.Message, &authorize, h.At)
	if h.SettlementID != "" {
		settle := &tap.Reply{Kind: tap.KindSettle, SettlementID: h.SettlementID, Address: h.Address, Amount: h.Amount}
		r.take(tx, by, h.Message, settle, h.At)
	}
}
