package payments_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// A thread is one transaction of a node's, in which a test speaks for wallets.
type thread struct {
	world.World
	node *world.Node
	id   string
}

func (th thread) say(from *testpeer.Peer, kind tap.Kind, body world.Object) {
	th.T.Helper()
	Contains(th.T, from.Send(world.ReplyMessage(from, kind, th.id, body)), "202")
}

func (th thread) view() api.Transaction { return Must(th.node.Transaction(th.T.Context(), th.id)) }

func adds(agent *testpeer.Peer, party string) world.Object {
	return world.Object{"agents": []world.Object{{"@id": agent.DID, "for": party}}}
}

// sentTo has n send a wallet a transaction.
func sentTo(w world.World, n *world.Node, wallet *testpeer.Peer, terms api.TransactionTerms) thread {
	return thread{w, n, Must(n.SendTransaction(w.T.Context(), api.TransactionRequest{Peer: wallet.DID, TransactionTerms: terms}, 0)).ID}
}

var (
	aliceToBob = api.TransactionTerms{Asset: world.Asset, Amount: "100", Originator: alice, Beneficiary: bob}
	bobsBill   = api.TransactionTerms{Type: tap.KindPayment, Asset: world.Asset, Amount: "100", Originator: alice, Beneficiary: bob}
)

func TestAListedAgentCanEndATransactionAndNoOther(t *testing.T) {
	w := world.New(t)
	b := w.NewNode("B")
	peer, connection := w.ConnectWallet(b, world.Limited)
	Must(b.SetPeer(t.Context(), peer.DID, api.PeerSettings{BelieveReleases: new(true)}))
	wallet, outsider := w.Wallet(b), w.Wallet(b)
	m := world.TransferMessage(peer, connection, "100")
	peer.Send(m)
	th := thread{w, b, m.ID}
	th.say(outsider, tap.KindReject, world.Object{})
	th.say(wallet, tap.KindReject, world.Object{"reason": "too risky"}) // It overtakes its listing.
	Equal(t, th.view().State, tap.Authorized)

	th.say(peer, tap.KindAddAgents, adds(wallet, peer.DID))
	Equal(t, fmt.Sprint(th.view().State, " ", th.view().Code), "rejected rejected_by_agent")
	Equal(t, w.Used(b, connection), "100")
	Contains(t, testpeer.Text(peer.Collect()), "too risky")

	Must(b.SettleTransaction(t.Context(), th.id, api.Settlement{SettlementID: world.Settlement}))
	Contains(t, testpeer.Text(wallet.Collect()), "#Settle", `"transaction_id":"`+th.id)
	Equal(t, testpeer.Text(outsider.Collect()), "")
}

func TestNoThirdAgentDecidesOrSpends(t *testing.T) {
	w := world.New(t)
	b := w.NewNode("B", reviewAbove("1", "USD"))
	peer, connection := w.ConnectWallet(b, world.Limited)
	wallet := w.Wallet(b)
	m := world.TransferMessage(peer, connection, "100")
	peer.Send(m)
	th := thread{w, b, m.ID}
	Must(b.ChangeTransactionAgent(t.Context(), th.id, api.AgentChange{Action: "add", Agent: wallet.DID}))
	th.say(wallet, tap.KindAuthorize, world.Object{})
	th.say(wallet, tap.KindSettle, world.Object{"settlementId": world.Settlement})
	Equal(t, th.view().State, tap.Pending)
	Contains(t, th.view().Flags, "without an authorization")
	Equal(t, strings.Contains(testpeer.Text(peer.Collect()), "#Settle"), false)
	Contains(t, wallet.Ask(world.TransferMessage(wallet, connection, "1")), string(tap.CodeConnectionUnknown))

	sent := sentTo(w, b, peer, aliceToBob)
	sent.say(peer, tap.KindAddAgents, adds(wallet, bob))
	sent.say(wallet, tap.KindAuthorize, world.Object{"settlementAddress": listedAddress})
	Equal(t, fmt.Sprint(sent.view().State, " ", sent.view().SettlementAddress), "pending "+string(listedAddress))
	revert := world.Object{"settlementAddress": secondAddress, "reason": "mine"}
	Contains(t, wallet.Ask(world.ReplyMessage(wallet, tap.KindRevert, sent.id, revert)), "cannot ask for a refund")
}

