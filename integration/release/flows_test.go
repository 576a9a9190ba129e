package release

import (
	"fmt"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/protocols/tap"
)

const (
	supplier      = "did:example:supplier"
	payeeAddress  = "eip155:1:0x1234a96D359eC26a11e2C2b3d8f8B8942d5Bfcdb"
	refundAddress = "eip155:1:0x9999a96D359eC26a11e2C2b3d8f8B8942d5Bfcdb"
	refundID      = "eip155:1:tx/0xbac4"
)

func (n node) transaction(id string) api.Transaction { return Must(n.Transaction(n.t.Context(), id)) }

// meet lets the two learn each other's address, by a connection that is then left unused.
func (p pair) meet() { p.connect() }

// ask sends a Transfer with no connection, and returns its id once the authorizer has it.
func (p pair) ask() string {
	id := p.requester.must("tx", "send", "--peer", p.authorizer.DID, "--asset", asset, "--amount", "10",
		"--originator", customer, "--beneficiary", supplier, "--field", "id")
	p.agree("tx", id, "pending")
	return id
}

// paid returns a Transfer with no connection that the requester has paid, at the authorizer's address.
func (p pair) paid() string {
	id := p.ask()
	p.authorizer.must("tx", "approve", id, "--address", payeeAddress)
	p.agree("tx", id, "authorized")
	p.requester.must("tx", "settle", id, "--settlement-id", settlementID)
	p.agree("tx", id, "settled")
	return id
}

// reverted returns such a Transfer, for whose refund one of the two has asked.
func (p pair) reverted(asker node) string {
	id := p.paid()
	asker.must("tx", "revert", id, "--address", refundAddress, "--reason", "a mistake")
	p.agree("tx", id, "reverted")
	return id
}

// nothingRefused waits until all is delivered, and checks that neither node turned a message of these threads away.
func (p pair) nothingRefused(ids ...string) {
	t := p.requester.t
	t.Helper()
	p.drain()
	for _, n := range p.nodes() {
		Equal(t, n.must("outbox", "list", "--dead", "--json"), "[]")
		for _, id := range ids {
			for _, step := range n.transaction(id).History {
				if step.What == "Refused" {
					t.Errorf("a message of %s was refused: %+v", id, step)
				}
			}
		}
	}
}

// settledUnasked has a plain peer report that it paid its own Transfer, and then a Payment of n's, with no Authorize.
func settledUnasked(n node) (transfer, payment string) {
	wallet := testpeer.New(n.t, n.DID, n.Endpoint, time.Now)
	n.must("peer", "add", wallet.DID, "--plain")
	request := wallet.Message(tap.KindTransfer.Type(), testpeer.Object{
		"asset": asset, "amount": "10", "originator": testpeer.Object{"@id": customer},
		"agents": []testpeer.Object{{"@id": wallet.DID, "for": customer}},
	})
	Contains(n.t, wallet.Send(request), "202")
	payment = n.must("tx", "send", "--peer", wallet.DID, "--payment", "--asset", asset, "--amount", "10", "--field", "id")
	for _, thread := range []string{request.ID, n.transaction(payment).ThreadID} {
		settle := wallet.Message(tap.KindSettle.Type(), testpeer.Object{"settlementId": settlementID, "settlementAddress": payeeAddress})
		settle.Thread = thread
		Contains(n.t, wallet.Send(settle), "202")
	}
	wallet.Collect()
	return request.ID, payment
}

