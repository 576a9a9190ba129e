package payments_test

import (
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

var (
	vendorAddress = tap.Address("eip155:1:0x" + strings.Repeat("aB", 20))
	otherAddress  = tap.Address("eip155:1:0x" + strings.Repeat("cd", 20))
	bankAddress   = tap.Address("payto://iban/DE75512108001245126199")

	narrow = tap.Constraints{
		Purposes: []tap.Purpose{"SUPP"}, CategoryPurposes: []tap.Purpose{"CASH"}, Limits: tap.Limits{PerTransaction: "100", PerDay: "100000", Currency: "USD"},
		AllowedBeneficiaries: []tap.Party{{ID: "did:example:vendor"}}, AllowedAssets: []tap.Asset{world.Asset},
		AllowedSettlementAddresses: []tap.Address{vendorAddress, bankAddress},
	}
	toVendor = world.Object{"beneficiary": world.Object{"@id": "did:example:vendor"}}
)

func TestEveryConstraintOnATransfer(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	p, connection := w.ConnectWallet(n, narrow)
	via := func(address tap.Address) world.Object {
		return world.Object{"agents": []tap.Agent{address.Agent("did:example:vendor")}}
	}
	for _, c := range []struct {
		change world.Object
		want   string
	}{
		{world.Object{"purpose": "SUPP", "categoryPurpose": "CASH"}, "#Authorize"},
		{world.Object{"purpose": "GDDS"}, "the purpose GDDS is not allowed"},
		{world.Object{"categoryPurpose": "SALA"}, "the category purpose SALA is not allowed"},
		{world.Object{"originator": nil}, "the originator is missing"},
		{world.Object{"beneficiary": nil}, "the beneficiary is missing"},
		{world.Object{"beneficiary": world.Object{"@id": "did:example:other"}}, "the beneficiary is not one"},
		{world.Object{"asset": strings.ToLower(string(world.Asset))}, "#Authorize"},
		{world.Object{"asset": "eip155:1/slip44:60"}, "the asset eip155:1/slip44:60 is not allowed"},
		{via(tap.Address(strings.ToLower(string(vendorAddress)))), "#Authorize"},
		{via(bankAddress + "?receiver-name=Vendor"), "#Authorize"},
		{via(otherAddress), "a settlement address is not one"},
		{world.Object{"settlementAddress": otherAddress}, "a settlement address is not one"},
		{world.Object{"beneficiary": world.Object{"@id": "did:example:vendor", "account": otherAddress}}, "a settlement address is not one"},
		{world.Object{"amount": "100.000000000000000000000000000001"}, "over the per-transaction limit"},
		{world.Object{"amount": "101", "transactionValue": world.Object{"amount": "1", "currency": "USD"}}, "101 USD is over"},
		{world.Object{"transactionValue": world.Object{"amount": "500", "currency": "USD"}}, "500 USD is over"},
		{world.Object{"expiry": w.Now().Add(-time.Second)}, "expired"},
		{world.Object{"amount": "-5"}, "e.p.msg.invalid"},
	} {
		Contains(t, p.Ask(world.TransferMessage(p, connection, "100", toVendor, c.change)), c.want)
	}
	Equal(t, w.Used(n, connection), "400")
}

func TestEveryConstraintOnAPayment(t *testing.T) {
	w := world.New(t)
	p, connection := w.ConnectWallet(w.NewNode("B"), narrow)
	for _, c := range []struct {
		change world.Object
		want   string
	}{
		{nil, `"settlementAsset":"` + string(world.Asset)},
		{world.Object{"customer": world.Object{"@id": "did:example:other"}}, "the customer is not the connection's principal"},
		{world.Object{"customer": nil, "originator": world.Object{"@id": world.Customer}}, "#Authorize"},
		{world.Object{"merchant": world.Object{"@id": "did:example:other"}}, "the beneficiary is not one"},
		{world.Object{"supportedAssets": []string{"eip155:1/slip44:60"}}, "is not allowed"},
		{world.Object{"supportedAssets": []world.Object{{"asset": world.Asset, "amount": "5000"}}}, "5000 USD is over"},
		{world.Object{"currency": "JPY", "amount": "5000", "supportedAssets": []tap.Asset{world.Asset}}, "5000 USD is over"},
		{world.Object{"agents": []world.Object{{"@id": otherAddress.Agent("").ID, "for": world.Customer}, {"@id": otherAddress.Agent("").ID, "for": world.Customer, "role": "SettlementAddress"}}}, "listed twice"},
		{world.Object{"fallbackSettlementAddresses": []tap.Address{bankAddress, otherAddress}}, "a settlement address is not one"},
	} {
		body := world.Object{
			"currency": "USD", "amount": "50", "supportedAssets": []tap.Asset{"eip155:1/slip44:60", world.Asset},
			"customer": world.Object{"@id": world.Customer}, "merchant": world.Object{"@id": "did:example:vendor"}, "agents": []world.Object{},
		}
		maps.Copy(body, c.change)
		m := p.Message(tap.KindPayment.Type(), body)
		m.ParentThread = connection
		Contains(t, p.Ask(m), c.want)
	}
}

func TestBothFormsOfTAIP15(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("B")
	p := w.Wallet(n)
	draft := p.Message(tap.KindConnect.Type(), world.Object{"for": world.Customer, "constraints": world.Object{"limits": world.Object{"daily": "5", "currency": "USD"}}})
	p.Send(draft)
	Must(n.RequestConsent(ctx, draft.ID))
	approved := Must(n.ApproveConnection(ctx, draft.ID, api.ConnectionApproval{}))
	Must(n.CancelConnection(ctx, draft.ID, ""))
	Contains(t, testpeer.Text(p.Collect()), `"authorization_url"`, `"connection":{"id":"`+approved.ConnectionID, `"connection_id":"`+approved.ConnectionID)

	published := world.ConnectMessage(p, world.Object{})
	p.Send(published)
	Must(n.RequestConsent(ctx, published.ID))
	Must(n.CancelConnection(ctx, published.ID, ""))
	Contains(t, testpeer.Text(p.Collect()), `"authorizationUrl"`, `"by":"principal"`)

	Contains(t, p.Ask(world.ConnectMessage(p, world.Object{"geofence": "EU"})), "#Reject", "constraints.geofence")
	Contains(t, p.Ask(world.ConnectMessage(p, world.Object{"limits": world.Object{"daily": "1", "per_day": "2", "currency": "USD"}})), "#Reject", "disagree")

	// Outward, and answered as the draft has it: a Cancel may name the connection alone.
	Must(n.SetPeer(ctx, p.DID, api.PeerSettings{Form: new(tap.Draft)}))
	Contains(t, Err(n.RequestConnection(ctx, api.ConnectionRequest{Peer: p.DID, ConnectionTerms: api.ConnectionTerms{For: world.Customer, Constraints: narrow}})), "published form")
	id := Must(n.RequestConnection(ctx, api.ConnectionRequest{Peer: p.DID, ConnectionTerms: api.ConnectionTerms{For: world.Customer, Constraints: world.Limited}})).ID
	Contains(t, testpeer.Text(p.Collect()), `"for":"`+world.Customer, `"daily":"250"`)
	p.Send(world.ReplyMessage(p, tap.KindAuthorizationRequired, id, world.Object{"authorization_url": "https://b.example/x", "expires": w.Now()}))
	Equal(t, w.ConnectionIs(n, id, tap.PendingAuthorization).AuthorizationURL, "https://b.example/x")
	p.Send(world.ReplyMessage(p, tap.KindAuthorize, id, world.Object{"connection": world.Object{"id": "theirs"}}))
	Equal(t, len(Must(n.SendTransaction(ctx, world.Transfer(id, "1"), 0)).Warnings), 0)
	Equal(t, p.Collect()[0].ParentThread, "theirs")
	p.Send(world.ReplyMessage(p, tap.KindCancel, "", world.Object{"connection_id": "theirs"}))
	w.ConnectionIs(n, id, tap.Cancelled)
}

func TestNoMessageWidensAConnectionOrLendsIt(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("B")
	p, connection := w.ConnectWallet(n, world.Limited)
	accomplice, secret := w.Wallet(n), Must(n.Connection(ctx, connection)).ConnectionID

	wider := world.ConnectMessage(p, world.Object{})
	wider.Thread = connection
	Contains(t, p.Ask(wider), "already in use")
	Contains(t, p.Ask(world.ReplyMessage(p, tap.KindReplaceAgent, connection, world.Object{"original": p.DID, "replacement": world.Object{"@id": accomplice.DID, "for": world.Customer}})), "202")
	Contains(t, p.Ask(world.ReplyMessage(p, tap.KindRemoveAgent, connection, world.Object{"agent": n.DID})), "cannot remove this node")
	for _, id := range []string{connection, secret} {
		Contains(t, accomplice.Ask(world.TransferMessage(accomplice, id, "1")), "the sender has no connection with that id")
		accomplice.Send(world.ReplyMessage(accomplice, tap.KindCancel, id, world.Object{}))
	}
	Contains(t, p.Ask(world.TransferMessage(p, secret, "101")), "per-transaction")
	Equal(t, Must(n.Connection(ctx, connection)).State, tap.Authorized)

	own := world.ConnectMessage(p, world.Object{})
	p.Send(own)
	Contains(t, p.Ask(world.ReplyMessage(p, tap.KindAuthorize, own.ID, world.Object{})), "only the side that was asked")
	Contains(t, p.Ask(world.TransferMessage(p, own.ID, "1")), "the connection is requested")
	loose := world.TransferMessage(p, "", "1")
	p.Send(loose)
	p.Send(world.ReplyMessage(p, tap.KindAuthorize, loose.ID, world.Object{}))
	Equal(t, Must(n.Transaction(ctx, loose.ID)).State, tap.Pending)

	// Two peers may choose the same id.
	twin := world.ConnectMessage(accomplice, world.Object{})
	twin.ID = own.ID
	Contains(t, accomplice.Send(twin), "202")
	Equal(t, len(Must(n.Connections(ctx, api.ThreadFilter{State: tap.Requested})).Items), 2)
}

func TestRatesAndReview(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited, world.Config(func(c *agentd.Config) {
		c.Transactions.ReviewAbove, c.Transactions.ReviewCurrency, c.Transactions.RequirePurpose = "80", "USD", true
		c.Transactions.SettlementAddresses = []tap.Address{bankAddress, vendorAddress}
	}))
	const ether = "eip155:1/slip44:60"
	send := func(unit tap.Asset, amount tap.Amount) string {
		return Must(p.A.SendTransaction(ctx, api.TransactionRequest{Connection: p.Connection, TransactionTerms: api.TransactionTerms{Asset: unit, Amount: amount, Purpose: "SUPP"}}, 0)).ID
	}
	approve := func(id string, approval api.TransactionApproval) error {
		return Err(p.B.ApproveTransaction(ctx, id, approval))
	}
	Contains(t, p.Transfer("1").Reason, "a purpose is required")

	unpriced := send(ether, "0.01")
	Contains(t, w.TxIs(p.B, unpriced, tap.Pending).Reason, "for "+ether+" in USD", "agentd rate set ETH USD")
	Contains(t, approve(unpriced, api.TransactionApproval{}), "cannot check the limits")
	Contains(t, approve(unpriced, api.TransactionApproval{Value: "101"}), "per-transaction limit")
	Contains(t, approve(unpriced, api.TransactionApproval{Value: "20", Address: otherAddress}), "only the payee's side")
	OK(t, approve(unpriced, api.TransactionApproval{Value: "20"}))

	Must(p.B.SetRate(ctx, api.Rate{Asset: ether, Currency: "USD", Price: "2000.5", MaxAge: api.Duration{Duration: time.Minute}}))
	priced := w.TxIs(p.B, send(ether, "0.02"), tap.Authorized)
	Equal(t, fmt.Sprint(priced.Decision.Valuation.Value, " ", priced.Decision.Valuation.Rate, " ", priced.Decision.Usage[0].Used), "40.01 2000.5 20")
	Equal(t, w.TxIs(p.A, priced.ID, tap.Authorized).SettlementAddress, "") // The payer's own address is no destination.
	w.Advance(61 * time.Second)
	stale := w.TxIs(p.B, send(ether, "0.01"), tap.Pending)

	// The limit is checked when the person decides, not when the transfer came.
	first, second := send(world.Asset, "100"), send(world.Asset, "100")
	Contains(t, w.TxIs(p.B, first, tap.Pending).Reason, "above the review threshold of 80")
	OK(t, approve(w.TxIs(p.B, second, tap.Pending).ID, api.TransactionApproval{}))
	Contains(t, approve(first, api.TransactionApproval{}), "daily limit")

	Must(p.A.CancelConnection(ctx, p.Connection, ""))
	Contains(t, w.TxIs(p.A, stale.ID, tap.Rejected).Reason, "the connection is cancelled")
}

