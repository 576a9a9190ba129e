package payments_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

const (
	listedAddress = tap.Address("eip155:1:0x1234a96D359eC26a11e2C2b3d8f8B8942d5Bfcdb")
	secondAddress = tap.Address("eip155:1:0x9999a96D359eC26a11e2C2b3d8f8B8942d5Bfcdb")
)

var roomy = tap.Constraints{Limits: tap.Limits{PerDay: "100000", Currency: "USD"}}

func reviewAbove(amount tap.Amount, currency tap.Currency) agentdtest.Option {
	return world.Config(func(c *agentd.Config) { c.Transactions.ReviewAbove, c.Transactions.ReviewCurrency = amount, currency })
}

func TestOnlyTheRightToDecideFreesAReservation(t *testing.T) {
	t.Parallel()
	for _, believed := range []bool{false, true} {
		t.Run(fmt.Sprint("believed=", believed), func(t *testing.T) {
			w, ctx := world.New(t), t.Context()
			p := w.NewPair(world.Limited)
			Must(p.B.SetPeer(ctx, p.A.DID, api.PeerSettings{BelieveReleases: &believed}))
			sender, _ := w.Key(p.B, "sender", "tx:send", "connect")
			cancelled, settled, open := p.Transfer("100"), p.Transfer("100"), p.Transfer("50")
			Must(sender.CancelTransaction(ctx, cancelled.ID, ""))
			Must(sender.SettleTransaction(ctx, settled.ID, api.Settlement{SettlementID: world.Settlement, Amount: "0.01"}))
			Must(sender.EndConnection(ctx, p.Connection, api.ConnectionCancellation{AndTransactions: true}))
			w.TxIs(p.A, cancelled.ID, tap.Cancelled)
			w.TxIs(p.A, settled.ID, tap.Settled)
			w.TxIs(p.A, open.ID, tap.Cancelled)
			Equal(t, w.Used(p.B, p.Connection), "250")

			decider, _ := w.Key(p.B, "decider", "decide")
			Must(decider.ReleaseTransaction(ctx, cancelled.ID))
			Must(decider.ReleaseTransaction(ctx, settled.ID))
			Equal(t, w.Used(p.B, p.Connection), "50.01")
		})
	}
}

func TestAnAttachedTransactionAboveTheThresholdWaitsOnBothSides(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(roomy, reviewAbove("1000", "USD"))
	asked := Must(p.A.RequestConnection(ctx, api.ConnectionRequest{Peer: p.B.DID, ConnectionTerms: api.ConnectionTerms{
		For: world.Customer, Constraints: roomy,
		Transactions: []api.TransactionTerms{{Asset: world.Asset, Amount: "50000"}, {Asset: world.Asset, Amount: "5"}},
	}}))
	w.ConnectionIs(p.B, asked.ID, tap.Requested)
	Must(p.B.ApproveConnection(ctx, asked.ID, api.ConnectionApproval{}))
	w.ConnectionIs(p.A, asked.ID, tap.Authorized)
	w.TxIs(p.A, asked.Attached[1], tap.Authorized)
	w.TxIs(p.A, asked.Attached[0], tap.Pending)
	Contains(t, w.TxIs(p.B, asked.Attached[0], tap.Pending).Reason, "review threshold")

	Must(p.B.ApproveTransaction(ctx, asked.Attached[0], api.TransactionApproval{}))
	w.TxIs(p.A, asked.Attached[0], tap.Authorized)
	Equal(t, w.Used(p.B, asked.ID), "50005")
}

// carrying returns a wallet's Connect with a Transfer attached for each amount.
func carrying(wallet *testpeer.Peer, amounts ...string) *didcomm.Message {
	connect := world.ConnectMessage(wallet, roomy)
	for _, amount := range amounts {
		m := world.TransferMessage(wallet, connect.ID, amount)
		connect.Attachments = append(connect.Attachments, didcomm.Attachment{ID: m.ID, Data: didcomm.AttachmentData{JSON: Must(m.MarshalJSON())}})
	}
	return connect
}

