package console

import (
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/protocols/tap"
)

// choices are what the forms of a transaction offer. The service has the last word on each.
type choices struct {
	Approve, Reject bool
	// Address, Asset and Value are the fields of the form that approves.
	Address, Asset, Value bool
	// GiveAddress is set where all that is left for the payee's side to say is its address.
	GiveAddress bool

	AgreeToRefund, RefuseRefund bool
}

func choicesOf(t api.Transaction) choices {
	if t.Refund != nil && t.Refund.State.Open() {
		askedOfThisNode := t.Refund.RequestedBy != t.Side || t.Role == api.ThirdAgent
		return choices{AgreeToRefund: askedOfThisNode && t.Refund.State == tap.RefundRequested, RefuseRefund: true}
	}
	open := t.State == tap.Pending || t.State == tap.Authorized
	lacksAddress := open && t.SettlementAddress == "" && t.Peer != ""
	if t.State != tap.Pending || t.Role == api.Requester {
		return choices{GiveAddress: lacksAddress && t.Side == tap.Payee}
	}
	return choices{
		Approve: true,
		Reject:  true,
		// The payer's side names one only from among those that a connection lists.
		Address: lacksAddress && (t.Side == tap.Payee || t.Connection != ""),
		Asset:   t.Side == tap.Payer && t.Asset == "" && t.SettlementAsset == "",
		Value:   t.Connection != "" && t.Decision != nil && t.Decision.Valuation == nil,
	}
}