func TestTheSenderWarnsAndTheReceiverDecides(t *testing.T) {
	p := world.New(t).NewPair(world.Limited)
	Must(p.A.SetRate(t.Context(), api.Rate{Asset: string(world.Asset), Currency: "USD", Price: "2"}))
	sent := p.Transfer("60")
	Contains(t, sent.Warnings, "120 USD is over the per-transaction limit")
	Equal(t, sent.State, tap.Authorized)
}

func TestEveryPeriod(t *testing.T) {
	w := world.New(t)
	// The first of a January that is a Monday starts all four periods.
	w.Advance(time.Date(2035, 1, 1, 0, 0, 1, 0, time.UTC).Sub(w.Now()))
	p := w.NewPair(tap.Constraints{Limits: tap.Limits{PerDay: "10", PerWeek: "15", PerMonth: "20", PerYear: "25", Currency: "EUR"}})
	for _, step := range []struct {
		later         time.Duration
		fits          tap.Amount
		whatStopsMore string
	}{{0, "10", "daily"}, {6 * world.Day, "5", "weekly"}, {world.Day, "5", "monthly"}, {24 * world.Day, "5", "yearly"}, {334 * world.Day, "10", "daily"}} {
		w.Advance(step.later)
		Equal(t, p.Transfer(step.fits).State, tap.Authorized)
		Contains(t, p.Transfer("0.01").Reason, "0.01 EUR would exceed the "+step.whatStopsMore)
		w.Quiet(p.A, p.B)
	}
}

