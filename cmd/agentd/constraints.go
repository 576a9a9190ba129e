package main

import (
	"cmp"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/protocols/tap"
)

// constraintFlags say what a new connection allows.
func constraintFlags() []cli.Flag {
	return flags(
		texts("purposes", "the allowed purpose `CODES`"), texts("category-purposes", "the allowed category purpose `CODES`"),
		text("per-transaction", "the limit `N` of one transaction"), text("daily", "the limit `N` of a day"), text("weekly", "the limit `N` of a week"),
		text("monthly", "the limit `N` of a month"), text("yearly", "the limit `N` of a year"), text("currency", "the limits' currency `CODE`"),
		texts("beneficiaries", "the allowed beneficiaries' `DIDS`, or your names for peers"), texts("assets", "the allowed `ASSETS`"),
		texts("addresses", "the allowed settlement `ADDRESSES`"),
	)
}

// readConstraints sets in k what [constraintFlags] give, and leaves the rest as it is.
func (c *call) readConstraints(k *tap.Constraints) {
	limits := &k.Limits
	for name, limit := range map[string]*tap.Amount{
		"per-transaction": &limits.PerTransaction, "daily": &limits.PerDay, "weekly": &limits.PerWeek, "monthly": &limits.PerMonth, "yearly": &limits.PerYear,
	} {
		*limit = cmp.Or(flag[tap.Amount](c, name), *limit)
	}
	if limits.Currency = cmp.Or(code[tap.Currency](c, "currency"), limits.Currency); limits.Any() && limits.Currency == "" {
		c.need("currency")
	}
	purposes := func(name string) []tap.Purpose {
		return each[tap.Purpose](c, name, strings.Fields(strings.ToUpper(strings.Join(c.words(name), " "))))
	}
	override(&k.Purposes, purposes("purposes"))
	override(&k.CategoryPurposes, purposes("category-purposes"))
	override(&k.AllowedAssets, c.assets("assets"))
	override(&k.AllowedSettlementAddresses, each[tap.Address](c, "addresses", c.words("addresses")))
	var beneficiaries []tap.Party
	for _, id := range c.parties("beneficiaries") {
		beneficiaries = append(beneficiaries, tap.Party{ID: id})
	}
	override(&k.AllowedBeneficiaries, beneficiaries)
}

func override[T any](list *[]T, given []T) {
	if given != nil {
		*list = given
	}
}
