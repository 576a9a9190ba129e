package payments_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

const (
	alice, bob = "did:example:alice", "did:example:bob"
	ether      = tap.Asset("eip155:1/slip44:60")
	polygonUSD = tap.Asset("eip155:137/erc20:0x3c499c542cEF5E3811e1192ce70d8cC03d5c3359")
	onPolygon  = tap.Address("eip155:137:0x1234a96D359eC26a11e2C2b3d8f8B8942d5Bfcdb")
	refundID   = tap.SettlementID("eip155:1:tx/0xbac4")
)

func receivesAt(addresses ...tap.Address) agentdtest.Option {
	return world.Config(func(c *agentd.Config) { c.Transactions.SettlementAddresses = addresses })
}

// exchanges are two nodes that trust each other, with no connection. The payer's acts for alice, the payee's for bob.
type exchanges struct {
	world.World
	payer, payee *world.Node
}

func newExchanges(t *testing.T, payee ...agentdtest.Option) exchanges {
	w := world.New(t)
	e := exchanges{w, w.NewNode("Payer", receivesAt(secondAddress)), w.NewNode("Payee", payee...)}
	w.Trust(e.payer, e.payee, aps.Transact)
	return e
}

// ask sends a Transfer, and returns its id once the payee has it.
func (e exchanges) ask() string {
	terms := api.TransactionTerms{Asset: world.Asset, Amount: "100", Originator: alice, Beneficiary: bob}
	id := Must(e.payer.SendTransaction(e.T.Context(), api.TransactionRequest{Peer: e.payee.DID, TransactionTerms: terms}, 0)).ID
	e.TxIs(e.payee, id, tap.Pending)
	return id
}

// paid returns the id of a transfer that both nodes have as settled.
func (e exchanges) paid() string {
	id := e.ask()
	Must(e.payee.ApproveTransaction(e.T.Context(), id, api.TransactionApproval{Address: listedAddress}))
	e.TxIs(e.payer, id, tap.Authorized)
	Must(e.payer.SettleTransaction(e.T.Context(), id, api.Settlement{SettlementID: world.Settlement}))
	e.TxIs(e.payee, id, tap.Settled)
	return id
}

// agreed waits until nothing is on its way, and returns a transaction that every node has in one state, unflagged.
func agreed(w world.World, id string, want tap.State, nodes ...*world.Node) (all []api.Transaction) {
	w.T.Helper()
	for _, n := range nodes {
		w.TxIs(n, id, want)
	}
	w.Quiet(nodes...)
	for _, n := range nodes {
		all = append(all, w.TxIs(n, id, want))
		Equal(w.T, fmt.Sprint(all[len(all)-1].Flags), "[]")
	}
	return all
}

func TestExchangeToExchange(t *testing.T) {
	e, ctx := newExchanges(t, receivesAt(onPolygon, listedAddress)), t.Context()
	id := e.ask()
	Contains(t, Err(e.payer.ApproveTransaction(ctx, id, api.TransactionApproval{Address: secondAddress})), "only the peer")
	Must(e.payee.ApproveTransaction(ctx, id, api.TransactionApproval{}))
	Equal(t, e.TxIs(e.payer, id, tap.Authorized).SettlementAddress, listedAddress)
	Must(e.payer.SettleTransaction(ctx, id, api.Settlement{SettlementID: world.Settlement}))
	both := agreed(e.World, id, tap.Settled, e.payer, e.payee)
	Equal(t, fmt.Sprint(both[0].Side, " ", both[1].Side, " ", both[1].AuthorizedAmount), "payer payee 100")
	Contains(t, signedBodies(e.payee, id), `"settlementAddress":"`+string(listedAddress), e.payee.DID)
}

// signedBodies returns the messages that a node received in a transaction, as text.
func signedBodies(n *world.Node, id string) (text string) {
	reader := didcomm.NewPacker(didcomm.Config{Resolver: did.NewCache(did.Options{})})
	for _, evidence := range Must(n.TransactionEvidence(context.Background(), id)) {
		text += string(Must(reader.Unpack(context.Background(), []byte(evidence.JWS))).Message.Body)
	}
	return text
}

