package transactions

import (
	"fmt"

	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/rates"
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
		return fault.InvalidAt("invoice", "an invoice's URL must be https, or http on loopback, with no password")
	}
	if err := t.Invoice.CheckSums(); err != nil {
		return fault.InvalidAt("invoice", "%v", err)
	}
	return nil
}

// invoiceDoubt says why only a person can accept the invoice, or is "".
func (r *record) invoiceDoubt(tx *state.Tx) string {
	if doubt, priced := r.invoiceParity(tx); priced && doubt != "" {
		return doubt
	}
	return r.wrongSums()
}

func (r *record) wrongSums() string {
	if err := r.Invoice.CheckSums(); err != nil {
		return "the invoice disagrees with itself: " + err.Error()
	}
	return ""
}

// invoiceParity doubts a Payment that asks for an invoice's total in an asset which is not known
// to be worth one of the invoice's currency. priced is set if a rate shows that it is not.
func (r *record) invoiceParity(tx *state.Tx) (doubt string, priced bool) {
	invoice, _ := r.Invoice.Read() // Its form has been checked.
	if invoice == nil || r.Asset == "" || r.Unit() == string(invoice.Currency) {
		return "", false
	}
	price, priced := rates.In(tx, invoice.Currency)(r.Unit())
	if priced && tap.AtPar(price.Decimal()) {
		return "", false
	}
	const text = "the invoice is in %[1]s, and the Payment asks for as many of an asset that no rate shows to be worth one %[1]s"
	return fmt.Sprintf(text, invoice.Currency), priced
}

func (r *record) warnOfInvoice(tx *state.Tx) {
	doubt, _ := r.invoiceParity(tx)
	r.warn(doubt)
}
