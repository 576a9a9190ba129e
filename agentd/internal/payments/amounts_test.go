package payments_test

import (
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/tap"
)

func TestASettleElsewhereIsFlaggedWhereverTheAddressWasStated(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("N")
	peer := w.Wallet(n)
	at := func(terms api.TransactionTerms) api.TransactionTerms {
		terms.Address = listedAddress
		return terms
	}
	pkh := aliceToBob
	pkh.Beneficiary = "did:pkh:" + string(listedAddress)
	for _, c := range []struct {
		terms api.TransactionTerms
		kind  tap.Kind
		body  world.Object
	}{
		{at(bobsBill), tap.KindAuthorize, world.Object{}},
		{at(aliceToBob), tap.KindRemoveAgent, world.Object{"agent": listedAddress.Agent(bob).ID}},
		{pkh, tap.KindAuthorize, world.Object{}},
		{aliceToBob, tap.KindAuthorize, world.Object{"settlementAddress": listedAddress}},
		{aliceToBob, tap.KindAddAgents, world.Object{"agents": []tap.Agent{listedAddress.Agent(bob)}}},
	} {
		for _, by := range []string{"the peer's Authorize", "the peer's Settle", "this node"} {
			th := sentTo(w, n, peer, c.terms)
			th.say(peer, c.kind, c.body)
			th.say(peer, tap.KindAuthorize, world.Object{})
			Equal(t, fmt.Sprint(th.view().SettlementAddress, th.view().Flags), string(listedAddress)+"[]")
			switch by {
			case "this node":
				Must(n.SettleTransaction(t.Context(), th.id, api.Settlement{SettlementID: world.Settlement, Address: secondAddress}))
			case "the peer's Settle":
				th.say(peer, tap.KindSettle, world.Object{"settlementAddress": secondAddress})
			default:
				th.say(peer, tap.KindAuthorize, world.Object{"settlementAddress": secondAddress})
				Equal(t, th.view().SettlementAddress, listedAddress)
			}
			Contains(t, th.view().Flags, "another", string(secondAddress))
		}
	}
}

func TestWhatWasAuthorizedIsWhatIsSettled(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("N")
	peer := w.Wallet(n)
	forty := func() thread {
		th := sentTo(w, n, peer, aliceToBob)
		th.say(peer, tap.KindAuthorize, world.Object{"amount": "40", "settlementAddress": listedAddress})
		Equal(t, th.view().AuthorizedAmount, "40")
		return th
	}
	th := forty()
	for amount, want := range map[tap.Amount]string{"100": "more than the authorized 40", "39": "must match"} {
		Contains(t, Err(n.SettleTransaction(ctx, th.id, api.Settlement{SettlementID: world.Settlement, Amount: amount})), want)
	}
	Must(n.SettleTransaction(ctx, th.id, api.Settlement{SettlementID: world.Settlement}))
	Contains(t, testpeer.Text(peer.Collect()), `"settlementAddress":"`+string(listedAddress)+`","amount":"40"`)

	th = forty()
	th.say(peer, tap.KindSettle, world.Object{})
	Contains(t, th.view().Flags, "settled for 100, where 40 was authorized")
}

func TestWhatAPeerStatesAmissIsFlagged(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("N")
	peer := w.Wallet(n)
	inDollars := api.TransactionTerms{Type: tap.KindPayment, Currency: "USD", Amount: "20", Prices: []tap.Price{
		{Unit: string(world.Asset)}, {Unit: string(ether), Amount: "0.01"},
	}}
	for _, c := range []struct {
		terms api.TransactionTerms
		kind  tap.Kind
		body  world.Object
		want  string // the authorized amount, the asset and the flags
	}{
		{aliceToBob, tap.KindAuthorize, world.Object{"amount": "400"}, "100 [400 was authorized, where 100"},
		{inDollars, tap.KindAuthorize, world.Object{"amount": "0.01", "settlementAsset": world.Asset}, "where 20 was asked"},
		{bobsBill, tap.KindSettle, world.Object{"amount": "0.01"}, "settled for 0.01, where 100"},
		{bobsBill, tap.KindSettle, world.Object{"settlementId": "eip155:11155111:tx/0x01"}, "another chain"},
		{inDollars, tap.KindSettle, world.Object{"amount": "0.01"}, string(ether) + "[]"},
		{inDollars, tap.KindSettle, world.Object{"amount": "0.5"}, "settled for 0.5"},
	} {
		th := sentTo(w, n, peer, c.terms)
		th.say(peer, c.kind, c.body)
		Contains(t, fmt.Sprint(th.view().AuthorizedAmount, " ", th.view().SettlementAsset, th.view().Flags), c.want)
	}

	th := sentTo(w, n, peer, bobsBill)
	th.say(peer, tap.KindSettle, world.Object{"settlementId": world.Settlement})
	th.say(peer, tap.KindRevert, world.Object{"settlementAddress": secondAddress, "reason": "a mistake"})
	Must(n.RejectTransaction(ctx, th.id, ""))
	th.say(peer, tap.KindSettle, world.Object{"settlementAddress": secondAddress})
	Contains(t, th.view().Flags, "after it was rejected")
}