func TestTransactionsAttachedToAConnect(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(tap.Constraints{})
	invite := func(amounts ...tap.Amount) (api.Accepted, error) {
		terms := api.ConnectionTerms{For: world.Customer, Constraints: world.Limited}
		for _, amount := range amounts {
			terms.Transactions = append(terms.Transactions, world.Transfer("", amount).TransactionTerms)
		}
		return p.B.AcceptInvitation(ctx, api.Acceptance{Invitation: Must(p.A.CreateInvitation(ctx, api.InvitationRequest{Connection: &terms})).URL})
	}
	approve := func(c *api.Connection) error { return Err(p.B.ApproveConnection(ctx, c.ID, api.ConnectionApproval{})) }
	fitting := Must(invite("60", "70")).Connection
	Contains(t, approve(fitting), "no usable rate")
	Must(p.B.SetRate(ctx, api.Rate{Asset: string(world.Asset), Currency: "USD", Price: "1"}))
	OK(t, approve(fitting))
	for _, id := range fitting.Attached {
		w.TxIs(p.A, id, tap.Authorized)
	}
	Equal(t, len(fitting.Attached) == 2 && w.Used(p.B, fitting.ID) == "130", true)

	Contains(t, Err(invite("101")), "an attached transaction breaks the constraints")
	together := Must(invite("100", "100", "100")).Connection
	Contains(t, approve(together), "daily limit")
	Equal(t, w.Used(p.B, together.ID), "0")
	declined := Must(invite("1")).Connection
	Must(p.B.RejectTransaction(ctx, declined.Attached[0], ""))
	Contains(t, approve(declined), "would authorize it")
	Must(p.B.RejectConnection(ctx, together.ID, ""))
	w.TxIs(p.A, together.Attached[0], tap.Rejected)
}

