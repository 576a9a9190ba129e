package payments_test

import (
	"encoding/json"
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

func personNamed(given, family string) json.RawMessage {
	return fmt.Appendf(nil, `{"naturalPerson":{"name":{"nameIdentifier":[
		{"primaryIdentifier":%q,"secondaryIdentifier":%q,"nameIdentifierType":"LEGL"}]},"countryOfResidence":"DE"}}`, family, given)
}

// newDepositors returns two exchanges. Alice is the payer's customer, and Bob the payee's, who accepts deposits.
func newDepositors(t *testing.T) exchanges {
	e, ctx := newExchanges(t), t.Context()
	Must(e.payer.SetCustomer(ctx, alice, api.CustomerChange{Identity: personNamed("Alice", "Lee")}))
	Must(e.payee.SetCustomer(ctx, bob, api.CustomerChange{
		Identity: personNamed("Bob", "Groß"), Addresses: []tap.Address{listedAddress}, AcceptDeposits: new(true),
	}))
	Must(e.payee.SetRate(ctx, api.Rate{Asset: string(world.Asset), Currency: "USD", Price: "1"}))
	return e
}

// deposit sends a Transfer from Alice to Bob, and returns its id.
func (e exchanges) deposit(amount tap.Amount) string {
	terms := api.TransactionTerms{Asset: world.Asset, Amount: amount, Originator: alice, Beneficiary: bob}
	return Must(e.payer.SendTransaction(e.T.Context(), api.TransactionRequest{Peer: e.payee.DID, TransactionTerms: terms}, 0)).ID
}

// trustedWallet returns a plain peer that n's operator has vouched for.
func trustedWallet(w world.World, n *world.Node) *testpeer.Peer {
	p := w.Wallet(n)
	Must(n.TrustPeer(w.T.Context(), p.DID, aps.Transact))
	return p
}

// depositFrom has a plain peer send n a Transfer from Alice to Bob, and returns it as n has it.
func depositFrom(t *testing.T, p *testpeer.Peer, n *world.Node, change world.Object) api.Transaction {
	t.Helper()
	m := world.TransferMessage(p, "", "10", world.Object{
		"originator": world.Object{"@id": alice}, "beneficiary": world.Object{"@id": bob},
		"agents": []world.Object{{"@id": p.DID, "for": alice}},
	}, change)
	Contains(t, p.Send(m), "202")
	return Must(n.Transaction(t.Context(), m.ID))
}

func TestADepositPassesOnlyIfNothingIsInDoubt(t *testing.T) {
	e, ctx := newDepositors(t), t.Context()
	Equal(t, e.TxIs(e.payer, e.deposit("10"), tap.Authorized).SettlementAddress, listedAddress)

	p := trustedWallet(e.World, e.payee)
	bobWith := func(member, value string) world.Object {
		return world.Object{"beneficiary": world.Object{"@id": bob, member: value}}
	}
	toAddress := func(address tap.Address) []any {
		return []any{world.Object{"@id": p.DID, "for": alice}, address.Agent(bob)}
	}
	toSelf := func(name string) world.Object {
		return world.Object{
			"beneficiary": nil, "agents": toAddress(listedAddress),
			"originator": world.Object{"@id": alice, "nameHash": tap.NameHash(name)},
		}
	}
	for _, c := range []struct {
		change world.Object
		want   string
	}{
		{bobWith("name", " bob  GROSS"), "authorized"},
		{bobWith("nameHash", strings.ToUpper(tap.NameHash("Bob Groß"))), "authorized"},
		{toSelf("Bob Gross"), "authorized"},
		{bobWith("name", "Rob Groß"), "does not match"},
		{bobWith("nameHash", tap.NameHash("Groß Bob")), "does not match"},
		{toSelf("Alice Lee"), "does not match"},
		{world.Object{"agents": toAddress(secondAddress)}, "not one of the customer's"},
		{world.Object{"asset": polygonUSD}, "no deposit address for the asset"},
		{world.Object{"beneficiary": world.Object{"@id": "did:example:carol"}, "agents": toAddress(listedAddress)}, "no connection"},
	} {
		got := depositFrom(t, p, e.payee, c.change)
		Contains(t, string(got.State)+": "+got.Reason, c.want)
		Equal(t, got.State == tap.Authorized, c.want == "authorized")
	}
	Contains(t, depositFrom(t, e.Wallet(e.payee), e.payee, nil).Reason, "only from a trusted peer")

	late := depositFrom(t, p, e.payee, nil).ThreadID
	update := world.Object{"partyType": "beneficiary", "party": world.Object{"@id": bob, "name": "Rob Groß"}}
	Contains(t, p.Send(world.ReplyMessage(p, tap.KindUpdateParty, late, update)), "202")
	Contains(t, e.TxIs(e.payee, late, tap.Authorized).Flags, "does not match")
	toCarol := depositFrom(t, p, e.payee, world.Object{"beneficiary": world.Object{"@id": "did:example:carol"}}).ID
	Contains(t, Must(e.payee.ApproveTransaction(ctx, toCarol, api.TransactionApproval{Address: listedAddress})).Warnings, "another customer")

	Must(e.payee.SetCustomer(ctx, bob, api.CustomerChange{AcceptDeposits: new(false)}))
	waiting := depositFrom(t, p, e.payee, nil)
	Equal(t, waiting.State, tap.Pending)
	Must(e.payee.SetCustomer(ctx, bob, api.CustomerChange{AcceptDeposits: new(true)}))
	e.TxIs(e.payee, waiting.ID, tap.Authorized)
}
