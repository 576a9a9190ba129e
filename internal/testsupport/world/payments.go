package world

import (
	"maps"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/protocols/tap"
)

// TxIs waits until n has a transaction in the state want, and returns it.
func (w World) TxIs(n *Node, id string, want tap.State) api.Transaction {
	w.T.Helper()
	var last api.Transaction
	Eventually(w.T, want, func() tap.State {
		last, _ = n.Transaction(w.T.Context(), id)
		return last.State
	})
	return last
}

// ConnectionIs waits until n has a connection in the state want, and returns it.
func (w World) ConnectionIs(n *Node, id string, want tap.State) api.Connection {
	w.T.Helper()
	var last api.Connection
	Eventually(w.T, want, func() tap.State {
		last, _ = n.Connection(w.T.Context(), id)
		return last.State
	})
	return last
}

// Used returns how much of a connection's first limit n counts as used.
func (w World) Used(n *Node, connection string) string {
	return Must(n.Connection(w.T.Context(), connection)).Usage[0].Used.String()
}

// Transfer returns the request to send an amount of [Asset].
func Transfer(connection string, amount tap.Amount) api.TransactionRequest {
	return api.TransactionRequest{Connection: connection, TransactionTerms: api.TransactionTerms{Asset: Asset, Amount: amount}}
}

// ConnectMessage returns p's request for a connection for [Customer].
func ConnectMessage(p *testpeer.Peer, constraints any) *didcomm.Message {
	return p.Message(tap.KindConnect.Type(), Object{
		"requester": Object{"@id": p.DID}, "principal": Object{"@id": Customer, "name": "Casa Verde"},
		"agents": []Object{{"@id": p.DID, "for": p.DID}}, "constraints": constraints,
	})
}

// TransferMessage returns p's Transfer of [Asset]. changes replace members of its body.
func TransferMessage(p *testpeer.Peer, connection, amount string, changes ...Object) *didcomm.Message {
	body := Object{"asset": Asset, "amount": amount, "originator": Object{"@id": Customer}, "agents": []Object{{"@id": p.DID, "for": Customer}}}
	for _, change := range changes {
		maps.Copy(body, change)
	}
	m := p.Message(tap.KindTransfer.Type(), body)
	m.ParentThread = connection
	return m
}

// ReplyMessage returns p's TAP message in a thread.
func ReplyMessage(p *testpeer.Peer, kind tap.Kind, thread string, body Object) *didcomm.Message {
	m := p.Message(kind.Type(), body)
	m.Thread = thread
	return m
}

// ConnectWallet returns a wallet with an approved connection to n, and the connection's thread id.
func (w World) ConnectWallet(n *Node, constraints any) (*testpeer.Peer, string) {
	p := w.Wallet(n)
	connect := ConnectMessage(p, constraints)
	Contains(w.T, p.Send(connect), "202")
	Must(n.ApproveConnection(w.T.Context(), connect.ID, api.ConnectionApproval{}))
	Must(n.SetRate(w.T.Context(), api.Rate{Asset: string(Asset), Currency: "USD", Price: "1"}))
	Contains(w.T, testpeer.Text(p.Collect()), "#Authorize")
	return p, connect.ID
}

// Invite returns an invitation of n's to a connection, made after change has edited the request.
func (w World) Invite(n *Node, change func(*api.InvitationRequest)) api.Invitation {
	request := api.InvitationRequest{Connection: &api.ConnectionTerms{For: Customer, Constraints: Limited}}
	if change != nil {
		change(&request)
	}
	return Must(n.CreateInvitation(w.T.Context(), request))
}

// Accept has n accept an invitation.
func (w World) Accept(n *Node, invitation string) (api.Accepted, error) {
	return n.AcceptInvitation(w.T.Context(), api.Acceptance{Invitation: invitation})
}
