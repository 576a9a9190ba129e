package main

import (
	"context"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
)

func delegationCommands() *cli.Command {
	show := table("No delegations. Agents make them; --all shows those that have ended.", "ID FROM TO SCOPES STATE EXPIRES BUDGET", func(d api.Delegation) []any {
		return []any{d.ID, d.DelegatorName, d.DelegateeName, join(d.Scopes), d.State, d.Expires, budgetCell(d.Budget)}
	})
	return group("delegation", "authority that your agents have lent each other",
		remote("list", "list the delegations that are in force", listFlags(
			text("agent", "only those that passed through the agent with this `ID` or name"), toggle("all", "also those that have ended"),
		), show, func(c *call) request[[]api.Delegation] {
			return pages(func(node *client.Client, ctx context.Context, p api.Paging) (api.Page[api.Delegation], error) {
				return node.Delegations(ctx, api.DelegationFilter{Paging: p, Agent: c.String("agent"), All: c.Bool("all")})
			})(c)
		}),
		remote("revoke ID", "end a delegation, and those made from it", flags(toggle("keep-children", "let those made from it stand")),
			one(show), func(c *call) request[api.Delegation] {
				return with2((*client.Client).RevokeDelegation, c.arg(0), api.DelegationRevocation{KeepChildren: c.Bool("keep-children")})
			}),
	)
}
