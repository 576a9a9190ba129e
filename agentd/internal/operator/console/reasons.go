package console

import (
	"net/url"
	"regexp"
	"strings"

	"github.com/shopspring/decimal"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/pages"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/assets"
	"github.com/peeragent/agentd/protocols/tap"
)

// The services word their errors and reasons for the command line. Staff have none,
// so a command for which the console has a form is replaced or left out, in this order.
var advice = []struct {
	command *regexp.Regexp
	instead string
}{
	{regexp.MustCompile("^waits for a person: "), ""},
	{regexp.MustCompile("^waits until a policy is met: "), "a policy is not met: "},
	{regexp.MustCompile("; see `agentd [^`]*`(;|$)"), "$1"},
	{regexp.MustCompile("; run `agentd rate set [^`]*`(, or approve with --value)?"), ""},
	{regexp.MustCompile("; to send it, run `agentd tx present [^`]*`"), ""},
	{regexp.MustCompile("`agentd connection list` or `tx list` shows it"), "it is under Connections or Transactions"},
	{regexp.MustCompile("run `agentd outbox retry [^`]*`"), "retry it in the Outbox"},
	{regexp.MustCompile("give it with `agentd tx approve [^`]*`"), "give it on this page"},
	{regexp.MustCompile(" by `peer add --share-identity`"), " without a person's approval"},
	{regexp.MustCompile("a symbol from `agentd asset list`"), "a name from Rates and assets"},
	{regexp.MustCompile("with `agentd customer set [^`]*`|with --ivms101 FILE"), "under Customers"},
	{regexp.MustCompile("with (`agentd tx approve \\S+ )?--waive-policies`?"), "by waiving the policies"},
	{regexp.MustCompile("; `agentd customer link` makes a link to that"), ""},
	{regexp.MustCompile("with --(address|asset)$"), "with the $1 filled in"},
	{regexp.MustCompile(", such as --(daily N|currency USD)$| with --remove-address$"), ""},
}

var (
	// sum finds the amounts in a reason, which are told from other numbers by the words around them.
	sum     = regexp.MustCompile(`(?:^|[ (])\d+(?:\.\d+)? (?:[A-Z]{3}|used|left)\b|threshold of \d+(?:\.\d+)?`)
	number  = regexp.MustCompile(`[\d.]+`)
	assetID = regexp.MustCompile(`[-a-z0-9]{3,8}:[-\w]{1,64}/[-a-z0-9]{3,8}:[-%\w]{1,128}`)
	noRate  = regexp.MustCompile("no usable rate for (\\S+) in (\\S+); run `agentd rate set ")
)

// sentence words an error or a reason for a page.
func sentence(text string) string {
	for _, a := range advice {
		text = a.command.ReplaceAllString(text, a.instead)
	}
	if text == "" {
		return ""
	}
	return pages.Visible(pages.Sentence(strings.TrimSuffix(groupSums(text), ".")))
}

// groupSums writes the amounts in a text as the meters do.
func groupSums(text string) string {
	var currency tap.Currency // What is used and left follows its limit.
	return sum.ReplaceAllStringFunc(text, func(found string) string {
		digits := number.FindString(found)
		before, after, _ := strings.Cut(found, digits)
		value, err := decimal.NewFromString(digits)
		switch {
		case err != nil:
			return found
		case after == " used":
			return before + pages.Used(value, currency) + after
		case after == " left":
			return before + pages.Left(value, currency) + after
		}
		currency = tap.Currency(strings.TrimSpace(after))
		return before + pages.Figure(digits) + after
	})
}

// Explain is [sentence], with assets under their names.
func (v view) Explain(reason string) (string, error) {
	return state.Read(v.request.Context(), v.console.Events.DB, func(tx *state.Tx) (string, error) {
		return assetID.ReplaceAllStringFunc(sentence(reason), func(id string) string { return assets.Name(tx, id) }), nil
	})
}

// RateForm returns the address of the form for the rate that a transaction waits for,
// or "" if it waits for none or the caller may not set one.
func (v view) RateForm(t api.Transaction) string {
	missing := noRate.FindStringSubmatch(t.Reason)
	waitsHere := t.State == tap.Pending && t.Role == api.Authorizer
	if missing == nil || !waitsHere || !v.Caller.Has(access.Admin) {
		return ""
	}
	return Path + "rates?" + url.Values{"asset": {missing[1]}, "currency": {missing[2]}}.Encode()
}
