package main

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/protocols/tap"
)

const transactionColumns = "ID TRUST PEER DATE STATE ROLE AMOUNT ASSET CUSTOMER REASON FLAGS"

// handle returns the shortest id that the node gave. One that still runs the first release has no short ids.
func handle(t api.Thread) string { return cmp.Or(t.ShortID, t.ID) }

func transactionCells(t api.Transaction) []any {
	customer, _ := t.Party(cmp.Or(t.Side, tap.Payer)) // the party that this node acts for
	return []any{
		handle(t.Thread), trustCell(t.Partner), peerCell(t.Peer, t.Partner), t.Created, t.State, t.Role,
		grouped(t.Amount), cmp.Or(t.AssetName, t.Unit()), cmp.Or(brief(customer.ID), "-"), t.Reason, flagMark(t.Thread),
	}
}

func showTransaction(p *printer, t api.Transaction) {
	showThread(p, string(t.Kind), t.Thread)
	p.fields("Warning", t.Warnings)
	p.field("Side", t.Side)
	p.field("Connection", t.Connection)
	p.field("Amount", fmt.Sprintf("%s %s", grouped(t.Amount), unitOf(t)))
	p.fields("Can be paid in", prices(t))
	showParty(p, "From", t.Originator)
	showParty(p, "To", t.Beneficiary)
	showWithheld(p, t.Thread)
	p.field("Purpose", strings.TrimSpace(string(t.Purpose+" "+t.CategoryPurpose)))
	p.field("Memo", t.Memo)
	p.field("Memo hash", t.MemoHash)
	showInvoice(p, t.Invoice)
	if d := t.Decision; d != nil {
		if v := d.Valuation; v != nil {
			source := map[string]string{"declared": "as the sender declared", "operator": "as the operator stated"}[v.Source]
			p.field("Valued at", fmt.Sprintf("%s %s, %s", grouped(v.Value), v.Currency, cmp.Or(source, "at a rate of "+string(v.Rate))))
		}
		var checks []string
		for _, check := range d.Checks {
			checks = append(checks, fmt.Sprintf("%s  %s: %s", map[bool]string{true: "pass", false: "FAIL"}[check.Passed], check.Name, check.Detail))
		}
		p.fields("Checks", checks)
	}
	showCustomerDecision(p, t.Decision)
	if !t.Reserved.IsZero() {
		p.field("Counts against limits", grouped(t.Reserved))
	}
	p.fields("Policies", requirements(t.Policies))
	p.fields("Agents", agents(t.Agents))
	p.fields("Presentations", presentations(t.Presentations))
	p.field("Authorized by", join(t.AuthorizedBy))
	if t.AuthorizedAmount != t.Amount {
		p.field("Authorized amount", grouped(t.AuthorizedAmount))
	}
	p.field("Authorized until", t.AuthorizationExpires)
	p.field("Settle in", named(t.SettlementAsset, t.AssetNames[string(t.SettlementAsset)]))
	p.field("Settle to", t.SettlementAddress)
	p.field("Settlement", t.SettlementID)
	p.field("Settled amount", grouped(t.SettledAmount))
	if t.Refund != nil {
		showRefund(p, *t.Refund)
	}
	showHistory(p, t.Thread)
}

func unitOf(t api.Transaction) string {
	if t.Asset == "" || t.Asset.IsFiat() {
		return cmp.Or(string(t.Asset), string(t.Currency))
	}
	return named(t.Asset, t.AssetName)
}

func prices(t api.Transaction) (lines []string) {
	for _, price := range t.SupportedAssets {
		line := strings.TrimSpace(grouped(price.Amount) + " " + named(price.Unit, t.AssetNames[price.Unit]))
		if !price.Expires.IsZero() {
			line += ", until " + plain(price.Expires.Time)
		}
		lines = append(lines, line)
	}
	return lines
}

func agents(members []tap.Member) (lines []string) {
	for _, m := range members {
		line := m.ID
		if len(m.For) > 0 {
			line += " for " + join(m.For)
		}
		if len(m.Roles) > 0 {
			line += ", as " + join(m.Roles)
		}
		if m.LEI != "" {
			line += ", LEI " + m.LEI
		}
		if contact := strings.Fields(m.URL + " " + m.Email + " " + m.Telephone); len(contact) > 0 {
			line += ", at " + strings.Join(contact, " ")
		}
		if m.Confirmed != "" {
			line += " (" + m.Confirmed + ")"
		}
		lines = append(lines, line)
	}
	return lines
}

func showRefund(p *printer, r tap.Refund) {
	p.field("Refund", fmt.Sprintf("%s (the %s's side asked)", r.State, r.RequestedBy))
	p.field("Refund's reason", r.Reason)
	p.field("Pay back to", r.Address)
	p.field("Paid back to", r.PaidTo)
	p.field("Paid back", grouped(r.Amount))
	p.field("Refund's settlement", r.SettlementID)
	p.field("Refused because", r.RejectionReason)
}
