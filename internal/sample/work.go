package sample

import (
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/protocols/tap"
)

// leaveWork leaves the bank's staff one of each thing that they deal with.
func (p *Past) leaveWork() {
	acme, northwind, freight, exchange := p.Partners[0], p.Partners[1], p.Partners[6], p.Partners[9]

	// A transfer above a review threshold, and one that no rate can value.
	p.check(p.Bank.ApproveConnection(p.ctx, northwind.Connection, api.ConnectionApproval{ReviewAbove: "1000000"}))
	p.check(northwind.SendTransaction(p.ctx, p.transfer(northwind, 0.5607), 0))
	odd := p.transfer(freight, 0.1)
	odd.Asset, odd.Amount, odd.Address = unvalued, "0.4275", ""
	p.check(freight.SendTransaction(p.ctx, odd, 0))

	// A refund that is asked for, and a transfer that was paid after it was cancelled.
	refunded := p.authorized(northwind)
	p.check(northwind.SettleTransaction(p.ctx, refunded, settlement(refunded)))
	p.check(northwind.RevertTransaction(p.ctx, refunded, api.Reversal{Address: address(5), Reason: "The order was paid twice"}))
	late := p.authorized(p.Partners[2])
	p.check(p.Partners[2].CancelTransaction(p.ctx, late, "Sent in error"))
	p.check(p.Partners[2].SettleTransaction(p.ctx, late, settlement(late)))

	// A deposit that passes, and a large one that waits for the payer's identity.
	p.check(p.Bank.AddPolicy(p.ctx, api.Policy{Kind: api.PolicyPresentation, Above: tap.Money{Amount: "3000000", Currency: "USD"}}))
	for _, amount := range []tap.Amount{"18250.40", "4750000"} {
		p.check(exchange.SendTransaction(p.ctx, api.TransactionRequest{Peer: p.Bank.DID, TransactionTerms: api.TransactionTerms{
			Asset: usdc, Amount: amount, Originator: suppliers[3].id, OriginatorName: suppliers[3].name,
			Beneficiary: baltic.id, BeneficiaryName: baltic.name, Purpose: "GDDS",
		}}, 0))
	}

	// A partner's request for a second connection, and a stranger's under that partner's name.
	second := acme.part
	second.customer = kiln
	p.ask(acme.Node, second.terms())
	p.ask(p.network.Node(acme.name), second.terms())
	p.deliver()
}

// authorized returns the id of a small transfer that the bank has authorized.
func (p *Past) authorized(partner Partner) string {
	sent, err := partner.SendTransaction(p.ctx, p.transfer(partner, 0.0131), patience)
	p.check(sent, err)
	if sent.State != tap.Authorized {
		p.tb.Fatalf("sample: a transfer is %s: %s", sent.State, sent.Reason)
	}
	return sent.ID
}
