package payments_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/decred/dcrd/dcrec/secp256k1/v4"
	"github.com/decred/dcrd/dcrec/secp256k1/v4/ecdsa"
	"golang.org/x/crypto/sha3"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/didcomm"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/tap"
)

// standing lists how a transaction's policies stand, as "met unmet".
func standing(t api.Transaction) string {
	var states []string
	for _, requirement := range t.Policies {
		states = append(states, string(requirement.State))
	}
	return strings.Join(states, " ")
}

// awaitUnmet waits until n has a transaction with one unmet policy, and returns it.
func awaitUnmet(t *testing.T, n *world.Node, id string) (last api.Transaction) {
	t.Helper()
	Eventually(t, "unmet", func() string {
		last, _ = n.Transaction(t.Context(), id)
		return standing(last)
	})
	return last
}

func eventsOf(t *testing.T, n *world.Node, eventType, subject string) []api.Event {
	return Must(n.Events(t.Context(), api.EventFilter{Type: eventType, Subject: subject})).Items
}

func TestALargeDepositWaitsForTheIdentityExchange(t *testing.T) {
	e, ctx := newDepositors(t), t.Context()
	policy := Must(e.payee.AddPolicy(ctx, api.Policy{Kind: api.PolicyPresentation, Above: tap.Money{Amount: "1000", Currency: "USD"}}))
	Equal(t, standing(e.TxIs(e.payer, e.deposit("1000"), tap.Authorized)), "")

	// Nothing is disclosed unless the operator says so.
	id := e.deposit("1000.01")
	Contains(t, awaitUnmet(t, e.payer, id).Policies[0].Lacks, "--share-identity", "tx present")
	Equal(t, eventsOf(t, e.payer, "transaction.policies_received", id)[0].Data["policies"], tap.RequirePresentation)
	e.Quiet(e.payer, e.payee)
	Contains(t, e.TxIs(e.payee, id, tap.Pending).Reason, "this node requires identity data about the originator")
	Contains(t, Err(e.payee.ApproveTransaction(ctx, id, api.TransactionApproval{})), "--waive-policies")
	Must(e.payer.Present(ctx, id, api.PresentationRequest{}))
	for _, got := range agreed(e.World, id, tap.Authorized, e.payer, e.payee) {
		Equal(t, standing(got)+" "+string(got.SettlementAddress), "met "+string(listedAddress))
	}

	// A person at the payee's may waive it, and the payer then does not wait for it.
	waived := e.deposit("2000")
	awaitUnmet(t, e.payer, waived)
	Equal(t, standing(Must(e.payee.ApproveTransaction(ctx, waived, api.TransactionApproval{WaivePolicies: true}))), "waived")
	Equal(t, standing(e.TxIs(e.payer, waived, tap.Authorized)), "")

	// Identity data must be of the person whom the Transfer names.
	terms := api.TransactionTerms{Asset: world.Asset, Amount: "2000", Originator: alice, OriginatorName: "Mallory", Beneficiary: bob}
	misnamed := Must(e.payer.SendTransaction(ctx, api.TransactionRequest{Peer: e.payee.DID, TransactionTerms: terms}, 0)).ID
	awaitUnmet(t, e.payer, misnamed)
	Must(e.payer.Present(ctx, misnamed, api.PresentationRequest{}))
	Equal(t, len(Must(e.payer.Present(ctx, misnamed, api.PresentationRequest{})).Presentations), 1)
	e.Quiet(e.payer, e.payee)
	got := e.TxIs(e.payee, misnamed, tap.Pending)
	Contains(t, got.Reason, "another name than the transaction states")
	Contains(t, got.Flags, "another name than the transaction states")

	// With no rate it applies, until there is one or the policy ends.
	Must(e.payee.RemoveRate(ctx, string(world.Asset), "USD"))
	small, large := e.deposit("1"), e.deposit("2000")
	awaitUnmet(t, e.payer, small)
	awaitUnmet(t, e.payer, large)
	Must(e.payee.SetRate(ctx, api.Rate{Asset: string(world.Asset), Currency: "USD", Price: "1"}))
	e.TxIs(e.payer, small, tap.Authorized)
	e.TxIs(e.payee, large, tap.Pending)
	Must(e.payee.RemovePolicy(ctx, policy.ID))
	e.TxIs(e.payer, large, tap.Authorized)

	// Allowing the peer answers what it has asked, and what it asks later.
	Must(e.payee.AddPolicy(ctx, api.Policy{Kind: api.PolicyPresentation}))
	asked := e.deposit("1")
	awaitUnmet(t, e.payer, asked)
	Must(e.payer.SetPeer(ctx, e.payee.DID, api.PeerSettings{ShareIdentity: new(true)}))
	e.TxIs(e.payer, asked, tap.Authorized)
	e.TxIs(e.payer, e.deposit("1"), tap.Authorized)
}

