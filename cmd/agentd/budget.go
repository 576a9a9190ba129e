package main

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/protocols/tap"
)

func budgetFlags() []cli.Flag {
	return flags(
		text("per-transaction", "the budget `N` of one transaction"), text("daily", "the budget `N` of a day"),
		text("weekly", "the budget `N` of a week"), text("monthly", "the budget `N` of a month"),
		text("yearly", "the budget `N` of a year"), text("currency", "the budget's currency `CODE`"),
		texts("beneficiaries", "the `DIDS`, or your names for peers, of the only beneficiaries that it may pay"),
		texts("addresses", "the only settlement `ADDRESSES` that it may name"),
	)
}

// budget reads [budgetFlags]. It returns nil if none is given.
func (c *call) budget() *api.Budget {
	given := false
	for _, f := range budgetFlags() {
		name := f.Names()[0]
		given = given || c.IsSet(name)
		// An unset shell variable must not make a budget wider than was meant.
		if c.IsSet(name) && strings.TrimSpace(c.String(name)) == "" {
			c.fail(misuse(c.Context, "--%s is empty", name))
		}
	}
	if !given {
		return nil
	}
	budget := &api.Budget{}
	amount := func(name string) tap.Amount { return flag[tap.Amount](c, name) }
	budget.Limits = tap.Limits{
		PerTransaction: amount("per-transaction"), PerDay: amount("daily"), PerWeek: amount("weekly"),
		PerMonth: amount("monthly"), PerYear: amount("yearly"), Currency: code[tap.Currency](c, "currency"),
	}
	if budget.Limits.Any() {
		c.need("currency")
	} else if c.IsSet("currency") {
		c.fail(misuse(c.Context, "--currency goes with a limit, such as --daily 500"))
	}
	if c.IsSet("beneficiaries") {
		budget.Beneficiaries = append([]string{}, c.parties("beneficiaries")...)
	}
	if c.IsSet("addresses") {
		budget.Addresses = append([]tap.Address{}, each[tap.Address](c, "addresses", c.words("addresses"))...)
	}
	return budget
}

// budgetCommand returns the command that replaces or removes the budget of an agent or a key.
func budgetCommand[T any](argument string, show func(*printer, T),
	set func(*client.Client, context.Context, string, api.Budget) (T, error),
	remove func(*client.Client, context.Context, string) (T, error),
) *cli.Command {
	options := append(budgetFlags(), toggle("none", "remove the budget"))
	return remote("budget "+argument, "replace its whole budget; what it has spent still counts", options, show,
		func(c *call) request[T] {
			budget := c.budget()
			if (budget == nil) != c.Bool("none") {
				c.fail(misuse(c.Context, "give either the whole new budget, such as --daily 500 --currency USD, or --none"))
			}
			if budget == nil {
				return with(remove, c.arg(0))
			}
			return with2(set, c.arg(0), *budget)
		})
}

func budgetLines(b *api.Budget) (lines []string) {
	if b == nil {
		return []string{"none"}
	}
	if b.Limits.Any() {
		lines = customerLimits(b.Limits, b.Usage)
	}
	if b.Beneficiaries != nil {
		lines = append(lines, "only to "+strings.Join(b.Beneficiaries, ", "))
	}
	if b.Addresses != nil {
		lines = append(lines, "only to the addresses "+join(b.Addresses))
	}
	return lines
}

// budgetCell gives what is left of the tightest period, for a list.
func budgetCell(b *api.Budget) string {
	switch {
	case b == nil:
		return "none"
	case len(b.Usage) > 0:
		least := slices.MinFunc(b.Usage, func(a, b tap.Usage) int { return a.Left.Cmp(b.Left) })
		return fmt.Sprintf("%s of %s %s left this %s", least.Left, least.Limit, b.Limits.Currency, least.Period)
	case b.Limits.Any():
		return budgetLines(b)[0]
	}
	return "listed payees only"
}

func allowanceCommand() *cli.Command {
	return remote("budget", "show what the caller may still spend: its budgets and its connections", nil,
		func(p *printer, a api.Allowance) {
			if len(a.Budgets) == 0 {
				p.field("Budget", "none")
			}
			for _, held := range a.Budgets {
				p.fields("Budget", append([]string{"of " + held.Holder}, budgetLines(&held.Budget)...))
			}
			for _, c := range a.Connections {
				name := c.ID
				if c.Paused {
					name += " (paused)"
				}
				p.fields("Connection", append([]string{name}, customerLimits(c.Limits, c.Usage)...))
			}
			if a.More {
				p.say("There are more connections; see `agentd connection list`.")
			}
		}, plainly((*client.Client).Allowance))
}

func checkTransaction(c *call) error {
	check, err := ask(c, with((*client.Client).CheckTransaction, c.transactionRequest()))
	if err != nil {
		return err
	}
	err = output(c, check, func(p *printer, check api.PaymentCheck) {
		p.field("Fits", yesOrNo(check.Fits))
		p.field("Code", check.Code)
		p.field("Already sent as", check.Sent)
		p.fields("Warnings", check.Warnings)
	})
	if err == nil && !check.Fits {
		return fmt.Errorf("it does not fit: %s", check.Reason)
	}
	return err
}