func TestAWalletPaysAScannedPaymentInAnyOfTheUsualWays(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	merchant := w.NewNode("Merchant", receivesAt(listedAddress))
	scan := func() (thread, *testpeer.Peer) {
		terms := api.TransactionTerms{Type: tap.KindPayment, Currency: "USD", Amount: "20", SupportedAssets: []tap.Asset{polygonUSD, world.Asset}}
		invitation := Must(merchant.CreateInvitation(ctx, api.InvitationRequest{Transaction: &terms, Plain: true, Anyone: true}))
		return thread{w, merchant, invitation.Transaction}, w.Stranger(merchant)
	}
	th, wallet := scan()
	th.say(wallet, tap.KindSettle, world.Object{"settlementId": world.Settlement})
	Equal(t, fmt.Sprint(th.view().State, th.view().Flags), "settled[]")
	Equal(t, len(w.Logged(merchant, "transaction.settled")), 1)
	late := w.Stranger(merchant)
	th.say(late, tap.KindSettle, world.Object{"settlementId": refundID})
	Contains(t, th.view().Flags, late.DID, "already used")

	for _, byParent := range []bool{false, true} {
		th, wallet = scan()
		transfer := world.TransferMessage(wallet, "", "20")
		transfer.Thread = th.id
		if byParent {
			transfer.Thread, transfer.ParentThread = "", th.id
		}
		Contains(t, wallet.Send(transfer), "202")
		Equal(t, fmt.Sprint(th.view().State, " ", th.view().SettlementAsset), "authorized "+string(world.Asset))
		answers := wallet.Collect()
		Contains(t, testpeer.Text(answers), "#Authorize", string(listedAddress))
		Equal(t, answers[0].Thread, transfer.ThreadID())
		wallet.Send(world.ReplyMessage(wallet, tap.KindSettle, transfer.ThreadID(), world.Object{"settlementId": world.Settlement}))
		Equal(t, fmt.Sprint(th.view().State, th.view().Flags), "settled[]")
	}
}

func TestTheAssetOfAPaymentIsAllowedPricedAndHasAnAddress(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	bank := w.NewNode("Bank", receivesAt(secondAddress))
	merchant, connection := w.ConnectWallet(bank, roomy)
	for asset, price := range map[string]tap.Amount{string(ether): "3000", string(polygonUSD): "1", "EUR": "1.1"} {
		Must(bank.SetRate(ctx, api.Rate{Asset: asset, Currency: "USD", Price: price}))
	}
	past, future := w.Now().Add(-time.Minute), w.Now().Add(time.Hour)
	bill := func(more world.Object) thread {
		body := world.Object{"currency": "USD", "amount": "20", "merchant": world.Object{"@id": bob}, "agents": []any{}}
		maps.Copy(body, more)
		m := merchant.Message(tap.KindPayment.Type(), body)
		m.ParentThread = connection
		merchant.Send(m)
		return thread{w, bank, m.ID}
	}
	for _, c := range []struct {
		supported []any
		fallbacks []tap.Address
		want      string
	}{
		{[]any{ether, world.Asset}, nil, fmt.Sprint("authorized ", world.Asset, " 20")},
		{[]any{world.Asset, polygonUSD}, []tap.Address{onPolygon}, fmt.Sprint("authorized ", polygonUSD, " 20")},
		{[]any{world.Object{"asset": ether, "amount": "0.01", "expires": future}, world.Asset}, nil, fmt.Sprint("authorized ", ether, " 0.01")},
		{[]any{world.Object{"asset": ether, "amount": "0.01", "expires": past}, world.Asset}, nil, fmt.Sprint("authorized ", world.Asset, " 20")},
		{[]any{world.Object{"asset": ether, "amount": "0.01", "expires": past}}, nil, "rejected price_expired "},
		{[]any{world.Object{"asset": "EUR", "amount": "90"}}, nil, "authorized iso4217:EUR 90"},
		{[]any{ether}, nil, "pending  "},
	} {
		v := bill(world.Object{"supportedAssets": c.supported, "fallbackSettlementAddresses": c.fallbacks}).view()
		Equal(t, fmt.Sprint(v.State, " ", string(v.Code)+string(v.SettlementAsset), " ", v.AuthorizedAmount), c.want)
		Equal(t, v.Originator.ID, world.Customer)
	}
	Equal(t, strings.Contains(testpeer.Text(merchant.Collect()), "settlementAddress"), false)

	th := bill(world.Object{"supportedAssets": []any{ether}})
	th.say(merchant, tap.KindAuthorizationRequired, world.Object{"authorizationUrl": "https://shop.example/terms", "expires": future})
	Equal(t, th.view().AuthorizationURL, "https://shop.example/terms")
	Contains(t, Err(bank.ApproveTransaction(ctx, th.id, api.TransactionApproval{})), "--asset")
	converted := Must(bank.ApproveTransaction(ctx, th.id, api.TransactionApproval{Asset: ether}))
	Equal(t, fmt.Sprint(converted.AuthorizedAmount, " ", converted.Reserved), "0.00666666 20")
	th.say(merchant, tap.KindAuthorize, world.Object{"settlementAddress": listedAddress})
	Equal(t, th.view().SettlementAddress, listedAddress)
}

