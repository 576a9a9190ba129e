package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/protocols/tap"
)

func policyCommands() *cli.Command {
	show := table("No policies. Add one with `agentd policy add presentation --above 1000 --currency USD`.",
		"ID REQUIRES WHEN OF", func(p api.Policy) []any {
			when := "always"
			if p.Above.Amount != "" {
				when = fmt.Sprintf("above %s %s", p.Above.Amount, p.Above.Currency)
			}
			return []any{api.ShortID(p.ID), p.Kind, when, cmp.Or(p.About, p.From, "the other side")}
		})
	return group("policy", "what this node requires of a transaction before it goes on",
		remote("add KIND", "require a presentation, purpose, authorization or relationship", flags(
			text("above", "only of transactions worth more than `N` of --currency, or that no rate can value"),
			text("currency", "the currency `CODE` of --above"),
			text("about", "the `PARTY` of a presentation, originator or beneficiary (the one that the peer acts for)"),
			text("definition", "the `URL` of a presentation definition, for the peer to read"),
			text("from", "the `DID` of the agent whose authorization is required (the peer)"),
			text("reason", "the `TEXT` that tells the peer why"),
		), one(show), func(c *call) request[api.Policy] { return with((*client.Client).AddPolicy, c.policy()) }),
		remote("list", "list policies", listFlags(), show, pages((*client.Client).Policies)),
		remote("remove ID", "remove a policy; what waited for it alone is then decided", nil, one(show),
			onArgument((*client.Client).RemovePolicy)),
	)
}

func (c *call) policy() api.Policy {
	policy := api.Policy{
		Kind:       api.PolicyKind(strings.ToLower(c.arg(0))),
		Above:      tap.Money{Amount: flag[tap.Amount](c, "above"), Currency: code[tap.Currency](c, "currency")},
		About:      strings.ToLower(strings.TrimSpace(c.String("about"))),
		Definition: strings.TrimSpace(c.String("definition")),
		From:       strings.TrimSpace(c.String("from")),
		Reason:     c.String("reason"),
	}
	kinds := []api.PolicyKind{api.PolicyPresentation, api.PolicyPurpose, api.PolicyAuthorization, api.PolicyRelationship}
	if !slices.Contains(kinds, policy.Kind) {
		c.fail(misuse(c.Context, "%q is no kind of policy: give one of %s", c.arg(0), join(kinds)))
	}
	if !slices.Contains([]string{"", "originator", "beneficiary"}, policy.About) {
		c.fail(misuse(c.Context, "--about is originator or beneficiary"))
	}
	if c.IsSet("above") || c.IsSet("currency") {
		c.need("above", "currency")
	}
	return policy
}

func presentCommand() *cli.Command {
	return remote("present ID", "send a customer's identity data to the agent that asked for it", flags(
		text("to", "the `DID` of the agent, if several asked"),
		toggle("again", "send it although that agent has had it, as after a correction"),
	), showTransaction, func(c *call) request[api.Transaction] {
		in := api.PresentationRequest{To: strings.TrimSpace(c.String("to")), Again: c.Bool("again")}
		return with2((*client.Client).Present, c.arg(0), in)
	})
}

// warnOfUnmet keeps a script's author from taking "authorized" as leave to pay.
func (c *call) warnOfUnmet(t api.Transaction) {
	for _, r := range t.Policies {
		if r.State == api.RequirementUnmet {
			c.note("warning: do not pay yet; a policy that requires %s is unmet: %s", r.Wants, r.Lacks)
		}
	}
}

func waiveFlag() cli.Flag {
	return toggle("waive-policies", "go on although one of this node's own policies is unmet")
}

// requirements describes a transaction's policies, a line for each.
func requirements(policies []api.Requirement) (lines []string) {
	for _, r := range policies {
		who := r.Agent
		if r.Own {
			who = "this node"
		}
		line := fmt.Sprintf("%s  %s requires %s", r.State, who, r.Wants)
		if r.Policy.Purpose != "" {
			line += fmt.Sprintf(" (%q)", r.Policy.Purpose)
		}
		if r.Lacks != "" {
			line += ": " + r.Lacks
		}
		lines = append(lines, line)
	}
	return lines
}
