package main

import (
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
)

func txAgentCommands() *cli.Command {
	described := func(more ...cli.Flag) []cli.Flag {
		return append(more,
			text("for", "the `DID` of the party or agent that it acts for (this node)"),
			text("role", "its `ROLE`, such as CustodialService or SettlementAddress"),
			text("name", "its `NAME`"),
		)
	}
	change := func(action string) func(*call) request[api.Transaction] {
		return func(c *call) request[api.Transaction] {
			in := api.AgentChange{
				Action: action, Agent: c.arg(c.NArg() - 1),
				For: strings.TrimSpace(c.String("for")), Role: c.String("role"), Name: c.String("name"),
			}
			if action == "replace" {
				in.Replaces = c.arg(1)
			}
			if c.IsSet("proof") {
				c.readJSON(c.String("proof"), &in.Proof)
			}
			return with2((*client.Client).ChangeTransactionAgent, c.arg(0), in)
		}
	}
	return group("agent", "the other agents of a transaction, such as a custodian",
		remote("add ID DID", "add an agent; one that is a peer is told of the transaction", described(), showTransaction, change("add")),
		remote("replace ID OLD NEW", "put one agent in another's place", described(), showTransaction, change("replace")),
		remote("remove ID DID", "take an agent out", nil, showTransaction, change("remove")),
		remote("confirm ID DID", "state whom an agent acts for (ConfirmRelationship)",
			described(text("proof", "a `FILE` with the CACAO that the agent's account signed")), showTransaction, change("confirm")),
	)
}
