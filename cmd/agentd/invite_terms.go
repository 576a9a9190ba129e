package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/internal/iso"
	"github.com/peeragent/agentd/protocols/tap"
)

// withTerms adds what an invitation asks for to the way that it is shown.
func (c *call) withTerms(show func(*printer, api.Invitation)) func(*printer, api.Invitation) {
	return func(p *printer, i api.Invitation) {
		// A key that may invite but not read is shown the invitation alone.
		if i.Connection != "" {
			if connection, err := ask(c, with((*client.Client).Connection, i.Connection)); err == nil {
				p.fields("Asks", connectionInWords(connection))
			}
		} else if i.Transaction != "" {
			if t, err := ask(c, with((*client.Client).Transaction, i.Transaction)); err == nil {
				p.fields("Asks", transactionInWords(t))
			}
		}
		show(p, i)
	}
}

func connectionInWords(c api.Connection) []string {
	k := c.Constraints
	lines := []string{"to transact for " + c.Principal.ID, limitsInWords(k.Limits)}
	if k.Purposes == nil {
		lines = append(lines, "for any purpose")
	}
	var beneficiaries []string
	if k.AllowedBeneficiaries != nil {
		beneficiaries = []string{}
	}
	for _, beneficiary := range k.AllowedBeneficiaries {
		beneficiaries = append(beneficiaries, beneficiary.ID)
	}
	return slices.Concat(lines,
		only("for", purposesInWords(k.Purposes)), only("in the categories", purposesInWords(k.CategoryPurposes)),
		only("in", k.AllowedAssets), only("to", beneficiaries), only("to the addresses", k.AllowedSettlementAddresses))
}

// only words a constraint's list, in no line if it allows anything.
func only[T ~string](preposition string, list []T) []string {
	if list == nil {
		return nil
	}
	return []string{"only " + preposition + " " + cmp.Or(join(list), "(none allowed)")}
}

func limitsInWords(l tap.Limits) string {
	var parts []string
	periods := []string{"transaction", "day", "week", "month", "year"}
	for i, limit := range []tap.Amount{l.PerTransaction, l.PerDay, l.PerWeek, l.PerMonth, l.PerYear} {
		if limit != "" {
			parts = append(parts, fmt.Sprintf("%s %s a %s", tap.Grouped(string(limit)), l.Currency, periods[i]))
		}
	}
	if parts == nil {
		return "with NO LIMIT on the amount"
	}
	return "up to " + join(parts)
}

func purposesInWords(codes []tap.Purpose) []string {
	if codes == nil {
		return nil
	}
	words := []string{}
	for _, code := range codes {
		if meaning := iso.Meaning(string(code)); meaning != "" {
			words = append(words, fmt.Sprintf("%s (%s)", strings.ToLower(meaning), code))
		} else {
			words = append(words, string(code))
		}
	}
	return words
}

func transactionInWords(t api.Transaction) []string {
	lines := []string{fmt.Sprintf("for %s %s", tap.Grouped(string(t.Amount)), cmp.Or(t.AssetName, t.Unit()))}
	if t.Beneficiary.ID != "" {
		lines = append(lines, "to "+t.Beneficiary.ID)
	}
	if t.Purpose != "" {
		lines = append(lines, "for "+join(purposesInWords([]tap.Purpose{t.Purpose})))
	}
	return lines
}
