package main

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/internal/iso"
	"github.com/peeragent/agentd/internal/spelling"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/internal/written"
	"github.com/peeragent/agentd/protocols/tap"
)

// warn tells the user of something that is allowed and probably not meant, once.
func (c *call) warn(format string, args ...any) {
	warning := fmt.Sprintf(format, args...)
	if !slices.Contains(c.warned, warning) {
		c.warned = append(c.warned, warning)
		c.note("warning: %s", warning)
	}
}

// warnOfCode warns if a value, which what names, is a code that ISO does not list.
func (c *call) warnOfCode(what string, value any) {
	var known []string
	var list string
	switch value := value.(type) {
	case tap.Asset:
		c.warnOfUnit(string(value))
		return
	case tap.Currency:
		known, list = iso.Currencies(), "ISO 4217's list of currencies"
	case tap.Purpose:
		known, list = iso.Purposes(), "ISO 20022's list of purposes"
		if strings.Contains(what, "category") {
			known, list = iso.CategoryPurposes(), "ISO 20022's list of category purposes"
		}
	default:
		return
	}
	if code := fmt.Sprint(value); code != "" && !slices.Contains(known, code) {
		c.warn("%s is not in %s%s", code, list, spelling.Hint(code, known))
	}
}

// warnOfUnit is [call.warnOfCode] for an asset or a unit, which may be a currency.
func (c *call) warnOfUnit(unit string) {
	var currency tap.Currency
	if currency.UnmarshalText([]byte(strings.TrimPrefix(unit, "iso4217:"))) == nil {
		c.warnOfCode("currency", currency)
	}
}

// checkTermsFile refuses null and empty limits in a file of terms, and warns of its codes.
// bare says that the file holds the constraints alone.
func (c *call) checkTermsFile(path string, content []byte, bare bool, terms api.ConnectionTerms) {
	var value any
	err := strictjson.Decode(content, &value)
	if err == nil && bare {
		err = written.CheckLimits("constraints", value)
	} else if err == nil {
		err = written.CheckRequest(value)
	}
	if err != nil {
		c.fail(fmt.Errorf("%s: %w", path, err))
	}
	c.warnOfCode("currency", terms.Constraints.Limits.Currency)
	for _, purpose := range terms.Constraints.Purposes {
		c.warnOfCode("purpose", purpose)
	}
	for _, purpose := range terms.Constraints.CategoryPurposes {
		c.warnOfCode("category", purpose)
	}
	for _, t := range terms.Transactions {
		c.warnOfCode("currency", t.Currency)
		c.warnOfCode("purpose", t.Purpose)
		c.warnOfCode("category", t.CategoryPurpose)
	}
}

// warnOfResult warns of a record, just made or changed, that will not work as it stands.
func (c *call) warnOfResult(result any) {
	switch result := result.(type) {
	case api.Customer:
		if c.path() == "customer set" && result.AcceptDeposits && len(result.Addresses) == 0 {
			c.warn("the customer accepts deposits but has no address to receive them; add one with "+
				"`agentd customer set %s --address ADDRESS`", result.ID)
		}
	case api.Policy:
		if c.path() == "policy add" && result.Above.Currency != "" {
			c.warnOfNoRate(result.Above.Currency)
		}
	case api.Rate:
		if c.path() == "rate set" {
			c.warnOfUnit(result.Asset)
		}
	case api.Transaction:
		c.warnBesideField(result.Warnings)
	case api.Connection:
		c.warnBesideField(result.Warnings)
	case api.Peer:
		c.warnBesideField(result.Warnings)
	case api.PaymentCheck:
		c.warnBesideField(result.Warnings)
	}
}

// warnBesideField passes on a result's own warnings, which --field would leave out.
func (c *call) warnBesideField(warnings []string) {
	if field := c.String("field"); field == "" || strings.HasPrefix(field, "warnings") {
		return
	}
	for _, warning := range warnings {
		c.warn("%s", warning)
	}
}

func (c *call) warnOfNoRate(currency tap.Currency) {
	rates, err := ask(c, pages((*client.Client).Rates)(c))
	if err == nil && !slices.ContainsFunc(rates, func(r api.Rate) bool { return r.Currency == currency }) {
		c.warn("there is no rate in %s, so the policy applies to every amount of any other asset; "+
			"run `agentd rate set ASSET %[1]s PRICE`", currency)
	}
}

// countingWaiters is a request to set a rate that also says how many transactions waited for it.
func (c *call) countingWaiters(set request[api.Rate]) request[api.Rate] {
	return func(node *client.Client, ctx context.Context) (api.Rate, error) {
		if c.forScript() {
			return set(node, ctx)
		}
		filter := api.ThreadFilter{Paging: api.Paging{Limit: 1000}, State: tap.Pending, Role: api.Authorizer}
		pending, _ := node.Transactions(ctx, filter) // Without them, nothing is said.
		rate, err := set(node, ctx)
		waited := 0
		for _, t := range pending.Items {
			lacked := strings.Contains(t.Reason, "no usable rate") && strings.Contains(t.Reason, " in "+string(rate.Currency))
			if lacked && t.Unit() == rate.Asset {
				waited++
			}
		}
		if err == nil && waited > 0 {
			c.note("Transactions that waited for this rate, and are decided again: %s.", atLeast(waited, pending.Next != ""))
		}
		return rate, err
	}
}

// atLeast words a count that is a lower bound if more is set.
func atLeast(count int, more bool) string {
	if more {
		return "at least " + strconv.Itoa(count)
	}
	return strconv.Itoa(count)
}