func TestAWalletHearsOfItsConnectionOnlyOnceWhatItCarriesIsDecided(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	b := w.NewNode("B", reviewAbove("1000", "USD"))
	Must(b.SetRate(ctx, api.Rate{Asset: string(world.Asset), Currency: "USD", Price: "1"}))
	wallet := w.Wallet(b)
	connect := carrying(wallet, "50000")
	wallet.Send(connect)
	approved := Must(b.ApproveConnection(ctx, connect.ID, api.ConnectionApproval{}))
	Equal(t, approved.State, tap.Authorized)
	Equal(t, testpeer.Text(wallet.Collect()), "")

	Must(b.RejectTransaction(ctx, approved.Attached[0], ""))
	Contains(t, testpeer.Text(wallet.Collect()), "#Reject", approved.ConnectionID)
}

func TestAttachedTransactionsAreChargedToTheTransactRate(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	b := w.NewNode("B")
	wallet, connection := w.ConnectWallet(b, roomy)
	Must(b.LimitPeer(ctx, wallet.DID, map[aps.Class]int{aps.Transact: 10}))
	Contains(t, wallet.Send(carrying(wallet, slices.Repeat([]string{"1"}, 16)...)), "202")
	Contains(t, wallet.Send(carrying(wallet, "1")), "429")
	w.Advance(70 * time.Second)
	Contains(t, wallet.Send(world.TransferMessage(wallet, connection, "1")), "429")
	w.Advance(20 * time.Second)
	Contains(t, wallet.Send(world.TransferMessage(wallet, connection, "1")), "202")
}

func TestRaisingAReviewThresholdPastTheNodesNeedsAdmin(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(roomy, reviewAbove("1000", "EUR"))
	decider, _ := w.Key(p.B, "decider", "decide")
	set := func(amount tap.Amount) error {
		return Err(decider.ApproveConnection(ctx, p.Connection, api.ConnectionApproval{ReviewAbove: amount}))
	}
	Contains(t, set("1"), `scope "admin"`) // No rate compares the two.
	Must(p.B.SetRate(ctx, api.Rate{Asset: "USD", Currency: "EUR", Price: "0.5"}))
	Contains(t, set("2001"), `scope "admin"`)
	OK(t, set("2000"))
	Must(p.B.ApproveConnection(ctx, p.Connection, api.ConnectionApproval{ReviewAbove: "999999"}))
	changes := w.Logged(p.B, "connection.review_changed")
	Equal(t, len(changes), 2)
	Contains(t, changes, "decider", "from:2000", "to:999999")
}

func TestUnderAListOfAddressesNoDestinationStaysOpen(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	polygon := tap.Address("eip155:137:0x1234a96D359eC26a11e2C2b3d8f8B8942d5Bfcdb")
	p := w.NewPair(tap.Constraints{Limits: roomy.Limits, AllowedSettlementAddresses: []tap.Address{polygon, listedAddress}})
	Equal(t, p.Transfer("1").SettlementAddress, listedAddress)
	Equal(t, p.Send(api.TransactionTerms{Asset: world.Asset, Amount: "1", Beneficiary: "did:pkh:" + string(listedAddress)}).State, tap.Authorized)
	Contains(t, p.Send(api.TransactionTerms{Asset: world.Asset, Amount: "1", Beneficiary: "did:pkh:" + string(secondAddress)}).Reason, "settlement address")

	two := w.Connect(p.A, p.B, tap.Constraints{AllowedSettlementAddresses: []tap.Address{listedAddress, secondAddress}})
	open := Must(p.A.SendTransaction(ctx, world.Transfer(two, "1"), 0))
	Contains(t, w.TxIs(p.B, open.ID, tap.Pending).Reason, "--address")
	Contains(t, Err(p.B.ApproveTransaction(ctx, open.ID, api.TransactionApproval{})), "--address")
	Must(p.B.ApproveTransaction(ctx, open.ID, api.TransactionApproval{Address: secondAddress}))
	Equal(t, w.TxIs(p.A, open.ID, tap.Authorized).SettlementAddress, secondAddress)
}

func TestEverySettleIsCheckedNotOnlyTheFirst(t *testing.T) {
	t.Parallel()
	for want, second := range map[string]world.Object{
		"more than was asked": {"amount": "5000"},
		"raises the amount":   {"amount": "20"},
		"another address":     {"amount": "10", "settlementAddress": secondAddress},
	} {
		t.Run(want, func(t *testing.T) {
			w := world.New(t)
			b := w.NewNode("B")
			wallet, connection := w.ConnectWallet(b, world.Limited)
			m := world.TransferMessage(wallet, connection, "50")
			wallet.Send(m)
			wallet.Send(world.ReplyMessage(wallet, tap.KindSettle, m.ID, world.Object{"amount": "10", "settlementAddress": listedAddress}))
			Equal(t, len(w.TxIs(b, m.ID, tap.Settled).Flags), 0)
			wallet.Send(world.ReplyMessage(wallet, tap.KindSettle, m.ID, second))
			Contains(t, w.TxIs(b, m.ID, tap.Settled).Flags, want)
		})
	}
}