func TestAPayeeThatKnowsNoAddressSaysSoAndGivesItLater(t *testing.T) {
	e, ctx := newExchanges(t), t.Context()
	id := e.ask()
	approve := func(address tap.Address) (api.Transaction, error) {
		return e.payee.ApproveTransaction(ctx, id, api.TransactionApproval{Address: address})
	}
	Contains(t, Err(approve(onPolygon)), "not on the asset's chain")
	Contains(t, Must(approve("")).Warnings, "address is missing")
	Contains(t, Err(approve(onPolygon)), "not on the asset's chain")
	Equal(t, len(Must(approve(listedAddress)).Warnings), 0)
	Contains(t, Err(approve(secondAddress)), "the first one stands")
	Equal(t, agreed(e.World, id, tap.Authorized, e.payer, e.payee)[0].SettlementAddress, listedAddress)
}

func TestEitherSideCanRejectOrCancelInItsOwnName(t *testing.T) {
	e, ctx := newExchanges(t, receivesAt(listedAddress)), t.Context()
	risky := e.ask()
	Must(e.payee.ApproveTransaction(ctx, risky, api.TransactionApproval{}))
	e.TxIs(e.payer, risky, tap.Authorized)
	Must(e.payer.RejectTransaction(ctx, risky, "the address is on a list"))
	for _, view := range agreed(e.World, risky, tap.Rejected, e.payer, e.payee) {
		Equal(t, view.Code, tap.CodeRejectedByOperator)
	}

	unwanted := e.ask()
	Must(e.payee.CancelTransaction(ctx, unwanted, ""))
	Equal(t, e.TxIs(e.payer, unwanted, tap.Cancelled).Code, "")
	Contains(t, signedBodies(e.payer, unwanted), `"by":"beneficiary"`)

	terms := api.TransactionTerms{Asset: world.Asset, Amount: "1", Originator: alice, Beneficiary: bob}
	invitation := Must(e.payer.CreateInvitation(ctx, api.InvitationRequest{Transaction: &terms}))
	Must(e.Accept(e.payee, invitation.URL))
	e.Quiet(e.payee)
	Contains(t, signedBodies(e.payer, invitation.Transaction), `"for":"`+bob)
}

func TestCheckoutBetweenTwoNodes(t *testing.T) {
	e, ctx := newExchanges(t, receivesAt(listedAddress, onPolygon)), t.Context()
	offer := func() string {
		invitation := Must(e.payee.CreateInvitation(ctx, api.InvitationRequest{Transaction: &api.TransactionTerms{
			Type: tap.KindPayment, Currency: "USD", Amount: "20", SupportedAssets: []tap.Asset{world.Asset},
			Prices: []tap.Price{{Unit: string(polygonUSD), Amount: "20.5"}, {Unit: "EUR", Amount: "18"}},
		}}))
		id := Must(e.Accept(e.payer, invitation.URL)).Transaction.ID
		e.Quiet(e.payer, e.payee)
		return id
	}
	id := offer()
	Contains(t, Err(e.payer.ApproveTransaction(ctx, id, api.TransactionApproval{Asset: ether})), "cannot be settled in")
	Contains(t, Err(e.payee.ApproveTransaction(ctx, id, api.TransactionApproval{Asset: polygonUSD})), "only the payer's side")
	Must(e.payer.ApproveTransaction(ctx, id, api.TransactionApproval{Asset: polygonUSD}))
	for _, view := range agreed(e.World, id, tap.Authorized, e.payer, e.payee) {
		Equal(t, fmt.Sprint(view.SettlementAddress, " ", view.AuthorizedAmount, view.AuthorizedBy), string(onPolygon)+" 20.5[payer payee]")
	}
	Contains(t, Err(e.payer.SettleTransaction(ctx, id, api.Settlement{SettlementID: "eip155:137:tx/0x1", Amount: "20"})), "must match")
	Must(e.payer.SettleTransaction(ctx, id, api.Settlement{SettlementID: "eip155:137:tx/0x1"}))
	Equal(t, agreed(e.World, id, tap.Settled, e.payee, e.payer)[0].SettledAmount, "20.5")

	inEuros := offer()
	Must(e.payer.ApproveTransaction(ctx, inEuros, api.TransactionApproval{Asset: "iso4217:EUR"}))
	Equal(t, e.TxIs(e.payee, inEuros, tap.Authorized).SettlementAsset, "iso4217:EUR")
	Must(e.payee.ApproveTransaction(ctx, inEuros, api.TransactionApproval{Address: bankAddress}))
	e.Quiet(e.payee)
	Must(e.payer.SettleTransaction(ctx, inEuros, api.Settlement{SettlementID: "SEPA 2026/0042"}))
	Equal(t, agreed(e.World, inEuros, tap.Settled, e.payee, e.payer)[0].SettlementID, "SEPA 2026/0042")

	unasked := offer()
	sender, _ := e.Key(e.payer, "sender", "tx:send")
	Contains(t, Err(e.payer.SettleTransaction(ctx, unasked, api.Settlement{SettlementID: world.Settlement})), "which asset")
	unasked = Must(e.payee.SendTransaction(ctx, api.TransactionRequest{Peer: e.payer.DID, TransactionTerms: bobsBill}, 0)).ID
	e.TxIs(e.payer, unasked, tap.Pending)
	Contains(t, Err(sender.SettleTransaction(ctx, unasked, api.Settlement{SettlementID: world.Settlement})), "is pending")
	Must(e.payer.SettleTransaction(ctx, unasked, api.Settlement{SettlementID: world.Settlement}))
	agreed(e.World, unasked, tap.Settled, e.payee, e.payer)
}

