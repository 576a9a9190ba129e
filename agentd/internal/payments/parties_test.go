package payments_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/internal/strictjson"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/tap"
)

const goodLEI, otherLEI = "5493001KJTIIGC8Y1R12", "529900T8BM49AURSDO55"

func jsonText(v any) string { return string(Must(strictjson.Marshal(v))) }

// updateParty returns the node's answer to an UpdateParty, with whatever it then has for the sender.
func (th thread) updateParty(from *testpeer.Peer, role string, party world.Object) string {
	m := world.ReplyMessage(from, tap.KindUpdateParty, th.id, world.Object{"partyType": role, "party": party})
	return from.Send(m).String() + testpeer.Text(from.Collect())
}

func TestPartiesAreKeptAndOnlyAddedTo(t *testing.T) {
	w := world.New(t)
	b := w.NewNode("B", reviewAbove("1", "USD"))
	peer, connection := w.ConnectWallet(b, world.Limited)
	third := w.Wallet(b)
	open := func(connection string, changes world.Object) thread {
		m := world.TransferMessage(peer, connection, "100", changes)
		m.ID = strings.ToUpper(m.ID)
		Contains(t, peer.Send(m), "202")
		return thread{w, b, m.ID}
	}

	th := open(connection, world.Object{"originator": world.Object{
		"@id": world.Customer, "name": "Al Lee", "lei:leiCode": goodLEI[:19] + "3", "url": "https://al.example", "dateOfBirth": "secret-1",
	}})
	Equal(t, th.view().MemoHash, tap.MemoHash(th.id))
	th.say(peer, tap.KindUpdateParty, world.Object{"role": "customer", "party": world.Object{"@id": world.Customer, "email": "secret-2"}})
	th.say(peer, tap.KindUpdateParty, world.Object{"party": world.Object{"@id": world.Customer, "mcc": "5812"}})
	Contains(t, jsonText(th.view()), `"mcc":"5812","url":"https://al.example"`, `{"originator":["dateOfBirth","email"]}`, "check digits")
	Equal(t, len(w.Logged(b, "transaction.party_updated")), 2)

	before := jsonText(th.view())
	Contains(t, th.updateParty(peer, "originator", world.Object{"@id": bob}), "cannot change who", "@id")
	Contains(t, th.updateParty(peer, "originator", world.Object{"@id": world.Customer, "dateOfBirth": "1990"}), "dateOfBirth")
	Contains(t, th.updateParty(peer, "beneficiary", world.Object{"@id": bob}), "only the request names")
	Contains(t, th.updateParty(peer, "trustee", world.Object{"@id": bob}), "originator or beneficiary")
	th.updateParty(w.Wallet(b), "originator", world.Object{"@id": world.Customer, "logo": "unlisted"})
	Equal(t, jsonText(th.view()), before)

	Must(b.ChangeTransactionAgent(t.Context(), th.id, api.AgentChange{Action: "add", Agent: third.DID}))
	th.say(peer, tap.KindUpdateParty, world.Object{"party": world.Object{"@id": world.Customer, "logo": "passed-on", "pin": "secret-3"}})
	th.say(peer, tap.KindUpdateAgent, world.Object{"agent": world.Object{"@id": peer.DID, "leiCode": otherLEI}})
	Equal(t, th.view().Agents[0].LEI, otherLEI)
	told := testpeer.Text(third.Collect())
	Contains(t, told, "passed-on")

	onConnection := thread{w, b, connection}
	onConnection.say(peer, tap.KindUpdateParty, world.Object{"party": world.Object{"@id": world.Customer, "leiCode": goodLEI, "pin": "secret-4"}})
	Contains(t, onConnection.updateParty(peer, "principal", world.Object{"@id": world.Customer, "name": "Mal"}), "cannot change who")
	connect := world.ConnectMessage(peer, world.Object{"allowedBeneficiaries": []world.Object{{"@id": bob, "pin": "secret-5"}}})
	Contains(t, peer.Send(connect), "202")
	connections := jsonText(Must(b.Connections(t.Context(), api.ThreadFilter{})))
	Contains(t, connections, goodLEI, `{"principal":["pin"]}`, `{"allowedBeneficiaries[0]":["pin"]}`)
	Equal(t, strings.Contains(told+connections+jsonText(th.view())+jsonText(w.Logged(b, "")), "secret-"), false)

	// A missing party can be named with no connection, while nothing is decided.
	th = open("", world.Object{"agents": []world.Object{{"@id": peer.DID, "for": world.Customer}, {"@id": third.DID, "for": peer.DID}}})
	const account = "eip155:1:0x1234a96D359eC26a11e2C2b3d8f8B8942d5Bfcdb"
	Contains(t, th.updateParty(third, "beneficiary", world.Object{"@id": bob}), "only its own side")
	Contains(t, th.updateParty(peer, "beneficiary", world.Object{"@id": "did:pkh:" + account}), "new settlement address")
	th.say(peer, tap.KindUpdateParty, world.Object{"partyType": "beneficiary", "party": world.Object{"@id": bob}})
	Contains(t, th.updateParty(peer, "beneficiary", world.Object{"@id": bob, "account": account}), "new settlement address")
	Equal(t, th.view().Beneficiary, tap.Party{ID: bob})
	th = open("", world.Object{"originator": nil})
	Must(b.ChangeTransactionAgent(t.Context(), th.id, api.AgentChange{Action: "add", Agent: third.DID, For: alice}))
	Contains(t, th.updateParty(peer, "originator", world.Object{"@id": alice}), "move a listed agent")
	Must(b.ApproveTransaction(t.Context(), th.id, api.TransactionApproval{}))
	Contains(t, th.updateParty(peer, "beneficiary", world.Object{"@id": bob}), "only while the transaction is pending")

	// Of two logos the one that was sent first counts, whichever arrives first.
	for _, order := range [][]int{{0, 1}, {1, 0}} {
		th = open("", nil)
		for _, i := range order {
			m := world.ReplyMessage(peer, tap.KindUpdateParty, th.id, world.Object{"party": world.Object{"@id": world.Customer, "logo": fmt.Sprint(i)}})
			if i == 0 {
				m.Created -= 30
			}
			Contains(t, peer.Send(m), "202")
		}
		Equal(t, th.view().Originator.More.Text("logo"), "0")
	}
}

