package transactions

import (
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/protocols/tap"
)

// checkOwnInvoice refuses what the receiver would take only with doubts, or not read at all.
func checkOwnInvoice(t *tap.Transaction) error {
	link := t.Invoice.URL()
	switch {
	case t.Invoice == tap.Invoice{}:
		return nil
	case t.Kind != tap.KindPayment:
		return fault.Invalid("only a Payment carries an invoice")
	case link != "" && !access.SecureURL(link):
		return fault.Invalid("an invoice's URL must be https, or http on loopback, with no password")
	}
	if err := t.Invoice.CheckSums(); err != nil {
		return fault.Invalid("%v", err)
	}
	return nil
}

// invoiceDoubt says why only a person can accept the invoice, or is "".
func (r *record) invoiceDoubt() string {
	if err := r.Invoice.CheckSums(); err != nil {
		return "the invoice disagrees with itself: " + err.Error()
	}
	return ""
}