func TestATransferThatWasPaidAlready(t *testing.T) {
	w := world.New(t)
	b := w.NewNode("B")
	peer, connection := w.ConnectWallet(b, world.Limited)
	for _, c := range []struct{ connection, amount, want string }{
		{"", "10", "settled []"},
		{connection, "10", "settled [a Settle arrived without an authorization]"},
		{connection, "500", "rejected [a Settle arrived without an authorization]"},
	} {
		m := world.TransferMessage(peer, c.connection, c.amount, world.Object{"settlementId": world.Settlement})
		peer.Send(m)
		v := thread{w, b, m.ID}.view()
		Equal(t, fmt.Sprint(v.State, " ", v.Flags), c.want)
		Equal(t, v.SettlementID, world.Settlement)
	}
	Equal(t, w.Used(b, connection), "10")
}

func TestEveryRejectionHasACodeOnBothNodes(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(tap.Constraints{
		Purposes: []tap.Purpose{"SUPP"}, CategoryPurposes: []tap.Purpose{"CASH"}, Limits: tap.Limits{PerTransaction: "100", PerDay: "50", Currency: "USD"},
		AllowedAssets: []tap.Asset{world.Asset}, AllowedBeneficiaries: []tap.Party{{ID: bob}}, AllowedSettlementAddresses: []tap.Address{listedAddress},
	}, world.Config(func(c *agentd.Config) { c.Transactions.RequirePurpose = true }))
	for code, change := range map[tap.Code]func(*api.TransactionTerms){
		"over_per_transaction_limit":   func(t *api.TransactionTerms) { t.Amount = "101" },
		"over_daily_limit":             func(t *api.TransactionTerms) { t.Amount = "51" },
		"purpose_not_allowed":          func(t *api.TransactionTerms) { t.Purpose = "SALA" },
		"purpose_required":             func(t *api.TransactionTerms) { t.Purpose = "" },
		"category_purpose_not_allowed": func(t *api.TransactionTerms) { t.CategoryPurpose = "SALA" },
		"originator_not_allowed":       func(t *api.TransactionTerms) { t.Originator = alice },
		"beneficiary_not_allowed":      func(t *api.TransactionTerms) { t.Beneficiary = alice },
		"asset_not_allowed":            func(t *api.TransactionTerms) { t.Asset = ether },
		"address_not_allowed":          func(t *api.TransactionTerms) { t.Address = secondAddress },
	} {
		terms := api.TransactionTerms{Asset: world.Asset, Amount: "1", Purpose: "SUPP", Beneficiary: bob}
		change(&terms)
		sent := p.Send(terms)
		Equal(t, sent.Code, code)
		Equal(t, Must(p.B.Transaction(ctx, sent.ID)).Code, code)
	}
	Must(p.B.BlockPeer(ctx, p.A.DID, api.PeerBlock{}))
	Equal(t, p.Transfer("1").Code, "A2A-009")
}