func TestARefusedPartyUpdateIsTakenBack(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("A")
	wallet := w.Wallet(n)
	th := sentTo(w, n, wallet, aliceToBob)
	update := func(in api.PartyUpdate) error { return Err(n.UpdateTransactionParty(t.Context(), th.id, in)) }
	OK(t, update(api.PartyUpdate{Role: "beneficiary", LEI: goodLEI}))
	Contains(t, fmt.Sprint(update(api.PartyUpdate{Role: "beneficiary", LEI: otherLEI})), "cannot change who")
	Contains(t, fmt.Sprint(update(api.PartyUpdate{Role: "originator", NameHash: "Alice"})), "64 hexadecimal")
	Contains(t, fmt.Sprint(update(api.PartyUpdate{Role: "originator", Name: "Al", NameHash: tap.NameHash("Bo")})), "not that of its name")
	Equal(t, th.view().Beneficiary.LEI, goodLEI)

	report := wallet.Message("https://didcomm.org/report-problem/2.0/problem-report", world.Object{"code": "e.p.msg.invalid"})
	report.ParentThread, report.Ack = th.id, []string{th.view().History[1].Message}
	Contains(t, wallet.Send(report), "202")
	Equal(t, th.view().Beneficiary, tap.Party{ID: bob})
	Equal(t, len(th.view().Flags), 1)
}

func TestPartyUpdatesReachThePeerAndOutliveARestore(t *testing.T) {
	Full(t)
	e, ctx := newExchanges(t), t.Context()
	id := e.ask()
	backup := e.Backup(e.payer)
	Must(e.payer.UpdateTransactionParty(ctx, id, api.PartyUpdate{Role: "originator", NameHash: tap.NameHash("Alice Lee")}))
	Must(e.payee.UpdateTransactionParty(ctx, id, api.PartyUpdate{Role: "beneficiary", LEI: goodLEI}))
	shows := func(n *world.Node) {
		Eventually(t, tap.NameHash("Alice Lee")+goodLEI, func() string {
			v, _ := n.Transaction(ctx, id)
			return v.Originator.NameHash + v.Beneficiary.LEI
		})
	}
	shows(e.payer)
	shows(e.payee)
	e.Quiet(e.payer, e.payee)
	e.Restore(e.payer, backup)
	shows(e.payer)
}

