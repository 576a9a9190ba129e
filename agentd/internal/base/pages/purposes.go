package pages

import "github.com/peeragent/agentd/protocols/tap"

// purposes words the commonest ISO 20022 purpose and category purpose codes.
var purposes = map[tap.Purpose]string{
	"BEXP": "Business expenses", "BONU": "Bonuses", "CASH": "Cash management", "CCRD": "Credit card payments",
	"CHAR": "Donations", "COMM": "Commissions", "DIVD": "Dividends", "DIVI": "Dividends", "GDDS": "Buying goods",
	"GOVT": "Government payments", "INSU": "Insurance premiums", "INTC": "Payments within a company", "INTE": "Interest",
	"IVPT": "Invoices", "LOAN": "Loans", "LOAR": "Loan repayments", "OTHR": "Other payments", "PENS": "Pensions",
	"RENT": "Rent", "SALA": "Salaries", "SCVE": "Buying services", "SUBS": "Subscriptions", "SUPP": "Supplier payments",
	"TAXS": "Taxes", "TRAD": "Trade", "TREA": "Treasury payments", "VATX": "Value added tax",
}

func purpose(code tap.Purpose) string {
	if words, ok := purposes[code]; ok {
		return words + " (" + string(code) + ")"
	}
	return "Code " + string(code)
}