func TestSubscription(t *testing.T) {
	e, ctx := newExchanges(t, receivesAt(listedAddress)), t.Context()
	merchant, bank := e.payee, e.payer
	Must(bank.SetRate(ctx, api.Rate{Asset: string(world.Asset), Currency: "USD", Price: "1"}))
	fee := api.TransactionTerms{Type: tap.KindPayment, Currency: "USD", Amount: "99.99", SupportedAssets: []tap.Asset{world.Asset}}
	invitation := Must(merchant.CreateInvitation(ctx, api.InvitationRequest{Connection: &api.ConnectionTerms{
		For: alice, Constraints: tap.Constraints{Limits: tap.Limits{PerMonth: "100", Currency: "USD"}}, Transactions: []api.TransactionTerms{fee},
	}}))
	connection := Must(e.Accept(bank, invitation.URL)).Connection
	Must(bank.ApproveConnection(ctx, connection.ID, api.ConnectionApproval{}))
	pay := func(id string) {
		Equal(t, agreed(e.World, id, tap.Authorized, bank, merchant)[0].SettlementAddress, listedAddress)
		Must(bank.SettleTransaction(ctx, id, api.Settlement{SettlementID: world.Settlement}))
		agreed(e.World, id, tap.Settled, bank, merchant)
	}
	bill := func() string {
		return Must(merchant.SendTransaction(ctx, api.TransactionRequest{Connection: connection.ID, TransactionTerms: fee}, 0)).ID
	}
	pay(connection.Attached[0])
	for _, view := range agreed(e.World, bill(), tap.Rejected, bank, merchant) {
		Equal(t, view.Code, tap.CodeOverMonthlyLimit)
	}
	e.Advance(31 * world.Day)
	pay(bill())
}