func TestInvoicesAreCheckedOnBothSides(t *testing.T) {
	w := world.New(t)
	b := w.NewNode("B")
	peer, connection := w.ConnectWallet(b, world.Limited)
	const sound = `{"currencyCode":"USD","id":"<b>7","issueDate":"2025-04-20",` +
		`"lineItems":[{"description":"a","id":"1","lineTotal":10.00,"quantity":4,"unitPrice":2.5}],"own":1,"total":10.00}`
	invoice := func(old, replacement string) (i tap.Invoice) {
		OK(t, strictjson.Unmarshal([]byte(strings.ReplaceAll(sound, old, replacement)), &i))
		return i
	}
	bill := func(i tap.Invoice) (thread, string) {
		m := peer.Message(tap.KindPayment.Type(), world.Object{
			"asset": world.Asset, "currency": "USD", "amount": "10", "merchant": world.Object{"@id": bob, "email": "shop@example.com"},
			"invoice": i, "agents": []world.Object{{"@id": peer.DID, "for": bob}},
		})
		m.ParentThread, m.Thread = connection, "thread-of-"+m.ID
		return thread{w, b, m.Thread}, peer.Send(m).String() + testpeer.Text(peer.Collect())
	}
	send := func(kind tap.Kind, i tap.Invoice) error {
		terms := api.TransactionTerms{Type: kind, Asset: world.Asset, Currency: "USD", Amount: "10", Invoice: i}
		return Err(b.SendTransaction(t.Context(), api.TransactionRequest{Peer: peer.DID, TransactionTerms: terms}, 0))
	}

	th, _ := bill(invoice("", ""))
	Equal(t, th.view().State, tap.Authorized)
	Equal(t, th.view().MemoHash, tap.MemoHash(strings.TrimPrefix(th.id, "thread-of-")))
	Contains(t, jsonText(th.view()), sound, "shop@example.com")
	paid := th
	th, _ = bill(invoice("2.5", "2"))
	Equal(t, th.view().State, tap.Pending)
	Contains(t, th.view().Reason, "quantity times unitPrice is 8")
	Must(b.SetRate(t.Context(), api.Rate{Asset: string(world.Asset), Currency: "USD", Price: "2"}))
	th, _ = bill(invoice("", ""))
	Contains(t, th.view().Reason, "waits for a person", "no rate shows to be worth one USD")
	_, answer := bill(invoice(`"total":10.00`, `"total":10.01`))
	Contains(t, answer, "amount is 10")
	_, answer = bill(invoice("USD", "EUR"))
	Contains(t, answer, "currency is USD")

	Contains(t, fmt.Sprint(send(tap.KindPayment, invoice("2.5", "2"))), "quantity times unitPrice")
	Contains(t, fmt.Sprint(send(tap.KindPayment, invoice("USD", "EUR"))), "currency is USD")
	Contains(t, fmt.Sprint(send(tap.KindTransfer, invoice("", ""))), "only a Payment")
	Contains(t, fmt.Sprint(send(tap.KindPayment, tap.InvoiceAt("javascript:1"))), "must be https")
	OK(t, send(tap.KindPayment, invoice("", "")))
	Contains(t, testpeer.Text(peer.Collect()), `"lineTotal":10.00`, `"own":1`)

	// Erasure takes the invoice and a connection's identity data. A transaction's has its own period.
	identity := world.Object{"party": world.Object{"@id": world.Customer, "dateOfBirth": "1990"}}
	paid.say(peer, tap.KindUpdateParty, identity)
	thread{w, b, connection}.say(peer, tap.KindUpdateParty, identity)
	Must(b.CancelConnection(t.Context(), connection, ""))
	w.Advance(91 * world.Day)
	Eventually(t, true, func() bool { return paid.view().Erased })
	Equal(t, paid.view().Invoice, tap.Invoice{})
	Equal(t, jsonText(paid.view().WithheldMembers), `{"originator":["dateOfBirth"]}`)
	Equal(t, len(Must(b.Connection(t.Context(), connection)).WithheldMembers), 0)
	Contains(t, paid.updateParty(peer, "merchant", world.Object{"@id": bob}), "are erased")
}

func TestMemoHash(t *testing.T) {
	hash := tap.MemoHash("3fa85f64-5717-4562-b3fc-2c963f66afa6")
	Equal(t, hash[:14]+" "+hash[64:], "tap:1:c7aa09cd fbfaaf")
}
