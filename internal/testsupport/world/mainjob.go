package world

import (
	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// MainJob plays the whole story. The nodes learn each other's address from the invitation alone.
func (w World) MainJob(a, b *Node) {
	t, ctx := w.T, w.T.Context()
	for n, other := range map[*Node]*Node{a: b, b: a} {
		Must(n.TrustPeer(ctx, other.DID, aps.Transact))
		Must(n.LimitPeer(ctx, other.DID, map[aps.Class]int{aps.Transact: 600}))
	}
	invitation := Must(a.CreateInvitation(ctx, api.InvitationRequest{Connection: &api.ConnectionTerms{For: Customer, Constraints: Limited}}))
	asked := Must(b.AcceptInvitation(ctx, api.Acceptance{Invitation: invitation.ShortURL})).Connection
	Equal(t, asked.Peer+" "+string(asked.State)+" "+asked.Principal.ID, a.DID+" requested "+Customer)
	Equal(t, asked.Constraints.Limits, Limited.Limits)
	Must(b.ApproveConnection(ctx, asked.ID, api.ConnectionApproval{}))
	Must(b.SetRate(ctx, api.Rate{Asset: string(Asset), Currency: "USD", Price: "1"}))
	w.ConnectionIs(a, invitation.Connection, tap.Authorized)

	pair := &agentdtest.Pair{Network: w.Network, A: a, B: b, Connection: invitation.Connection}
	first := pair.Transfer("100")
	Equal(t, first.State, tap.Authorized)
	Equal(t, pair.Transfer("100").State, tap.Authorized)
	for reason, terms := range map[string]api.TransactionTerms{
		"100 USD would exceed the daily limit of 250 USD (200 used, 50 left)": {Asset: Asset, Amount: "100"},
		"101 USD is over the per-transaction limit of 100 USD":                {Asset: Asset, Amount: "101"},
		"the purpose SALA is not allowed; this connection allows SUPP":        {Asset: Asset, Amount: "1", Purpose: "SALA"},
		"the originator is not the connection's principal":                    {Asset: Asset, Amount: "1", Originator: "did:example:other"},
	} {
		rejected := pair.Send(terms)
		Equal(t, string(rejected.State)+": "+rejected.Reason, "rejected: "+reason)
	}
	Must(a.SettleTransaction(ctx, first.ID, api.Settlement{SettlementID: Settlement}))
	Equal(t, w.TxIs(b, first.ID, tap.Settled).SettlementID, Settlement)
	Equal(t, w.Used(b, asked.ID)+" "+w.Used(a, asked.ID), "200 200")

	Must(b.CancelConnection(ctx, asked.ID, "closed"))
	Equal(t, w.ConnectionIs(a, asked.ID, tap.Cancelled).Reason, "closed")
	Contains(t, Err(a.SendTransaction(ctx, Transfer(asked.ID, "1"), 0)), "the connection is cancelled")
	w.Quiet(a, b)
}
