package agentd_test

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
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

var (
	vendorAddress = tap.Address("eip155:1:0x" + strings.Repeat("aB", 20))
	otherAddress  = tap.Address("eip155:1:0x" + strings.Repeat("cd", 20))
	bankAddress   = tap.Address("payto://iban/DE75512108001245126199")

	narrow = tap.Constraints{
		Purposes: []tap.Purpose{"SUPP"}, CategoryPurposes: []tap.Purpose{"CASH"}, Limits: tap.Limits{PerTransaction: "100", PerDay: "100000", Currency: "USD"},
		AllowedBeneficiaries: []tap.Party{{ID: "did:example:vendor"}}, AllowedAssets: []tap.Asset{asset},
		AllowedSettlementAddresses: []tap.Address{vendorAddress, bankAddress},
	}
	toVendor = object{"beneficiary": object{"@id": "did:example:vendor"}}
)

func TestEveryConstraintOnATransfer(t *testing.T) {
	w := newWorld(t)
	n := w.node("B")
	p, connection := w.connectWallet(n, narrow)
	via := func(address tap.Address) object {
		return object{"agents": []tap.Agent{address.Agent("did:example:vendor")}}
	}
	for _, c := range []struct {
		change object
		want   string
	}{
		{object{"purpose": "SUPP", "categoryPurpose": "CASH"}, "#Authorize"},
		{object{"purpose": "GDDS"}, "the purpose GDDS is not allowed"},
		{object{"categoryPurpose": "SALA"}, "the category purpose SALA is not allowed"},
		{object{"originator": nil}, "the originator is missing"},
		{object{"beneficiary": nil}, "the beneficiary is missing"},
		{object{"beneficiary": object{"@id": "did:example:other"}}, "the beneficiary is not one"},
		{object{"asset": strings.ToLower(string(asset))}, "#Authorize"},
		{object{"asset": "eip155:1/slip44:60"}, "the asset eip155:1/slip44:60 is not allowed"},
		{via(tap.Address(strings.ToLower(string(vendorAddress)))), "#Authorize"},
		{via(bankAddress + "?receiver-name=Vendor"), "#Authorize"},
		{via(otherAddress), "a settlement address is not one"},
		{object{"settlementAddress": otherAddress}, "a settlement address is not one"},
		{object{"beneficiary": object{"@id": "did:example:vendor", "account": otherAddress}}, "a settlement address is not one"},
		{object{"amount": "100.000000000000000000000000000001"}, "over the per-transaction limit"},
		{object{"amount": "101", "transactionValue": object{"amount": "1", "currency": "USD"}}, "101 USD is over"},
		{object{"transactionValue": object{"amount": "500", "currency": "USD"}}, "500 USD is over"},
		{object{"expiry": w.Now().Add(-time.Second)}, "expired"},
		{object{"amount": "-5"}, "e.p.msg.invalid"},
	} {
		Contains(t, p.Ask(transferMessage(p, connection, "100", toVendor, c.change)), c.want)
	}
	Equal(t, w.used(n, connection), "400")
}

func TestEveryConstraintOnAPayment(t *testing.T) {
	w := newWorld(t)
	p, connection := w.connectWallet(w.node("B"), narrow)
	for _, c := range []struct {
		change object
		want   string
	}{
		{nil, `"settlementAsset":"` + string(asset)},
		{object{"customer": object{"@id": "did:example:other"}}, "the customer is not the connection's principal"},
		{object{"customer": nil, "originator": object{"@id": customer}}, "the customer is missing"},
		{object{"merchant": object{"@id": "did:example:other"}}, "the beneficiary is not one"},
		{object{"supportedAssets": []string{"eip155:1/slip44:60"}}, "is not allowed"},
		{object{"supportedAssets": []object{{"asset": asset, "amount": "5000"}}}, "5000 USD is over"},
		{object{"currency": "JPY", "amount": "5000", "supportedAssets": []tap.Asset{asset}}, "5000 USD is over"},
		{object{"agents": []object{{"@id": otherAddress.Agent("").ID, "for": customer}, {"@id": otherAddress.Agent("").ID, "for": customer, "role": "SettlementAddress"}}}, "listed twice"},
		{object{"fallbackSettlementAddresses": []tap.Address{bankAddress, otherAddress}}, "a settlement address is not one"},
	} {
		body := object{
			"currency": "USD", "amount": "50", "supportedAssets": []tap.Asset{"eip155:1/slip44:60", asset},
			"customer": object{"@id": customer}, "merchant": object{"@id": "did:example:vendor"}, "agents": []object{},
		}
		maps.Copy(body, c.change)
		m := p.Message(tap.KindPayment.Type(), body)
		m.ParentThread = connection
		Contains(t, p.Ask(m), c.want)
	}
}

