package tap

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/shopspring/decimal"

	"github.com/peeragent/agentd/internal/strictjson"
)

// An Invoice is what a Payment is for (TAIP-16): a JSON object, kept with all its members
// and with its numbers as they were written, or the URL of a document. The zero one is none.
type Invoice struct{ json string }

// InvoiceAt returns the invoice that is a URL.
func InvoiceAt(url string) Invoice {
	encoded, _ := strictjson.Marshal(url) // Text that is not UTF-8 makes no invoice.
	return Invoice{string(encoded)}
}

// MarshalJSON writes the invoice as it was read.
func (i Invoice) MarshalJSON() ([]byte, error) { return []byte(cmp.Or(i.json, "null")), nil }

// UnmarshalJSON reads an object or a string. [Invoice.Read] checks the object's members.
func (i *Invoice) UnmarshalJSON(data []byte) error {
	value := jsontext.Value(data)
	switch kind := value.Kind(); {
	case kind == 'n', kind == '"' && textOf(value) == "":
		*i = Invoice{}
		return nil
	case kind != '{' && kind != '"':
		return errors.New("an invoice is an object or a URL")
	}
	ordered, err := jsontext.AppendFormat(nil, unquoteNumbers(value), jsontext.ReorderRawObjects(true))
	i.json = string(ordered)
	return err
}

// The members of an invoice that are numbers, and those that hold more of them.
var (
	invoiceNumbers = []string{"total", "subTotal", "quantity", "unitPrice", "lineTotal", "taxAmount", "taxableAmount", "percent"}
	invoiceParts   = []string{"lineItems", "taxTotal", "taxSubtotal", "taxCategory"}
)

// unquoteNumbers writes as numbers those of an invoice's that were given as strings.
func unquoteNumbers(value jsontext.Value) jsontext.Value {
	var rewritten any = value
	var list []jsontext.Value
	var object members
	switch {
	case value.Kind() == '[' && strictjson.Decode(value, &list) == nil:
		for i, item := range list {
			if item.Kind() == '{' {
				list[i] = unquoteNumbers(item)
			}
		}
		rewritten = list
	case value.Kind() == '{' && strictjson.Decode(value, &object) == nil:
		for name, member := range object {
			var number Number
			if slices.Contains(invoiceParts, name) {
				object[name] = unquoteNumbers(member)
			} else if slices.Contains(invoiceNumbers, name) && member.Kind() == '"' && number.UnmarshalJSON(member) == nil {
				object[name] = jsontext.Value(cmp.Or(number, "null"))
			}
		}
		rewritten = object
	}
	encoded, _ := strictjson.Marshal(rewritten) // What is not JSON fails where it is formatted.
	return encoded
}

// URL returns where the invoice is, or "" if it is an object.
func (i Invoice) URL() string { return textOf(jsontext.Value(i.json)) }

// An InvoiceContent holds the members of an invoice that are checked or shown.
type InvoiceContent struct {
	ID           string        `json:"id"`
	IssueDate    string        `json:"issueDate"`
	DueDate      string        `json:"dueDate"`
	Currency     Currency      `json:"currencyCode"`
	Lines        []InvoiceLine `json:"lineItems"`
	SubTotal     Number        `json:"subTotal"`
	Tax          *InvoiceTax   `json:"taxTotal"`
	Total        Number        `json:"total"`
	Note         string        `json:"note"`
	PaymentTerms string        `json:"paymentTerms"`
	Order        InvoiceOrder  `json:"orderReference"`
}

// An InvoiceLine is one item of an invoice.
type InvoiceLine struct {
	ID          string `json:"id"`
	Description string `json:"description"`
	Quantity    Number `json:"quantity"`
	UnitPrice   Number `json:"unitPrice"`
	Total       Number `json:"lineTotal"`
}

// InvoiceTax is the tax on a whole invoice, or on one of the categories that it lists.
type InvoiceTax struct {
	Amount     Number       `json:"taxAmount"`
	Categories []InvoiceTax `json:"taxSubtotal"`
}

// An InvoiceOrder is the order that an invoice is for.
type InvoiceOrder struct {
	ID        string `json:"id"`
	IssueDate string `json:"issueDate"`
}

// A Number is an exact decimal of either sign, written with no exponent. The empty one is none.
type Number string

// UnmarshalJSON reads a JSON number, or a string that holds one.
func (n *Number) UnmarshalJSON(data []byte) error {
	text := cmp.Or(textOf(data), string(data))
	if text == "null" {
		return nil
	}
	tooLong := fmt.Errorf("a number may have %d digits on each side of the point", MaxDigits)
	if len(text) > 3*MaxDigits {
		return tooLong
	}
	value, err := decimal.NewFromString(text)
	if err != nil {
		return fmt.Errorf("%.40s is not a number", data)
	}
	if value.Exponent() < -MaxDigits || value.NumDigits()+int(value.Exponent()) > MaxDigits {
		return tooLong
	}
	*n = Number(value.StringFixed(max(0, -value.Exponent())))
	return nil
}

// Decimal returns the number's value, or zero if there is none.
func (n Number) Decimal() decimal.Decimal { return Amount(n).Decimal() }

// Read returns an invoice's content, or nil if it is a URL or none. It fails unless
// the members that TAIP-16 requires are there, in their forms.
func (i Invoice) Read() (*InvoiceContent, error) {
	if !strings.HasPrefix(i.json, "{") {
		return nil, nil //nolint:nilnil // Having no content is no fault.
	}
	var in struct {
		InvoiceContent
		OtherSubTotal Number `json:"sub_total"` // tap-rs
	}
	if err := strictjson.Decode([]byte(i.json), &in); err != nil {
		return nil, fmt.Errorf("invoice.%w", err)
	}
	in.SubTotal = cmp.Or(in.SubTotal, in.OtherSubTotal)
	var v validation
	v.invoiceForm(&in.InvoiceContent)
	if err := v.err(); err != nil {
		return nil, err
	}
	return &in.InvoiceContent, nil
}