func TestOnAConnectionOnlyTheDecidersSettleNeedsNoAuthorize(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("N")
	bank, custodian := w.Wallet(n), w.Wallet(n)
	terms := api.ConnectionTerms{For: world.Customer, Constraints: world.Limited}
	connection := Must(n.RequestConnection(ctx, api.ConnectionRequest{Peer: bank.DID, ConnectionTerms: terms})).ID
	thread{w, n, connection}.say(bank, tap.KindAuthorize, world.Object{})
	th := thread{w, n, Must(n.SendTransaction(ctx, world.Transfer(connection, "10"), 0)).ID}
	th.say(bank, tap.KindAddAgents, adds(custodian, bank.DID))
	th.say(custodian, tap.KindSettle, world.Object{"settlementId": world.Settlement})
	Equal(t, th.view().State, tap.Pending)
	th.say(bank, tap.KindSettle, world.Object{})
	Equal(t, th.view().State, tap.Settled)
}

func TestThePayersSideCannotNameTheAddress(t *testing.T) {
	w := world.New(t)
	merchant := w.NewNode("Merchant")
	payer, accomplice := w.Wallet(merchant), w.Wallet(merchant)
	for name, try := range map[string]func(thread){
		"itself": func(th thread) { th.say(payer, tap.KindAuthorize, world.Object{"settlementAddress": secondAddress}) },
		"by an agent": func(th thread) {
			th.say(payer, tap.KindAddAgents, world.Object{"agents": []tap.Agent{secondAddress.Agent(bob)}})
		},
		"by listing one for the payee": func(th thread) {
			th.say(payer, tap.KindAddAgents, adds(accomplice, merchant.DID))
			th.say(accomplice, tap.KindAuthorize, world.Object{"settlementAddress": secondAddress})
		},
	} {
		th := sentTo(w, merchant, payer, bobsBill)
		try(th)
		Equal(t, name+string(th.view().SettlementAddress), name)
		Contains(t, th.view().Flags, "not named by the payee's side")
	}
}

func TestOneAgentCannotSilenceAnother(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("N")
	peer, ours, theirs := w.Wallet(n), w.Wallet(n), w.Wallet(n)
	th := sentTo(w, n, peer, aliceToBob)
	Must(n.ChangeTransactionAgent(t.Context(), th.id, api.AgentChange{Action: "add", Agent: ours.DID}))
	backdated := world.ReplyMessage(peer, tap.KindAddAgents, th.id, adds(ours, bob))
	backdated.Created -= 60
	peer.Send(backdated)
	th.say(peer, tap.KindAddAgents, adds(theirs, bob))
	for _, from := range []*testpeer.Peer{peer, theirs} {
		removal := world.ReplyMessage(from, tap.KindRemoveAgent, th.id, world.Object{"agent": ours.DID})
		removal.Created += 5
		Contains(t, from.Ask(removal), "only that agent")
	}
	th.say(peer, tap.KindRemoveAgent, world.Object{"agent": theirs.DID})
	th.say(theirs, tap.KindCancel, world.Object{})
	Equal(t, th.view().State, tap.Pending)
	th.say(ours, tap.KindCancel, world.Object{})
	Equal(t, th.view().State, tap.Cancelled)
}

func TestAKnownAgentIsUpdatedAndAnUnknownOneIsNotReplaced(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("N")
	peer := w.Wallet(n)
	th := sentTo(w, n, peer, aliceToBob)
	th.say(peer, tap.KindAddAgents, world.Object{"agents": []world.Object{{"@id": peer.DID, "for": bob, "name": "Bob's bank"}}})
	th.say(peer, tap.KindReplaceAgent, world.Object{"original": "did:example:nobody", "replacement": world.Object{"@id": "did:example:new", "for": bob}})
	agents := th.view().Agents
	Equal(t, fmt.Sprint(len(agents), agents[1].Name, agents[1].For), "2Bob's bank["+bob+"]")
}

func TestAnIntroductionNeedsTrust(t *testing.T) {
	e := newExchanges(t)
	custodian := e.NewNode("Custodian")
	e.Trust(custodian, e.payee, aps.Read)
	id := e.ask()
	Must(e.payee.ChangeTransactionAgent(t.Context(), id, api.AgentChange{Action: "add", Agent: custodian.DID}))
	e.Quiet(e.payee, custodian)
	Contains(t, Err(custodian.Transaction(t.Context(), id)), "no transaction")
	Contains(t, e.TxIs(e.payee, id, tap.Pending).Flags, "A2A-002")
}