func TestCustody(t *testing.T) {
	t.Parallel()
	for name, acquainted := range map[string]bool{"all are peers": true, "the custodian knows only its client": false} {
		t.Run(name, func(t *testing.T) {
			e, ctx := newExchanges(t), t.Context()
			custodian := e.NewNode("Custodian", receivesAt(listedAddress))
			e.Trust(custodian, e.payee, aps.Transact)
			if acquainted {
				e.Trust(custodian, e.payer, aps.Transact)
			}
			all := []*world.Node{e.payer, e.payee, custodian}
			join := func() string {
				id := e.ask()
				Must(e.payee.ChangeTransactionAgent(ctx, id, api.AgentChange{Action: "add", Agent: custodian.DID, Role: "CustodialService"}))
				joined := agreed(e.World, id, tap.Pending, all...)[2]
				Equal(t, fmt.Sprint(joined.Role, " ", joined.Side, " ", joined.Amount), "agent payee 100")
				return id
			}

			id := join()
			Must(custodian.ApproveTransaction(ctx, id, api.TransactionApproval{}))
			agreed(e.World, id, tap.Pending, all...) // It does not decide in its client's place.
			Must(e.payee.ApproveTransaction(ctx, id, api.TransactionApproval{}))
			Equal(t, agreed(e.World, id, tap.Authorized, all...)[0].SettlementAddress, listedAddress)
			Must(e.payer.SettleTransaction(ctx, id, api.Settlement{SettlementID: world.Settlement}))
			agreed(e.World, id, tap.Settled, all...)
			Must(e.payer.RevertTransaction(ctx, id, api.Reversal{Address: secondAddress, Reason: "a mistake"}))
			Equal(t, agreed(e.World, id, tap.Reverted, all...)[2].Refund.RequestedBy, tap.Payer)
			Must(custodian.SettleTransaction(ctx, id, api.Settlement{SettlementID: refundID}))
			for _, view := range agreed(e.World, id, tap.Reverted, custodian, e.payee, e.payer) {
				Equal(t, view.Refund.SettlementID, refundID)
			}

			id = join()
			Must(e.payee.ApproveTransaction(ctx, id, api.TransactionApproval{}))
			agreed(e.World, id, tap.Authorized, all...)
			Must(custodian.ApproveTransaction(ctx, id, api.TransactionApproval{}))
			Equal(t, agreed(e.World, id, tap.Authorized, custodian, e.payee, e.payer)[2].SettlementAddress, listedAddress)
			Must(custodian.RejectTransaction(ctx, id, "the source is sanctioned"))
			Contains(t, agreed(e.World, id, tap.Rejected, all...)[0].Reason, "sanctioned")
			for _, n := range all[:2] {
				Must(n.Reconcile(ctx, map[*world.Node]string{e.payer: e.payee.DID, e.payee: e.payer.DID}[n], api.ReconciliationRequest{}))
			}
			Equal(t, e.Reconciled(e.payer, e.payee.DID).State, api.Reconciled)
			Equal(t, e.Reconciled(e.payee, e.payer.DID).Recovered, 0)
		})
	}
}

func TestThePayersCustodianSettlesAndCanBeReplaced(t *testing.T) {
	e, ctx := newExchanges(t, receivesAt(listedAddress)), t.Context()
	first, second := e.NewNode("First"), e.NewNode("Second")
	e.Trust(first, e.payer, aps.Transact)
	e.Trust(second, e.payer, aps.Transact)
	id := e.ask()
	change := func(in api.AgentChange) error { return Err(e.payer.ChangeTransactionAgent(ctx, id, in)) }
	OK(t, change(api.AgentChange{Action: "add", Agent: first.DID}))
	Equal(t, e.TxIs(first, id, tap.Pending).Side, tap.Payer)
	Contains(t, change(api.AgentChange{Action: "remove", Agent: e.payee.DID}), "stay in the transaction")
	Contains(t, change(api.AgentChange{Action: "remove", Agent: second.DID}), "not an agent")
	OK(t, change(api.AgentChange{Action: "replace", Replaces: first.DID, Agent: second.DID}))
	OK(t, change(api.AgentChange{Action: "confirm", Agent: second.DID}))
	Contains(t, e.TxIs(first, id, tap.Cancelled).Reason, "taken out")

	Contains(t, change(api.AgentChange{Action: "add", Agent: first.DID}), "cannot be added again")
	e.TxIs(second, id, tap.Pending)
	Contains(t, Err(second.SettleTransaction(ctx, id, api.Settlement{SettlementID: world.Settlement})), "is pending")
	Must(e.payee.ApproveTransaction(ctx, id, api.TransactionApproval{}))
	agreed(e.World, id, tap.Authorized, e.payer)
	Contains(t, e.TxIs(second, id, tap.Pending).Reason, "asked to pay") // A peer's word alone makes nothing authorized there.
	Must(second.SettleTransaction(ctx, id, api.Settlement{SettlementID: world.Settlement}))
	settled := agreed(e.World, id, tap.Settled, e.payee, e.payer, second)[0]
	Equal(t, fmt.Sprint(settled.SettlementAddress, " ", settled.SettlementID), fmt.Sprint(listedAddress, " ", world.Settlement))
	Equal(t, fmt.Sprint(len(settled.Agents), settled.Agents[2].ID, settled.Agents[2].Confirmed), "3"+second.DID+"declared")
}