func TestStoredTransactionsKeepTheirStates(t *testing.T) {
	t.Parallel()
	old := released(t)
	p := introduce(old.start(t, "requester"), old.start(t, "authorizer"))
	connection := p.connect()
	pending, authorized, cancelled := p.ask(), p.send(connection, "10"), p.send(connection, "10")
	overLimit, wrongPurpose, declined := p.send(connection, "101"), p.send(connection, "1", "--purpose", "SALA"), p.ask()
	p.authorizer.must("tx", "reject", declined)
	p.agree("tx", cancelled, "authorized")
	p.requester.must("tx", "cancel", cancelled)
	settled, toRefuse, toPay := p.paid(), p.reverted(p.requester), p.reverted(p.requester)
	states := map[string]string{
		pending: "pending", authorized: "authorized", cancelled: "cancelled", settled: "settled",
		overLimit: "rejected", wrongPurpose: "rejected", declined: "rejected", toRefuse: "reverted", toPay: "reverted",
	}
	for id, state := range states {
		p.agree("tx", id, state)
	}
	transfer, payment := settledUnasked(p.authorizer)
	summary := func(id string) string {
		view := p.authorizer.transaction(id)
		return fmt.Sprint(view.State, " ", view.SettlementID, " ", view.Flags)
	}
	unasked := map[string]string{transfer: summary(transfer), payment: summary(payment)}
	Contains(t, unasked[transfer], "pending", "without an authorization")
	Contains(t, unasked[payment], "pending", settlementID)
	p.drain()

	for _, n := range p.nodes() {
		n.stop()
		n.startAs(present(t))
	}
	codes := map[string]tap.Code{
		overLimit: tap.CodeOverPerTransactionLimit, wrongPurpose: tap.CodePurposeNotAllowed,
		declined: tap.CodeRejectedByOperator,
	}
	for _, n := range p.nodes() {
		for id, state := range states {
			view, code := n.transaction(id), codes[id]
			if code != "" && n == p.requester {
				code = tap.CodeRejectedByPeer // The Reject that it stored has a reason, and no code.
			}
			Equal(t, fmt.Sprint(view.State, " ", view.Code, " ", view.Flags), fmt.Sprint(state, " ", code, " []"))
		}
	}
	for id, before := range unasked {
		Equal(t, summary(id), before)
	}
	Equal(t, p.authorizer.used(connection), "20")

	refundIs := func(id string, state tap.State, refund string) {
		t.Helper()
		p.drain()
		for _, n := range p.nodes() {
			view := n.transaction(id)
			Equal(t, fmt.Sprint(view.State, " ", view.SettlementID, " ", view.Flags), fmt.Sprint(state, " ", settlementID, " []"))
			Equal(t, fmt.Sprint(view.Refund.RequestedBy, " ", view.Refund.Address), "payer "+refundAddress)
			Equal(t, fmt.Sprint(view.Refund.State, " ", view.Refund.SettlementID), refund)
		}
	}
	refundIs(toRefuse, tap.Reverted, "requested ")
	p.authorizer.must("tx", "reject", toRefuse, "--reason", "it was delivered")
	refundIs(toRefuse, tap.Settled, "rejected ")
	p.authorizer.must("tx", "settle", toPay, "--settlement-id", refundID)
	refundIs(toPay, tap.Reverted, "settled "+refundID)
	p.nothingRefused(toRefuse, toPay)
}

func TestFlowsWithAReleasedPeer(t *testing.T) {
	inBothRoles(t, func(t *testing.T, p pair) {
		p.meet()
		transfer := p.paid()

		payment := p.requester.must("tx", "send", "--peer", p.authorizer.DID, "--payment", "--asset", asset, "--amount", "10",
			"--address", payeeAddress, "--field", "id")
		p.agree("tx", payment, "pending")
		p.authorizer.must("tx", "approve", payment)
		p.agree("tx", payment, "authorized")
		p.drain()
		p.authorizer.must("tx", "settle", payment, "--settlement-id", settlementID)
		p.agree("tx", payment, "settled")

		ids := []string{transfer, payment, p.reverted(p.requester), p.reverted(p.authorizer)}
		p.nothingRefused(ids...)
		for _, n := range p.nodes() {
			for _, id := range ids {
				view := n.transaction(id)
				Equal(t, fmt.Sprint(view.SettlementAddress, " ", view.SettlementID, " ", view.Flags), payeeAddress+" "+settlementID+" []")
			}
		}
	})
}

// A released node knows no answer to a Revert. It takes ours in, and goes on showing the transaction as reverted.
func TestAReleasedPeersRefundIsRefusedOrPaid(t *testing.T) {
	old := released(t)
	inBothRoles(t, func(t *testing.T, p pair) {
		theirs, ours := p.requester, p.authorizer
		if ours.Binary == old.binary {
			theirs, ours = ours, theirs
		}
		p.meet()
		refused, paid := p.reverted(theirs), p.reverted(theirs)
		ours.must("tx", "reject", refused, "--reason", "it was delivered")
		ours.must("tx", "settle", paid, "--settlement-id", refundID)
		p.nothingRefused(refused, paid)

		Equal(t, ours.transaction(refused).State, tap.Settled)
		Equal(t, ours.transaction(paid).Refund.State, tap.RefundSettled)
		for _, id := range []string{refused, paid} {
			view := theirs.transaction(id)
			Equal(t, fmt.Sprint(view.State, " ", view.SettlementID), "reverted "+settlementID)
		}
		Contains(t, theirs.transaction(paid).Flags, "second Settle")
	})
}
