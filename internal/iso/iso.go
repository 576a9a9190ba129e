// Package iso lists currency and purpose codes. ISO changes its lists, so a code
// that is not here deserves a warning and never a refusal.
package iso

import (
	"slices"
	"strings"

	"github.com/bojanz/currency"
)

// Currencies returns the codes of ISO 4217, the most traded first.
func Currencies() []string {
	return slices.Concat(currency.GetCurrencyCodes(), strings.Fields(otherUnits))
}

// Purposes returns the purpose codes of ISO 20022.
func Purposes() []string { return commonFirst(purposes) }

// CategoryPurposes returns the category purpose codes of ISO 20022.
func CategoryPurposes() []string { return commonFirst(categoryPurposes) }

func commonFirst(list string) []string {
	var common, rest []string
	for code := range strings.FieldsSeq(list) {
		if Meaning(code) != "" {
			common = append(common, code)
		} else {
			rest = append(rest, code)
		}
	}
	return append(common, rest...)
}

// Meaning words one of the commonest purposes and category purposes. It is "" for any other.
func Meaning(code string) string { return meanings[code] }

var meanings = map[string]string{
	"BEXP": "Business expenses", "BONU": "Bonuses", "CASH": "Cash management", "CCRD": "Credit card payments",
	"CHAR": "Donations", "COMM": "Commissions", "DIVD": "Dividends", "DIVI": "Dividends", "GDDS": "Buying goods",
	"GOVT": "Government payments", "INSU": "Insurance premiums", "INTC": "Payments within a company", "INTE": "Interest",
	"IVPT": "Invoices", "LOAN": "Loans", "LOAR": "Loan repayments", "OTHR": "Other payments", "PENS": "Pensions",
	"RENT": "Rent", "SALA": "Salaries", "SCVE": "Buying services", "SUBS": "Subscriptions", "SUPP": "Supplier payments",
	"TAXS": "Taxes", "TRAD": "Trade", "TREA": "Treasury payments", "VATX": "Value added tax",
}