func TestAuthorizationsThatOutliveTheirConnection(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited)
	late, open := p.Transfer("10"), p.Transfer("20")
	connector, _ := w.Key(p.B, "connector", "connect")
	Contains(t, Err(connector.EndConnection(ctx, p.Connection, api.ConnectionCancellation{AndTransactions: true})), "tx:send")
	Equal(t, *Must(connector.CancelConnection(ctx, p.Connection, "")).OpenAuthorizations, 2)
	w.Quiet(p.B)

	Must(p.A.SettleTransaction(ctx, late.ID, api.Settlement{SettlementID: world.Settlement}))
	Contains(t, w.TxIs(p.B, late.ID, tap.Settled).Flags, "after its connection had ended")
	Equal(t, *Must(p.B.EndConnection(ctx, p.Connection, api.ConnectionCancellation{AndTransactions: true})).OpenAuthorizations, 0)
	w.TxIs(p.A, open.ID, tap.Cancelled)
	Equal(t, w.Used(p.B, p.Connection), "10")
}

func TestMessagesThatCrossEndInOneState(t *testing.T) {
	t.Parallel()
	type crossing func(w world.World, p *agentdtest.Pair, id string)
	for name, c := range map[string]struct {
		atB, atA             crossing
		connection, attached tap.State
	}{
		"an approval and the expiry": {
			func(w world.World, p *agentdtest.Pair, id string) {
				Must(p.B.ApproveConnection(w.T.Context(), id, api.ConnectionApproval{}))
			},
			func(w world.World, _ *agentdtest.Pair, _ string) { w.Advance(2 * time.Hour) },
			tap.Authorized, tap.Authorized,
		},
		"an approval and a Cancel": {
			func(w world.World, p *agentdtest.Pair, id string) {
				Must(p.B.ApproveConnection(w.T.Context(), id, api.ConnectionApproval{}))
			},
			func(w world.World, p *agentdtest.Pair, id string) { Must(p.A.CancelConnection(w.T.Context(), id, "")) },
			tap.Cancelled, tap.Authorized,
		},
		"a Reject and the expiry": {
			func(w world.World, p *agentdtest.Pair, id string) { Must(p.B.RejectConnection(w.T.Context(), id, "")) },
			func(w world.World, _ *agentdtest.Pair, _ string) { w.Advance(2 * time.Hour) },
			tap.Rejected, tap.Rejected,
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := world.New(t)
			p := w.NewPair(roomy)
			asked := Must(p.A.RequestConnection(t.Context(), api.ConnectionRequest{
				Peer: p.B.DID, ExpiresIn: api.Duration{Duration: time.Hour},
				ConnectionTerms: api.ConnectionTerms{For: world.Customer, Constraints: roomy, Transactions: []api.TransactionTerms{
					{Type: tap.KindPayment, Asset: world.Asset, Amount: "10"},
				}},
			}))
			w.Quiet(p.A)
			p.A.Stop()
			c.atB(w, p, asked.ID)
			p.B.Stop()
			p.A.Start()
			c.atA(w, p, asked.ID)
			p.B.Start()
			w.Quiet(p.B)
			w.QuietAfterOutage(p.A)
			for _, n := range []*world.Node{p.A, p.B} {
				w.ConnectionIs(n, asked.ID, c.connection)
				w.TxIs(n, asked.Attached[0], c.attached)
			}
		})
	}
}

func TestARequestThatArrivesExpiredIsExpiredOnBothSides(t *testing.T) {
	w := world.New(t)
	p := w.NewPair(roomy)
	p.B.Stop()
	request := world.Transfer(p.Connection, "1")
	request.ExpiresIn.Duration = time.Minute
	sent := Must(p.A.SendTransaction(t.Context(), request, 0))
	w.Advance(time.Hour)
	p.B.Start()
	w.QuietAfterOutage(p.A)
	w.Quiet(p.B)
	w.TxIs(p.B, sent.ID, tap.Expired)
	Contains(t, w.TxIs(p.A, sent.ID, tap.Expired).History, "Reject")
}