func TestBothFormsOfTAIP15(t *testing.T) {
	w, ctx := newWorld(t), t.Context()
	n := w.node("B")
	p := w.wallet(n)
	draft := p.Message(tap.KindConnect.Type(), object{"for": customer, "constraints": object{"limits": object{"daily": "5", "currency": "USD"}}})
	p.Send(draft)
	Must(n.RequestConsent(ctx, draft.ID))
	approved := Must(n.ApproveConnection(ctx, draft.ID, api.ConnectionApproval{}))
	Must(n.CancelConnection(ctx, draft.ID, ""))
	Contains(t, testpeer.Text(p.Collect()), `"authorization_url"`, `"connection":{"id":"`+approved.ConnectionID, `"connection_id":"`+approved.ConnectionID)

	published := connectMessage(p, object{})
	p.Send(published)
	Must(n.RequestConsent(ctx, published.ID))
	Must(n.CancelConnection(ctx, published.ID, ""))
	Contains(t, testpeer.Text(p.Collect()), `"authorizationUrl"`, `"by":"principal"`)

	Contains(t, p.Ask(connectMessage(p, object{"geofence": "EU"})), "#Reject", "constraints.geofence")
	Contains(t, p.Ask(connectMessage(p, object{"limits": object{"daily": "1", "per_day": "2", "currency": "USD"}})), "#Reject", "disagree")

	// Outward, and answered as the draft has it: a Cancel may name the connection alone.
	Must(n.SetPeer(ctx, p.DID, api.PeerSettings{Form: new(tap.Draft)}))
	Contains(t, Err(n.RequestConnection(ctx, api.ConnectionRequest{Peer: p.DID, ConnectionTerms: api.ConnectionTerms{For: customer, Constraints: narrow}})), "published form")
	id := Must(n.RequestConnection(ctx, api.ConnectionRequest{Peer: p.DID, ConnectionTerms: api.ConnectionTerms{For: customer, Constraints: limited}})).ID
	Contains(t, testpeer.Text(p.Collect()), `"for":"`+customer, `"daily":"250"`)
	p.Send(replyMessage(p, tap.KindAuthorizationRequired, id, object{"authorization_url": "https://b.example/x", "expires": w.Now()}))
	Equal(t, w.connectionIs(n, id, tap.PendingAuthorization).AuthorizationURL, "https://b.example/x")
	p.Send(replyMessage(p, tap.KindAuthorize, id, object{"connection": object{"id": "theirs"}}))
	Equal(t, len(Must(n.SendTransaction(ctx, transfer(id, "1"), 0)).Warnings), 0)
	Equal(t, p.Collect()[0].ParentThread, "theirs")
	p.Send(replyMessage(p, tap.KindCancel, "", object{"connection_id": "theirs"}))
	w.connectionIs(n, id, tap.Cancelled)
}

