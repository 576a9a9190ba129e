package main

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
)

func searchFlags() []cli.Flag {
	return flags(
		text("connection", "only those on the connection `ID`"),
		text("peer", "only those with the `PEER`: its name or its DID"),
		text("customer", "only those whose originator, beneficiary or principal has the `ID`"),
		text("since", "only those created on this `DAY` (2026-03-31, in UTC) or later; or give a time"),
		text("until", "only those created on this `DAY` or earlier; or give a time"),
		text("min", "only those of the amount `N` or more"), text("max", "only those of the amount `N` or less"),
		text("search", "only those with the `TEXT` in a memo, name, reference, id or address"),
	)
}

func (c *call) searchFilter() api.ThreadFilter {
	// An unset variable in a script must not widen a search to everything.
	given := func(name string) string {
		value := strings.TrimSpace(c.String(name))
		if value == "" && c.IsSet(name) {
			c.fail(misuse(c.Context, "--%s is empty", name))
		}
		return value
	}
	return api.ThreadFilter{
		State: c.state("transaction", transactionStates), Role: api.Role(c.String("role")),
		Connection: c.String("connection"), Flagged: c.Bool("flagged"),
		Peer: given("peer"), Customer: given("customer"), Since: given("since"), Until: given("until"),
		Min: given("min"), Max: given("max"), Search: given("search"),
	}
}

// searched is [pages] for transactions. It goes on through a long scan, and says how far it has got.
func searched(c *call) request[[]api.Transaction] {
	filter, progress := c.searchFilter(), time.Now()
	return pages(func(node *client.Client, ctx context.Context, paging api.Paging) (api.Page[api.Transaction], error) {
		filter.Paging = paging
		page, err := node.Transactions(ctx, filter)
		if !page.ScannedTo.IsZero() && time.Now().After(progress) {
			c.note("searched back to %s, and going on; --peer, --customer or --since would shorten this", plain(page.ScannedTo))
			progress = time.Now().Add(2 * time.Second)
		}
		return page, err
	})(c)
}

func txExportCommand() *cli.Command {
	filters := slices.DeleteFunc(filterFlags(searchFlags()...), func(f cli.Flag) bool { return f.Names()[0] == "limit" })
	const alwaysCSV = "the export is always CSV; for JSON, run `agentd tx list --json` with the same flags"
	export := command("export", "print transactions as CSV: all, or those that the flags select", filters, func(c *call) error {
		if c.Bool("json") {
			c.warn(alwaysCSV)
		}
		filter := c.searchFilter()
		node, err := c.client()
		if err != nil {
			return err
		}
		defer node.Close()
		return node.ExportSearch(c.Context.Context, filter, c.App.Writer)
	})
	export.Flags[slices.Index(flagNames(export), "json")] = toggle("json", "changes nothing: "+strings.ReplaceAll(alwaysCSV, "`", ""))
	return export
}