func TestBothSidesMayRequireEverythingOfEachOther(t *testing.T) {
	e, ctx := newDepositors(t), t.Context()
	for n, other := range map[*world.Node]*world.Node{e.payer: e.payee, e.payee: e.payer} {
		Must(n.SetPeer(ctx, other.DID, api.PeerSettings{ShareIdentity: new(true)}))
		Must(n.AddPolicy(ctx, api.Policy{Kind: api.PolicyPresentation}))
		Must(n.AddPolicy(ctx, api.Policy{Kind: api.PolicyAuthorization}))
	}
	for _, got := range agreed(e.World, e.deposit("5"), tap.Authorized, e.payer, e.payee) {
		Equal(t, standing(got), "met met met met")
	}
}

func TestAPeersPolicyInEverySpelling(t *testing.T) {
	e, ctx := newDepositors(t), t.Context()
	n, p := e.payee, trustedWallet(e.World, e.payee)
	Must(n.SetPeer(ctx, p.DID, api.PeerSettings{ShareIdentity: new(true)}))
	Must(n.SetCustomer(ctx, alice, api.CustomerChange{Identity: personNamed("Alice", "Lee")}))
	requiring := func(policy string) world.Object {
		return world.Object{"purpose": "SUPP", "agents": []world.Object{{"@id": p.DID, "for": alice, "policies": []any{literal(policy)}}}}
	}
	const presentation = `"@type":"RequirePresentation",`
	for _, c := range []struct{ policy, want, sends string }{
		{presentation + `"fromAgent":"beneficiary","aboutParty":"beneficiary","presentationDefinition":"https://a.example"`, "met", "Groß"},
		{presentation + `"from_agent":["beneficiary"],"about_party":"beneficiary","presentation_definition":"https://a.example"`, "met", "Groß"},
		{presentation + `"about":"` + bob + `","credentials":{"Person":["firstName"]}`, "met", "Groß"},
		{presentation + `"aboutParty":"originator"`, "unmet", ""}, // Alice is a customer too, but the peer's party.
		{presentation + `"about":"did:example:carol"`, "unmet", ""},
		{presentation + `"aboutAgent":"beneficiary"`, "unmet", ""},
		{presentation + `"from":"did:example:other"`, "others", ""},
		{presentation + `"from_agent":["originator"]`, "others", ""},
		{`"@type":"RequirePurpose","fields":["purpose"]`, "met", ""},
		{`"@type":"RequirePurpose","required":["categoryPurpose"]`, "unmet", ""},
		{`"@type":"RequirePurpose","codes":["SUPP","SALA"]`, "met", ""},
		{`"@type":"RequirePurpose","codes":["SALA"]`, "unmet", ""},
		{`"@type":"RequirePurpose"`, "unmet", ""},
		{`"@type":"RequireAuthorization","fromAgent":"beneficiary"`, "met", ""},
		{`"@type":"RequireBeneficiaryCheck","fromAgent":"beneficiary"`, "met", ""},
		{`"@type":"RequireRelationshipConfirmation","fromRole":"SettlementAddress","nonce":"a"`, "met", "#ConfirmRelationship"},
		{`"@type":"RequireRelationshipConfirmation","fromAgent":"beneficiary","nonce":7`, "met", "#ConfirmRelationship"},
		{`"@type":"RequireProofOfControl","fromRole":"SettlementAddress","nonce":7`, "unmet", ""},
		{`"@type":"RequireRelationshipConfirmation","fromRole":"SettlementAddress","nonce":7,"proofRequired":true`, "unmet", ""},
		{`"@type":"RequireSomethingNew"`, "unmet", ""},
	} {
		got := depositFrom(t, p, n, requiring("{"+c.policy+"}"))
		sent := everything(p.Collect())
		Equal(t, c.policy+" "+standing(got), c.policy+" "+c.want)
		Equal(t, got.State == tap.Pending, c.want == "unmet")
		Contains(t, sent, c.sends)
		Equal(t, strings.Contains(sent, "Groß"), c.sends == "Groß")
		Equal(t, strings.Contains(sent, "Lee"), false)
		if c.want == "unmet" { // A person may go past it.
			Equal(t, standing(Must(n.ApproveTransaction(ctx, got.ID, api.TransactionApproval{}))), "waived")
			p.Collect()
		}
	}

	// A peer that has the wrong name, is not trusted, or only lists another's policy, causes no disclosure.
	asking := requiring("{" + presentation + `"aboutParty":"beneficiary"}`)
	asking["beneficiary"] = world.Object{"@id": bob, "name": "Someone Else"}
	Contains(t, depositFrom(t, p, n, asking).Policies[0].Lacks, "does not match")
	hearsay := depositFrom(t, e.Wallet(n), n, requiring("{"+presentation+`"aboutParty":"beneficiary"}`))
	Contains(t, Err(n.Present(ctx, hearsay.ID, api.PresentationRequest{})), "has not asked itself")
	Contains(t, Err(n.Present(ctx, depositFrom(t, p, n, nil).ID, api.PresentationRequest{})), "has asked")
	Equal(t, strings.Contains(everything(p.Collect()), "Groß"), false)
}