func TestNoMessageWidensAConnectionOrLendsIt(t *testing.T) {
	w, ctx := newWorld(t), t.Context()
	n := w.node("B")
	p, connection := w.connectWallet(n, limited)
	accomplice, secret := w.wallet(n), Must(n.Connection(ctx, connection)).ConnectionID

	wider := connectMessage(p, object{})
	wider.Thread = connection
	Contains(t, p.Ask(wider), "already in use")
	Contains(t, p.Ask(replyMessage(p, tap.KindReplaceAgent, connection, object{"original": p.DID, "replacement": object{"@id": accomplice.DID, "for": customer}})), "202")
	Contains(t, p.Ask(replyMessage(p, tap.KindRemoveAgent, connection, object{"agent": n.DID})), "cannot remove this node")
	for _, id := range []string{connection, secret} {
		Contains(t, accomplice.Ask(transferMessage(accomplice, id, "1")), "the sender has no connection with that id")
		accomplice.Send(replyMessage(accomplice, tap.KindCancel, id, object{}))
	}
	Contains(t, p.Ask(transferMessage(p, secret, "101")), "per-transaction")
	Equal(t, Must(n.Connection(ctx, connection)).State, tap.Authorized)

	own := connectMessage(p, object{})
	p.Send(own)
	Contains(t, p.Ask(replyMessage(p, tap.KindAuthorize, own.ID, object{})), "only the side that was asked")
	Contains(t, p.Ask(transferMessage(p, own.ID, "1")), "the connection is requested")
	loose := transferMessage(p, "", "1")
	p.Send(loose)
	p.Send(replyMessage(p, tap.KindAuthorize, loose.ID, object{}))
	Equal(t, Must(n.Transaction(ctx, loose.ID)).State, tap.Pending)

	// Two peers may choose the same id.
	twin := connectMessage(accomplice, object{})
	twin.ID = own.ID
	Contains(t, accomplice.Send(twin), "202")
	Equal(t, len(Must(n.Connections(ctx, api.ThreadFilter{State: tap.Requested})).Items), 2)
}