func TestRefunds(t *testing.T) {
	e, ctx := newExchanges(t), t.Context()
	refundIs := func(id string, state tap.State, want string) {
		t.Helper()
		for _, view := range agreed(e.World, id, state, e.payer, e.payee) {
			Equal(t, fmt.Sprint(view.Refund.State, " ", view.Refund.Address, " ", view.Refund.SettlementID), want)
			Equal(t, fmt.Sprint(view.SettlementAddress, " ", view.SettlementID), fmt.Sprint(listedAddress, " ", world.Settlement))
		}
	}
	for _, sides := range [][2]*world.Node{{e.payer, e.payee}, {e.payee, e.payer}} {
		asker, other := sides[0], sides[1]
		id := e.paid()
		ask := func() {
			Must(asker.RevertTransaction(ctx, id, api.Reversal{Address: secondAddress, Reason: "a mistake"}))
			refundIs(id, tap.Reverted, fmt.Sprint("requested ", secondAddress, " "))
		}
		ask()
		Contains(t, Err(asker.ApproveTransaction(ctx, id, api.TransactionApproval{})), "only the other can agree")
		Must(other.RejectTransaction(ctx, id, "it was delivered"))
		refundIs(id, tap.Settled, fmt.Sprint("rejected ", secondAddress, " "))

		ask()
		Must(other.ApproveTransaction(ctx, id, api.TransactionApproval{Address: bankAddress}))
		if other == e.payee { // Only its recipient can redirect a refund without a flag.
			e.Quiet(other)
			Contains(t, e.TxIs(asker, id, tap.Reverted).Flags, "changed its address")
			Must(asker.ClearTransactionFlags(ctx, id))
		}
		refundIs(id, tap.Reverted, fmt.Sprint("authorized ", bankAddress, " "))
		Contains(t, Err(e.payee.SettleTransaction(ctx, id, api.Settlement{Amount: "101"})), "more than the 100")
		for range 2 {
			Must(e.payee.SettleTransaction(ctx, id, api.Settlement{SettlementID: "ref 7"}))
		}
		refundIs(id, tap.Reverted, fmt.Sprint("settled ", bankAddress, " ref 7"))
		Contains(t, Err(other.RejectTransaction(ctx, id, "")), "is reverted")
	}
}

func TestARefundThatThePeerWillNotTakeInIsRejected(t *testing.T) {
	e, ctx := newExchanges(t), t.Context()
	id := e.paid()
	Must(e.payee.TrustPeer(ctx, e.payer.DID, aps.Read))
	e.Grants(e.payer, e.payee, aps.Transact, false)
	Must(e.payer.RevertTransaction(ctx, id, api.Reversal{Address: secondAddress, Reason: "a mistake"}))
	Contains(t, agreed(e.World, id, tap.Settled, e.payer, e.payee)[0].Refund.RejectionReason, "A2A-002")
}

func TestARestoredNodeLearnsItsRefundBack(t *testing.T) {
	e, ctx := newExchanges(t), t.Context()
	backup := e.Backup(e.payee)
	id := e.paid()
	Must(e.payer.RevertTransaction(ctx, id, api.Reversal{Address: secondAddress, Reason: "a mistake"}))
	e.TxIs(e.payee, id, tap.Reverted)
	Must(e.payee.SettleTransaction(ctx, id, api.Settlement{SettlementID: refundID}))
	e.Quiet(e.payee, e.payer)
	e.Restore(e.payee, backup)
	e.Reconciled(e.payee, e.payer.DID)
	recovered := agreed(e.World, id, tap.Reverted, e.payee)[0]
	Equal(t, fmt.Sprint(recovered.SettlementID, " ", recovered.Refund.SettlementID), fmt.Sprint(world.Settlement, " ", refundID))
}