// everything returns messages as JSON, attachments and all.
func everything(messages []*didcomm.Message) string { return string(Must(json.Marshal(messages))) }

func TestOnlyAPersonSettlesPastAnUnmetPolicy(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("N")
	p := w.Wallet(n)
	program := client.New(n.AdminURL, Must(n.CreateAPIKey(ctx, api.Key{Name: "k", Scopes: []string{"tx:send"}})).Key)
	defer program.Close()
	paid := api.Settlement{SettlementID: world.Settlement}
	authorized := func(policies ...world.Object) string {
		terms := api.TransactionTerms{Asset: world.Asset, Amount: "1", Originator: alice, Beneficiary: bob}
		id := Must(program.SendTransaction(ctx, api.TransactionRequest{Peer: p.DID, TransactionTerms: terms}, 0)).ID
		Contains(t, p.Send(world.ReplyMessage(p, tap.KindUpdatePolicies, id, world.Object{"policies": append([]world.Object{}, policies...)})), "202")
		Contains(t, p.Send(world.ReplyMessage(p, tap.KindAuthorize, id, world.Object{"settlementAddress": provedAddress})), "202")
		return id
	}
	for _, policy := range []world.Object{
		{"@type": tap.RequirePresentation, "presentationDefinition": "https://a.example"},
		{"@type": tap.RequireAuthorization, "from": "did:example:auditor"},
	} {
		id := authorized(policy)
		Contains(t, Err(program.SettleTransaction(ctx, id, api.Settlement{SettlementID: world.Settlement, WaivePolicies: true})), "a policy is unmet")
		Must(n.ApproveTransaction(ctx, id, api.TransactionApproval{}))
		Equal(t, standing(Must(program.SettleTransaction(ctx, id, paid))), "waived")
		Equal(t, len(eventsOf(t, n, "transaction.policies_waived", id)), 1)
	}

	// This node's own policy holds a person too, and needs a proof made for this transaction.
	Must(n.AddPolicy(ctx, api.Policy{Kind: api.PolicyRelationship}))
	p.Collect()
	id := authorized()
	nonce := string(Must(n.Transaction(ctx, id)).Policies[0].Policy.Nonce)
	Contains(t, everything(p.Collect()), `"nonce":`+nonce)
	confirm := func(party string, proofs ...[]byte) error {
		body := world.Object{"@id": provedAddress.Agent("").ID, "for": party}
		Contains(t, p.Send(withAttachments(world.ReplyMessage(p, tap.KindConfirmRelationship, id, body), proofs...)), "202")
		return Err(n.SettleTransaction(ctx, id, paid))
	}
	unchecked := world.ReplyMessage(p, tap.KindAddAgents, id, world.Object{"agents": []tap.Agent{provedAddress.Agent(bob)}})
	Contains(t, p.Send(withAttachments(unchecked, trueCACAO(bob, nonce))), "202") // Only a confirmation's proof is verified.
	Contains(t, confirm(bob), "--waive-policies")
	Contains(t, confirm(bob, trueCACAO(bob, "12345678")), "--waive-policies")
	Contains(t, confirm("did:example:carol", trueCACAO("did:example:carol", nonce)), "--waive-policies")
	OK(t, confirm(bob, trueCACAO(bob, nonce)))
}

// provedAddress is the account of the private key 1.
const provedAddress = tap.Address("eip155:1:0x7E5F4552091A69125d5DfCb7b8C2659029395Bdf")

