package account

import (
	"net/url"
	"regexp"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/internal/symbols"
	"github.com/peeragent/agentd/protocols/tap"
)

// A limitsForm has the customer's own limits on a connection. As an error, it has mistakes to show.
type limitsForm struct {
	Fields [5]limitField
	// Currency is asked for if the connection has none yet.
	Currency        string
	AskCurrency     bool
	CurrencyProblem string
	Mistaken        bool
	// Shown is the digest of the limits that the form is filled with. Stale is set if it was sent with another.
	Shown string
	Stale bool
}

func (*limitsForm) Error() string { return "the form has mistakes" }

type limitField struct {
	Name, Label, Value, Problem string
	// Most is the lower of the approved limit and the operator's, in words, or "".
	Most string

	own, most tap.Amount
}

func newLimitsForm(c api.Connection) *limitsForm {
	labels := [...]string{"Each payment", "Each day", "Each week", "Each month", "Each year"}
	ceiling := connections.Lowest(c.Constraints.Limits, c.ByOperator.Limits)
	form := &limitsForm{Currency: string(c.Limits.Currency), AskCurrency: c.Limits.Currency == ""}
	shown := []string{form.Currency}
	for i, name := range connections.LimitNames {
		field := limitField{
			Name: name, Label: labels[i],
			own: *connections.Amounts(&c.ByCustomer.Limits)[i], most: *connections.Amounts(&ceiling)[i],
		}
		if field.own != "" {
			field.Value = tap.Grouped(string(field.own))
		}
		if field.most != "" {
			field.Most = money(string(field.most), form.Currency)
		}
		form.Fields[i] = field
		shown = append(shown, string(field.own))
	}
	form.Shown = state.Hash(strings.Join(shown, " "))
	return form
}

// grouped matches an amount as these pages print it. Any other comma could be a decimal one.
var grouped = regexp.MustCompile(`^[1-9]\d{0,2}(,\d{3})+(\.\d+)?$`)

// read takes what was typed. An empty field removes the customer's limit, and an absent one leaves it.
func (f *limitsForm) read(typed url.Values) (in api.ConnectionLimits, _ error) {
	var limits tap.Limits
	for i := range f.Fields {
		field := &f.Fields[i]
		if !typed.Has(field.Name) {
			continue
		}
		field.Value = strings.TrimSpace(typed.Get(field.Name))
		if field.Value == "" {
			in.Remove = append(in.Remove, field.Name)
			continue
		}
		*connections.Amounts(&limits)[i], field.Problem = field.parse()
		f.Mistaken = f.Mistaken || field.Problem != ""
	}
	if f.AskCurrency && limits.Any() {
		f.Currency = strings.ToUpper(strings.TrimSpace(typed.Get("currency")))
		// It cannot be changed later, so a slip of the finger must not pass.
		if in.Currency.UnmarshalText([]byte(f.Currency)) != nil || !symbols.IsCurrency(f.Currency) {
			f.CurrencyProblem, f.Mistaken = "Enter a currency's three letters, such as USD.", true
		}
	}
	if f.Mistaken {
		return in, f
	}
	in.PerTransaction, in.PerDay, in.PerWeek = limits.PerTransaction, limits.PerDay, limits.PerWeek
	in.PerMonth, in.PerYear = limits.PerMonth, limits.PerYear
	return in, nil
}

// holds reports whether the limits that were typed are those that the customer already has.
func (f *limitsForm) holds(typed url.Values) bool {
	for _, field := range f.Fields {
		field.Value = strings.TrimSpace(typed.Get(field.Name))
		amount, problem := field.parse()
		if amount != field.own || (field.Value != "" && problem != "") {
			return false
		}
	}
	return !typed.Has("currency") || strings.EqualFold(strings.TrimSpace(typed.Get("currency")), f.Currency)
}

func (f limitField) parse() (amount tap.Amount, problem string) {
	text := f.Value
	if grouped.MatchString(text) {
		text = strings.ReplaceAll(text, ",", "")
	}
	amount, err := tap.ParseAmount(text)
	switch {
	case err != nil:
		return "", "Enter an amount above zero, such as 1,250.50. To stop all payments, pause them instead."
	case amount != f.own && connections.Exceeds(amount, f.most):
		return "", "Enter " + f.Most + " or less."
	}
	return amount, ""
}
