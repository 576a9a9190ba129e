package main

import (
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/internal/ivms101"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/protocols/tap"
)

func customerCommands() *cli.Command {
	list := table("No customers. Add one with `agentd customer set ID --name NAME`.",
		"ID NAME IDENTITY DEPOSITS LIMITS REFERENCE", func(c api.Customer) []any {
			return []any{brief(c.ID), c.Name, yesOrNo(c.HasIdentity), yesOrNo(c.AcceptDeposits), yesOrNo(c.Limits.Any()), c.Reference}
		})
	return group("customer", "account holders: their identity, addresses, and limits across connections",
		remote("set ID", "make a customer's record, or change what is given of it", customerFlags(), showCustomer,
			func(c *call) request[api.Customer] {
				return with2((*client.Client).SetCustomer, c.arg(0), customerChange(c))
			}),
		remote("list", "list customers", listFlags(), list, pages((*client.Client).Customers)),
		command("show ID", "show a customer, with what is used of their limits",
			flags(toggle("identity", "print their IVMS101 identity instead, which is logged")), printCustomer),
		remote("link ID", "make a one-time link to the customer's own page", nil, showCustomerLink,
			onArgument((*client.Client).CustomerLink)),
		remote("erase ID", "remove a customer's record, identity, addresses and limits", nil, showErased,
			onArgument((*client.Client).EraseCustomer)),
	)
}

func customerFlags() []cli.Flag {
	return flags(
		text("name", "the customer's `NAME`; an empty one removes it"),
		text("ivms101", "the `FILE` with their identity in IVMS101, or - for the standard input"),
		toggle("remove-identity", "remove their identity"),
		texts("address", "add a deposit `ADDRESS`; may be repeated"),
		texts("remove-address", "remove a deposit `ADDRESS`; may be repeated"),
		toggle("accept-deposits", "authorize trusted peers' Transfers to them; --accept-deposits=false ends that"),
		text("per-transaction", "the limit `N` of one transaction, or none"),
		text("daily", "the limit `N` of a day, or none"),
		text("weekly", "the limit `N` of a week, or none"),
		text("monthly", "the limit `N` of a month, or none"),
		text("yearly", "the limit `N` of a year, or none"),
		text("currency", "the limits' currency `CODE`"),
	)
}

func customerChange(c *call) api.CustomerChange {
	change := api.CustomerChange{
		Name:            optional(c, "name", c.String("name")),
		RemoveIdentity:  c.Bool("remove-identity"),
		Addresses:       each[tap.Address](c, "address", c.StringSlice("address")),
		RemoveAddresses: each[tap.Address](c, "remove-address", c.StringSlice("remove-address")),
		AcceptDeposits:  optional(c, "accept-deposits", c.Bool("accept-deposits")),
	}
	change.Limits, change.RemoveLimits = limitChanges(c)
	if c.IsSet("ivms101") {
		var err error
		change.Identity, err = readPerson(c, c.String("ivms101"))
		c.fail(err)
	}
	return change
}

// readPerson returns a file's person alone, so that a payload's other parties never reach the node.
func readPerson(c *call, path string) ([]byte, error) {
	data, err := c.readBytes(path, maxInput)
	if err != nil {
		return nil, err
	}
	person, err := ivms101.Read(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return strictjson.Marshal(person)
}

func printCustomer(c *call) error {
	if c.Bool("identity") {
		identity, err := ask(c, with((*client.Client).CustomerIdentity, c.arg(0)))
		if err != nil {
			return err
		}
		return output(c, identity, nil)
	}
	customer, err := ask(c, with((*client.Client).Customer, c.arg(0)))
	if err != nil {
		return err
	}
	return output(c, customer, showCustomer)
}

func yesOrNo(yes bool) string {
	if yes {
		return "yes"
	}
	return "no"
}

func showCustomer(p *printer, c api.Customer) {
	p.field("Customer", c.ID)
	p.field("Reference", c.Reference)
	p.field("Name", c.Name)
	p.field("Has an identity", yesOrNo(c.HasIdentity))
	p.field("Accepts deposits", yesOrNo(c.AcceptDeposits))
	for _, address := range c.Addresses {
		p.field("Address", address)
	}
	p.fields("Limits", customerLimits(c.Limits, c.Usage))
	p.fields("Connections", customerConnections(c))
}

func customerLimits(limits tap.Limits, usage []tap.Usage) (lines []string) {
	if !limits.Any() {
		return []string{"none"}
	}
	if limits.PerTransaction != "" {
		lines = append(lines, fmt.Sprintf("%s %s a transaction", limits.PerTransaction, limits.Currency))
	}
	for _, u := range usage {
		lines = append(lines, fmt.Sprintf("%s %s a %s (%s used, %s left)", u.Limit, limits.Currency, u.Period, u.Used, u.Left))
	}
	return lines
}

func customerConnections(c api.Customer) (lines []string) {
	for _, connection := range c.Connections {
		lines = append(lines, fmt.Sprintf("%s (%s) with %s", connection.ID, connection.State, brief(connection.Peer)))
	}
	return lines
}

// showCustomerDecision gives the figures that the checks of a customer's limits leave out.
func showCustomerDecision(p *printer, decision *api.Decision) {
	if decision == nil || decision.Customer == nil {
		return
	}
	c := decision.Customer
	p.field("Worth, for the customer", fmt.Sprintf("%s %s", c.Valuation.Value, c.Valuation.Currency))
	p.fields("Customer's limits before it", customerLimits(c.Limits, c.Usage))
}

func showErased(p *printer, c api.Customer) {
	p.say("Erased the record of %s, with its name, identity, addresses and limits.", c.ID)
	p.say("Connections and transactions that name the customer stay, with what was presented in them, until their own")
	p.say("retention ends. Backups stay. Events stay, and hold only the reference %s.", c.Reference)
	p.fields("Connections", customerConnections(c))
}

func showCustomerLink(p *printer, link api.SignIn) {
	p.field("Link", link.URL)
	p.field("Expires", link.Expires)
	p.say("")
	p.say("It works once. Give it to the customer yourself, never through a requester.")
}