// trueCACAO is that account's signature on acting for a party.
func trueCACAO(party, nonce string) []byte {
	const issued = "2026-01-01T00:00:00Z"
	text := fmt.Sprintf("a.example wants you to sign in with your Ethereum account:\n%s\n\n\nURI: %s\nVersion: 1\nChain ID: 1\nNonce: %s\nIssued At: %s",
		strings.TrimPrefix(string(provedAddress), "eip155:1:"), party, nonce, issued)
	hash := sha3.NewLegacyKeccak256()
	fmt.Fprintf(hash, "\x19Ethereum Signed Message:\n%d%s", len(text), text)
	compact := ecdsa.SignCompact(secp256k1.PrivKeyFromBytes([]byte{1}), hash.Sum(nil), false)
	return fmt.Appendf(nil, `{"p":{"domain":"a.example","iss":%q,"aud":%q,"version":"1","nonce":%q,"iat":%q},"s":{"t":"eip191","s":"0x%x%x"}}`,
		provedAddress.Agent("").ID, party, nonce, issued, compact[1:], compact[:1])
}

func TestPoliciesHoldWhatAConnectionAllows(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited)
	purpose := Must(p.B.AddPolicy(ctx, api.Policy{Kind: api.PolicyPurpose}))
	Equal(t, p.Send(api.TransactionTerms{Asset: world.Asset, Amount: "10", Purpose: "SUPP"}).State, tap.Authorized)
	held := Must(p.A.SendTransaction(ctx, world.Transfer(p.Connection, "10"), 0)).ID
	Contains(t, w.TxIs(p.B, held, tap.Pending).Reason, "states no purpose")
	Equal(t, w.Used(p.B, p.Connection), "10")
	Must(p.B.RemovePolicy(ctx, purpose.ID))
	w.TxIs(p.A, held, tap.Authorized)
	Equal(t, w.Used(p.B, p.Connection), "20")

	// One that a Connect carries is held too, while the connection goes ahead.
	Must(p.B.AddPolicy(ctx, api.Policy{Kind: api.PolicyPresentation}))
	Must(p.A.SetCustomer(ctx, world.Customer, api.CustomerChange{Identity: personNamed("Alice", "Lee")}))
	connection := Must(p.A.RequestConnection(ctx, api.ConnectionRequest{Peer: p.B.DID, ConnectionTerms: api.ConnectionTerms{
		For: world.Customer, Constraints: world.Limited, Transactions: []api.TransactionTerms{{Asset: world.Asset, Amount: "10"}},
	}}))
	w.ConnectionIs(p.B, connection.ID, tap.Requested)
	Must(p.B.ApproveConnection(ctx, connection.ID, api.ConnectionApproval{}))
	w.ConnectionIs(p.A, connection.ID, tap.Authorized)
	attached := connection.Attached[0]
	Equal(t, awaitUnmet(t, p.A, attached).State, tap.Pending)
	Must(p.A.Present(ctx, attached, api.PresentationRequest{}))
	agreed(w, attached, tap.Authorized, p.A, p.B)

	// For a wallet, the connection's Authorize would cover it, so that waits.
	wallet := w.Wallet(p.B)
	connect := withAttachments(world.ConnectMessage(wallet, world.Limited), plainText(world.TransferMessage(wallet, "", "10")))
	Contains(t, wallet.Send(connect), "202")
	Must(p.B.ApproveConnection(ctx, connect.ID, api.ConnectionApproval{}))
	sent := everything(wallet.Collect())
	Contains(t, sent, "#UpdatePolicies")
	Equal(t, strings.Contains(sent, "#Authorize"), false)
}

// This is Figure 3 of TAIP-14.
func TestAMerchantGivesItsAddressOnceItKnowsTheCustomer(t *testing.T) {
	e, ctx := newDepositors(t), t.Context()
	Must(e.payee.AddPolicy(ctx, api.Policy{Kind: api.PolicyPresentation}))
	terms := api.TransactionTerms{Type: tap.KindPayment, Asset: world.Asset, Amount: "5", Originator: alice, Beneficiary: bob}
	id := Must(e.payee.SendTransaction(ctx, api.TransactionRequest{Peer: e.payer.DID, TransactionTerms: terms}, 0)).ID
	Contains(t, e.TxIs(e.payer, id, tap.Pending).Reason, "identity data about the customer")
	Must(e.payer.ApproveTransaction(ctx, id, api.TransactionApproval{}))
	Equal(t, agreed(e.World, id, tap.Authorized, e.payer, e.payee)[0].SettlementAddress, "")
	Must(e.payer.Present(ctx, id, api.PresentationRequest{}))
	Eventually(t, listedAddress, func() tap.Address { return Must(e.payer.Transaction(ctx, id)).SettlementAddress })
}
