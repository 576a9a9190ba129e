package main

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/protocols/tap"
)

func txPartyCommand() *cli.Command {
	return remote("party ID ROLE", "add to the originator, beneficiary, customer or merchant (UpdateParty)", flags(
		text("name", "its `NAME`"), text("lei", "its `LEI`"), nameHashFlag("name-hash"),
		text("id", "its `DID`, if the request left the party out"),
	), showTransaction, func(c *call) request[api.Transaction] {
		return with2((*client.Client).UpdateTransactionParty, c.arg(0), api.PartyUpdate{
			Role: strings.ToLower(c.arg(1)), ID: strings.TrimSpace(c.String("id")),
			Name: c.String("name"), LEI: c.lei("lei"), NameHash: c.nameHash("name-hash"),
		})
	})
}

func nameHashFlag(name string) cli.Flag {
	return text(name, "a `NAME` to send only as its hash, or the hash's 64 digits")
}

// nameHash reads such a flag. The name itself never reaches the node.
func (c *call) nameHash(name string) string {
	given := strings.TrimSpace(c.String(name))
	if hash := strings.ToLower(given); hash == "" || (len(hash) == 64 && strings.Trim(hash, "0123456789abcdef") == "") {
		return hash
	}
	return tap.NameHash(given)
}

// lei reads an LEI, which is often printed in groups.
func (c *call) lei(name string) string {
	return strings.ToUpper(strings.Join(strings.Fields(c.String(name)), ""))
}

func (c *call) describeParties(terms *api.TransactionTerms) {
	terms.OriginatorName = c.String("originator-name")
	terms.OriginatorLEI, terms.BeneficiaryLEI = c.lei("originator-lei"), c.lei("beneficiary-lei")
	terms.OriginatorNameHash, terms.BeneficiaryNameHash = c.nameHash("originator-name-hash"), c.nameHash("beneficiary-name-hash")
}

// showParty shows a party under a label, with one line for each further member.
func showParty(p *printer, label string, who tap.Party) {
	p.field(label, party(who))
	p.fields("", partyDetails(who))
}

func partyDetails(who tap.Party) (lines []string) {
	if who.LEI != "" {
		lines = append(lines, "LEI "+who.LEI)
	}
	if who.NameHash != "" {
		lines = append(lines, "name hash "+who.NameHash)
	}
	for _, name := range who.More.Names() {
		if name != "@context" {
			lines = append(lines, fmt.Sprintf("%s %.200s", name, who.More.Text(name)))
		}
	}
	return lines
}

func showWithheld(p *printer, t api.Thread) {
	var lines []string
	for _, role := range slices.Sorted(maps.Keys(t.WithheldMembers)) {
		lines = append(lines, role+": "+join(t.WithheldMembers[role]))
	}
	p.fields("Withheld", lines)
}
