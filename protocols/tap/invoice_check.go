package tap

import (
	"fmt"
	"time"

	"github.com/shopspring/decimal"
	"golang.org/x/text/currency"
)

func (v *validation) invoiceForm(c *InvoiceContent) {
	v.require("invoice.id", c.ID != "")
	v.require("invoice.issueDate", c.IssueDate != "")
	v.require("invoice.currencyCode", c.Currency != "")
	v.require("invoice.lineItems", len(c.Lines) > 0)
	v.require("invoice.total", c.Total != "")
	v.date("invoice.issueDate", c.IssueDate)
	v.date("invoice.dueDate", c.DueDate)
	v.date("invoice.orderReference.issueDate", c.Order.IssueDate)
	for i, line := range c.Lines {
		field := fmt.Sprintf("invoice.lineItems[%d].", i)
		v.require(field+"id", line.ID != "")
		v.require(field+"description", line.Description != "")
		v.require(field+"quantity", line.Quantity != "")
		v.require(field+"unitPrice", line.UnitPrice != "")
		v.require(field+"lineTotal", line.Total != "")
	}
	if c.Tax == nil {
		return
	}
	v.require("invoice.taxTotal.taxAmount", c.Tax.Amount != "")
	for i, category := range c.Tax.Categories {
		v.require(fmt.Sprintf("invoice.taxTotal.taxSubtotal[%d].taxAmount", i), category.Amount != "")
	}
}

func (v *validation) date(field, text string) {
	if _, err := time.Parse(time.DateOnly, text); text != "" && err != nil {
		v.fail(field, "must be a date such as 2025-04-20")
	}
}

// invoice applies the rules that TAIP-16 says a Payment's invoice must keep.
func (v *validation) invoice(t *Transaction) {
	c, err := t.Invoice.Read()
	if err != nil {
		v.faults = append(v.faults, err.Error())
	}
	if c == nil {
		return
	}
	if !c.Total.Decimal().Equal(t.Amount.Decimal()) {
		v.fail("invoice.total", fmt.Sprintf("is %s, but the Payment's amount is %s", c.Total, t.Amount))
	}
	units := []string{string(t.Currency)}
	if t.Asset.IsFiat() {
		units = append(units, t.Asset.Canonical())
	}
	for _, unit := range units {
		if unit != "" && unit != string(c.Currency) {
			v.fail("invoice.currencyCode", fmt.Sprintf("is %s, but the Payment's currency is %s", c.Currency, unit))
		}
	}
}

// CheckSums fails if the invoice disagrees with itself. TAIP-16 only advises
// against that, so such a Payment has a valid form.
func (i Invoice) CheckSums() error {
	c, err := i.Read()
	if c == nil {
		return err
	}
	var v validation
	var lines, tax decimal.Decimal
	for n, line := range c.Lines {
		lines = lines.Add(line.Total.Decimal())
		product := line.Quantity.Decimal().Mul(line.UnitPrice.Decimal())
		if !roundsTo(product, line.Total.Decimal(), c.Currency) {
			v.sum(fmt.Sprintf("lineItems[%d].lineTotal", n), line.Total, "quantity times unitPrice", product)
		}
	}
	v.sum("subTotal", c.SubTotal, "the sum of the lines", lines)
	if c.Tax != nil {
		tax = c.Tax.Amount.Decimal()
		v.taxCategories(*c.Tax)
	}
	v.sum("total", c.Total, "the sum of the lines and the tax", lines.Add(tax))
	if c.DueDate != "" && c.DueDate < c.IssueDate {
		v.fail("invoice.dueDate", "is before its issueDate")
	}
	return v.err()
}

func (v *validation) taxCategories(tax InvoiceTax) {
	if len(tax.Categories) == 0 {
		return
	}
	var all decimal.Decimal
	for _, category := range tax.Categories {
		all = all.Add(category.Amount.Decimal())
	}
	v.sum("taxTotal.taxAmount", tax.Amount, "the sum of taxSubtotal", all)
}

func (v *validation) sum(field string, stated Number, what string, computed decimal.Decimal) {
	if stated != "" && !stated.Decimal().Equal(computed) {
		v.fail("invoice."+field, fmt.Sprintf("is %s, but %s is %s", stated, what, computed))
	}
}

// roundsTo reports whether stated is exact, or is exact rounded to the currency's smallest unit.
func roundsTo(exact, stated decimal.Decimal, code Currency) bool {
	places := 2
	if unit, err := currency.ParseISO(string(code)); err == nil {
		places, _ = currency.Standard.Rounding(unit)
	}
	scale := int32(places)
	return stated.Equal(exact) || stated.Equal(exact.Round(scale)) || stated.Equal(exact.RoundBank(scale))
}