func TestRatesAndReview(t *testing.T) {
	w, ctx := newWorld(t), t.Context()
	p := w.pair(limited, config(func(c *agentd.Config) {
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
	Contains(t, w.txIs(p.B, unpriced, tap.Pending).Reason, "agentd rate set "+ether+" USD")
	Contains(t, approve(unpriced, api.TransactionApproval{}), "cannot check the limits")
	Contains(t, approve(unpriced, api.TransactionApproval{Value: "101"}), "per-transaction limit")
	OK(t, approve(unpriced, api.TransactionApproval{Value: "20", Address: otherAddress}))
	Equal(t, w.txIs(p.A, unpriced, tap.Authorized).SettlementAddress, otherAddress)

	Must(p.B.SetRate(ctx, api.Rate{Asset: ether, Currency: "USD", Price: "2000.5", MaxAge: api.Duration{Duration: time.Minute}}))
	priced := w.txIs(p.B, send(ether, "0.02"), tap.Authorized)
	Equal(t, fmt.Sprint(priced.Decision.Valuation.Value, " ", priced.Decision.Valuation.Rate, " ", priced.Decision.Usage[0].Used), "40.01 2000.5 20")
	Equal(t, w.txIs(p.A, priced.ID, tap.Authorized).SettlementAddress, vendorAddress)
	w.Advance(61 * time.Second)
	stale := w.txIs(p.B, send(ether, "0.01"), tap.Pending)

	// The limit is checked when the person decides, not when the transfer came.
	first, second := send(asset, "100"), send(asset, "100")
	Contains(t, w.txIs(p.B, first, tap.Pending).Reason, "above the review threshold of 80")
	OK(t, approve(w.txIs(p.B, second, tap.Pending).ID, api.TransactionApproval{}))
	Contains(t, approve(first, api.TransactionApproval{}), "daily limit")

	Must(p.A.CancelConnection(ctx, p.Connection, ""))
	Contains(t, w.txIs(p.A, stale.ID, tap.Rejected).Reason, "the connection is cancelled")
}

func TestTheSenderWarnsAndTheReceiverDecides(t *testing.T) {
	p := newWorld(t).pair(limited)
	Must(p.A.SetRate(t.Context(), api.Rate{Asset: string(asset), Currency: "USD", Price: "2"}))
	sent := p.Transfer("60")
	Contains(t, sent.Warnings, "120 USD is over the per-transaction limit")
	Equal(t, sent.State, tap.Authorized)
}

func TestEveryPeriod(t *testing.T) {
	w := newWorld(t)
	// The first of a January that is a Monday starts all four periods.
	w.Advance(time.Date(2035, 1, 1, 0, 0, 1, 0, time.UTC).Sub(w.Now()))
	p := w.pair(tap.Constraints{Limits: tap.Limits{PerDay: "10", PerWeek: "15", PerMonth: "20", PerYear: "25", Currency: "EUR"}})
	for _, step := range []struct {
		later         time.Duration
		fits          tap.Amount
		whatStopsMore string
	}{{0, "10", "daily"}, {6 * day, "5", "weekly"}, {day, "5", "monthly"}, {24 * day, "5", "yearly"}, {334 * day, "10", "daily"}} {
		w.Advance(step.later)
		Equal(t, p.Transfer(step.fits).State, tap.Authorized)
		Contains(t, p.Transfer("0.01").Reason, "0.01 EUR would exceed the "+step.whatStopsMore)
		w.quiet(p.A, p.B)
	}
}

func TestTransactionsAttachedToAConnect(t *testing.T) {
	w, ctx := newWorld(t), t.Context()
	p := w.pair(tap.Constraints{})
	invite := func(amounts ...tap.Amount) (api.Accepted, error) {
		terms := api.ConnectionTerms{For: customer, Constraints: limited}
		for _, amount := range amounts {
			terms.Transactions = append(terms.Transactions, transfer("", amount).TransactionTerms)
		}
		return p.B.AcceptInvitation(ctx, api.Acceptance{Invitation: Must(p.A.CreateInvitation(ctx, api.InvitationRequest{Connection: &terms})).URL})
	}
	approve := func(c *api.Connection) error { return Err(p.B.ApproveConnection(ctx, c.ID, api.ConnectionApproval{})) }
	fitting := Must(invite("60", "70")).Connection
	Contains(t, approve(fitting), "no usable rate")
	Must(p.B.SetRate(ctx, api.Rate{Asset: string(asset), Currency: "USD", Price: "1"}))
	OK(t, approve(fitting))
	for _, id := range fitting.Attached {
		w.txIs(p.A, id, tap.Authorized)
	}
	Equal(t, len(fitting.Attached) == 2 && w.used(p.B, fitting.ID) == "130", true)

	Contains(t, Err(invite("101")), "an attached transaction breaks the constraints")
	together := Must(invite("100", "100", "100")).Connection
	Contains(t, approve(together), "daily limit")
	Equal(t, w.used(p.B, together.ID), "0")
	declined := Must(invite("1")).Connection
	Must(p.B.RejectTransaction(ctx, declined.Attached[0], ""))
	Contains(t, approve(declined), "would authorize it")
	Must(p.B.RejectConnection(ctx, together.ID, ""))
	w.txIs(p.A, together.Attached[0], tap.Rejected)
}

func TestUndecidedRequestsAreBounded(t *testing.T) {
	w := newWorld(t)
	n := w.node("B", config(func(c *agentd.Config) { c.Limits.UndecidedPerPeer, c.Limits.UndecidedUntrusted = 2, 1 }))
	p := w.wallet(n)
	first := connectMessage(p, object{})
	p.Send(first)
	p.Send(transferMessage(p, "", "1"))
	Contains(t, p.Ask(connectMessage(p, object{})), "limit of 2 undecided requests from one peer")
	Must(n.RejectConnection(t.Context(), first.ID, ""))
	p.Collect()
	Equal(t, p.Ask(connectMessage(p, object{})).String(), "202 ")

	for _, want := range []string{aps.TypeTrustAccept, "limit of 1 undecided requests from untrusted peers"} {
		a := w.stranger(n).Agent()
		a.Shake()
		Contains(t, a.Do(connectMessage(a.Peer, object{})), want)
	}
}

func TestACancelThatOvertakesAnAttachedTransactionStands(t *testing.T) {
	w := newWorld(t)
	n := w.node("B")
	p, _ := w.connectWallet(n, limited)
	connect, attached := connectMessage(p, limited), transferMessage(p, "", "100")
	connect.Attachments = []didcomm.Attachment{{Data: didcomm.AttachmentData{JSON: Must(attached.MarshalJSON())}}}
	p.Send(replyMessage(p, tap.KindCancel, attached.ID, object{"by": "originator"}))
	p.Send(connect)
	Must(n.ApproveConnection(t.Context(), connect.ID, api.ConnectionApproval{}))
	w.txIs(n, attached.ID, tap.Cancelled)
	Equal(t, w.used(n, connect.ID), "0")
}
