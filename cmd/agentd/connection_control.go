package main

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/protocols/tap"
)

func limitConnectionCommand() *cli.Command {
	const back = ", or none for the approved one"
	return remote("limit ID", "lower the limits of a connection that this node approved, or raise them back", flags(
		text("per-transaction", "the limit `N` of one transaction"+back),
		text("daily", "the limit `N` of a day"+back),
		text("weekly", "the limit `N` of a week"+back),
		text("monthly", "the limit `N` of a month"+back),
		text("yearly", "the limit `N` of a year"+back),
		text("currency", "the limits' currency `CODE`, if the connection has no limits yet"),
	), showConnection, func(c *call) request[api.Connection] {
		return with2((*client.Client).LimitConnection, c.arg(0), connectionLimits(c))
	})
}

func pauseConnectionCommand() *cli.Command {
	return remote("pause ID", "reject a connection's new transactions until it is resumed", nil, showConnection,
		onArgument((*client.Client).PauseConnection))
}

func resumeConnectionCommand() *cli.Command {
	return remote("resume ID", "end the operator's pause of a connection", nil, showConnection,
		onArgument((*client.Client).ResumeConnection))
}

func connectionLimits(c *call) api.ConnectionLimits {
	limits, remove := limitChanges(c)
	if !limits.Any() && remove == nil && c.problem == nil {
		c.fail(errors.New("give at least one of --per-transaction, --daily, --weekly, --monthly and --yearly"))
	}
	return api.ConnectionLimits{
		PerTransaction: limits.PerTransaction, PerDay: limits.PerDay, PerWeek: limits.PerWeek,
		PerMonth: limits.PerMonth, PerYear: limits.PerYear, Currency: limits.Currency, Remove: remove,
	}
}

// limitChanges returns the limits that the flags set, and the names of those that they give as "none".
func limitChanges(c *call) (limits tap.Limits, remove []string) {
	limit := func(name, member string) tap.Amount {
		if strings.EqualFold(c.String(name), "none") {
			remove = append(remove, member)
			return ""
		}
		return flag[tap.Amount](c, name)
	}
	limits = tap.Limits{
		PerTransaction: limit("per-transaction", "per_transaction"),
		PerDay:         limit("daily", "per_day"),
		PerWeek:        limit("weekly", "per_week"),
		PerMonth:       limit("monthly", "per_month"),
		PerYear:        limit("yearly", "per_year"),
		Currency:       code[tap.Currency](c, "currency"),
	}
	return limits, remove
}

// showLimits prints a connection's pause and the limits in force, with the approved ones where they differ.
func showLimits(p *printer, c api.Connection) {
	p.field("Paused", pausedBy(c))
	limits := cmp.Or(c.Limits, c.Constraints.Limits)
	if !limits.Any() {
		p.field("Limits", "NONE")
	}
	if limits.PerTransaction != "" {
		p.field("Per transaction", fmt.Sprintf("%s %s%s", grouped(limits.PerTransaction), limits.Currency, lowered(c, "")))
	}
	for _, u := range c.Usage {
		used := fmt.Sprintf("%s %s (%s used, %s left)", grouped(u.Limit), limits.Currency, grouped(u.Used), grouped(u.Left))
		p.field("Per "+string(u.Period), used+lowered(c, u.Period))
	}
}

func pausedBy(c api.Connection) string {
	const effect = "; new transactions are rejected"
	switch {
	case !c.Paused || c.State != tap.Authorized:
		return ""
	case c.ByOperator.Paused && c.ByCustomer.Paused:
		return "by the operator and by the customer" + effect
	case c.ByOperator.Paused:
		return "by the operator" + effect
	case c.ByCustomer.Paused:
		return "by the customer, who alone can resume it" + effect
	}
	return "by the peer" + effect
}

// lowered says what was approved for a period, and who set less. The period "" is one transaction.
func lowered(c api.Connection, period tap.Period) string {
	of := func(l tap.Limits) tap.Amount {
		return map[tap.Period]tap.Amount{
			"": l.PerTransaction, tap.Day: l.PerDay, tap.Week: l.PerWeek, tap.Month: l.PerMonth, tap.Year: l.PerYear,
		}[period]
	}
	approved := of(c.Constraints.Limits)
	if of(cmp.Or(c.Limits, c.Constraints.Limits)) == approved {
		return ""
	}
	words := "; approved: " + cmp.Or(string(approved), "no limit")
	if own := of(c.ByOperator.Limits); own != "" {
		words += ", the operator's: " + string(own)
	}
	if own := of(c.ByCustomer.Limits); own != "" {
		words += ", the customer's: " + string(own)
	}
	return words
}