func TestUndecidedRequestsAreBounded(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B", world.Config(func(c *agentd.Config) { c.Limits.UndecidedPerPeer, c.Limits.UndecidedUntrusted = 2, 1 }))
	p := w.Wallet(n)
	first := world.ConnectMessage(p, world.Object{})
	p.Send(first)
	p.Send(world.TransferMessage(p, "", "1"))
	Contains(t, p.Ask(world.ConnectMessage(p, world.Object{})), "limit of 2 undecided requests from one peer")
	Must(n.RejectConnection(t.Context(), first.ID, ""))
	p.Collect()
	Equal(t, p.Ask(world.ConnectMessage(p, world.Object{})).String(), "202 ")

	for _, want := range []string{aps.TypeTrustAccept, "limit of 1 undecided requests from untrusted peers"} {
		a := w.Stranger(n).Agent()
		a.Shake()
		Contains(t, a.Do(world.ConnectMessage(a.Peer, world.Object{})), want)
	}
}

func TestACancelThatOvertakesAnAttachedTransactionStands(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	p, _ := w.ConnectWallet(n, world.Limited)
	connect, attached := world.ConnectMessage(p, world.Limited), world.TransferMessage(p, "", "100")
	connect.Attachments = []didcomm.Attachment{{Data: didcomm.AttachmentData{JSON: Must(attached.MarshalJSON())}}}
	p.Send(world.ReplyMessage(p, tap.KindCancel, attached.ID, world.Object{"by": "originator"}))
	p.Send(connect)
	Must(n.ApproveConnection(t.Context(), connect.ID, api.ConnectionApproval{}))
	w.TxIs(n, attached.ID, tap.Cancelled)
	Equal(t, w.Used(n, connect.ID), "0")
}
