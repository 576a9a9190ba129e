package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/protocols/tap"
)

func invoiceFlag() cli.Flag {
	return text("invoice", "a Payment's invoice: a JSON `FILE`, which also gives the amount and the currency, or a URL")
}

// readInvoice puts that flag's invoice in terms, and returns its content if it has any.
func (c *call) readInvoice(terms *api.TransactionTerms) *tap.InvoiceContent {
	source := strings.TrimSpace(c.String("invoice"))
	switch {
	case source == "" && c.IsSet("invoice"):
		c.fail(misuse(c.Context, "--invoice needs a file or a URL"))
		return nil
	case source == "":
		return nil
	case isWebAddress(source):
		terms.Invoice = tap.InvoiceAt(source)
		return nil
	}
	data, err := c.readText(source)
	if err != nil {
		c.fail(err)
		return nil
	}
	terms.Invoice, err = parseInvoice(data)
	var content *tap.InvoiceContent
	if err == nil {
		content, err = terms.Invoice.Read()
	}
	if err != nil {
		c.fail(fmt.Errorf("%s: %w", source, err))
	}
	return content
}

func isWebAddress(text string) bool {
	return strings.HasPrefix(text, "https://") || strings.HasPrefix(text, "http://")
}

// parseInvoice reads a file that holds JSON, or a bare URL.
func parseInvoice(data []byte) (invoice tap.Invoice, err error) {
	if text := strings.TrimSpace(string(data)); isWebAddress(text) {
		return tap.InvoiceAt(text), nil
	}
	if err := strictjson.Unmarshal(data, &invoice); err != nil {
		return invoice, err
	}
	if invoice == (tap.Invoice{}) {
		return invoice, errors.New("it holds no invoice")
	}
	return invoice, nil
}

func showInvoice(p *printer, invoice tap.Invoice) {
	p.field("Invoice", invoice.URL())
	c, _ := invoice.Read() // The node has checked its form.
	if c == nil {
		return
	}
	lines := []string{c.ID + ", issued " + c.IssueDate}
	for _, line := range c.Lines {
		lines = append(lines, fmt.Sprintf("%s x %s = %s  %s", line.Quantity, line.UnitPrice, line.Total, line.Description))
	}
	if c.Tax != nil {
		lines = append(lines, "tax "+string(c.Tax.Amount))
	}
	p.fields("Invoice", append(lines, fmt.Sprintf("total %s %s", c.Total, c.Currency)))
	p.field("Due", c.DueDate)
	p.field("Order", c.Order.ID)
	p.field("Payment terms", c.PaymentTerms)
	p.field("Invoice's note", c.Note)
}