func TestOfTwoSettlementsThatCrossBothNodesShowTheFirst(t *testing.T) {
	e, ctx := newExchanges(t, receivesAt(listedAddress)), t.Context()
	id := e.ask()
	Must(e.payee.ApproveTransaction(ctx, id, api.TransactionApproval{}))
	e.Quiet(e.payee)
	e.payee.Stop()
	Must(e.payer.SettleTransaction(ctx, id, api.Settlement{SettlementID: world.Settlement}))
	e.payer.Stop()
	e.payee.Start()
	Must(e.payee.SettleTransaction(ctx, id, api.Settlement{SettlementID: refundID}))
	e.payer.Start()
	e.Quiet(e.payer, e.payee)
	for _, n := range []*world.Node{e.payer, e.payee} {
		settled := e.TxIs(n, id, tap.Settled)
		Equal(t, settled.SettlementID, world.Settlement)
		Contains(t, settled.Flags, string(refundID))
	}
}

func TestThePayersCustodianPicksTheAssetForItsSide(t *testing.T) {
	e, ctx := newExchanges(t), t.Context()
	custodian := e.NewNode("Custodian")
	e.Trust(custodian, e.payer, aps.Transact)
	terms := api.TransactionTerms{Type: tap.KindPayment, Currency: "USD", Amount: "20", Prices: []tap.Price{
		{Unit: string(world.Asset), Amount: "20"}, {Unit: string(ether), Amount: "0.01"},
	}}
	id := Must(e.payee.SendTransaction(ctx, api.TransactionRequest{Peer: e.payer.DID, TransactionTerms: terms}, 0)).ID
	e.TxIs(e.payer, id, tap.Pending)
	Must(e.payer.ChangeTransactionAgent(ctx, id, api.AgentChange{Action: "add", Agent: custodian.DID}))
	e.TxIs(custodian, id, tap.Pending)
	Must(custodian.ApproveTransaction(ctx, id, api.TransactionApproval{Asset: ether}))
	e.Quiet(custodian)
	Contains(t, Err(e.payer.ApproveTransaction(ctx, id, api.TransactionApproval{Asset: world.Asset})), "first pick stands")
	Must(e.payer.ApproveTransaction(ctx, id, api.TransactionApproval{}))
	for _, view := range agreed(e.World, id, tap.Authorized, e.payer, e.payee, custodian) {
		Equal(t, fmt.Sprint(view.AuthorizedAmount, " ", view.SettlementAsset), "0.01 "+string(ether))
	}
}

func TestThePayeeIsNotBoundToAnAddressThatItDidNotChoose(t *testing.T) {
	e, ctx := newExchanges(t, receivesAt(listedAddress)), t.Context()
	terms := aliceToBob
	terms.Address = secondAddress
	named := Must(e.payer.SendTransaction(ctx, api.TransactionRequest{Peer: e.payee.DID, TransactionTerms: terms}, 0)).ID
	Contains(t, e.TxIs(e.payee, named, tap.Pending).Warnings, "only if it is yours")

	custodian := e.Wallet(e.payee)
	th := thread{e.World, e.payee, e.ask()}
	Must(e.payee.ChangeTransactionAgent(ctx, th.id, api.AgentChange{Action: "add", Agent: custodian.DID}))
	th.say(custodian, tap.KindAuthorize, world.Object{"settlementAddress": secondAddress})
	Must(e.payee.ChangeTransactionAgent(ctx, th.id, api.AgentChange{Action: "remove", Agent: custodian.DID}))
	Equal(t, Must(e.payee.ApproveTransaction(ctx, th.id, api.TransactionApproval{})).SettlementAddress, listedAddress)
}

func TestAThirdAgentsEarlySettleReachesBothSides(t *testing.T) {
	e, ctx := newExchanges(t, receivesAt(listedAddress)), t.Context()
	for _, n := range []*world.Node{e.payer, e.payee} {
		wallet, th := e.Wallet(n), thread{e.World, n, e.ask()}
		Must(n.ChangeTransactionAgent(ctx, th.id, api.AgentChange{Action: "add", Agent: wallet.DID}))
		th.say(wallet, tap.KindSettle, world.Object{"settlementId": world.Settlement})
		Contains(t, th.view().Flags, "without an authorization")
		Must(e.payee.ApproveTransaction(ctx, th.id, api.TransactionApproval{}))
		e.TxIs(e.payer, th.id, tap.Settled)
		e.TxIs(e.payee, th.id, tap.Settled)
	}
}
