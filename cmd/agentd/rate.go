package main

import (
	"cmp"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/internal/symbols"
	"github.com/peeragent/agentd/protocols/tap"
)

func rateCommands() *cli.Command {
	show := table("No rates, so transactions with limits wait for a person. Set one with `agentd rate set ASSET CURRENCY PRICE`.",
		"ASSET CURRENCY PRICE SET MAX-AGE", func(r api.Rate) []any {
			if r.MaxAge.Duration == 0 {
				return []any{cmp.Or(r.AssetName, r.Asset), r.Currency, grouped(r.Price), r.Set, "none"}
			}
			return []any{cmp.Or(r.AssetName, r.Asset), r.Currency, grouped(r.Price), r.Set, r.MaxAge}
		})
	currency := func(c *call) tap.Currency { return parse[tap.Currency](c, "CURRENCY", strings.ToUpper(c.arg(1))) }
	return group("rate", "what assets are worth, for checking limits",
		remote("set ASSET CURRENCY PRICE", "set the price of one unit of an asset", flags(text("max-age", "the `DURATION` after which it is not used; a peg has none")),
			one(show), func(c *call) request[api.Rate] {
				if _, err := tap.ParseUnit(c.arg(0)); err != nil && !symbols.Typed(c.arg(0)) {
					c.fail(misuse(c.Context, "%v", err))
				}
				return c.countingWaiters(with((*client.Client).SetRate, api.Rate{
					Asset: c.arg(0), Currency: currency(c), Price: parse[tap.Amount](c, "PRICE", c.arg(2)), MaxAge: flag[api.Duration](c, "max-age"),
				}))
			}),
		remote("remove ASSET CURRENCY", "remove a price", nil, one(show), func(c *call) request[api.Rate] {
			return with2((*client.Client).RemoveRate, c.arg(0), currency(c))
		}),
		remote("list", "list prices", listFlags(), show, pages((*client.Client).Rates)),
	)
}
