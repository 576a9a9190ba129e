package main

import (
	"cmp"
	"context"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/protocols/tap"
)

func pairCommand() *cli.Command {
	return command("pair", "start two connected nodes to test against, and print their addresses and keys as JSON",
		constraintFlags(), runPair)
}

// A localPair is what a program needs to work two connected nodes. A sends, and B decides.
type localPair struct {
	A          localNode `json:"a"`
	B          localNode `json:"b"`
	Connection string    `json:"connection"`
	Asset      tap.Asset `json:"asset"`
}

type localNode struct {
	DID      string `json:"did"`
	URL      string `json:"url"`
	AdminURL string `json:"admin_url"`
	Key      string `json:"key"`
	Home     string `json:"home"`
}

func runPair(c *call) (err error) {
	var constraints tap.Constraints
	c.readConstraints(&constraints)
	limits := constraints.Limits
	if c.IsSet("currency") && !limits.Any() {
		c.fail(misuse(c.Context, "--currency goes with a limit, such as --daily 500"))
	}
	if c.problem != nil {
		return c.problem
	}
	host := new(demo) // It stands in for a test: it collects the cleanups, and panics on a failure.
	defer host.finish("cannot start the pair", &err)
	network := agentdtest.NewNetwork(host)
	pair := network.Pair(network.Node("A"), network.Node("B"), constraints)
	currency := cmp.Or(limits.Currency, "USD")
	result := localPair{
		A:          equip(c.Context.Context, pair.A, currency),
		B:          equip(c.Context.Context, pair.B, currency),
		Connection: pair.Connection,
		Asset:      agentdtest.Asset,
	}
	if c.IsSet("field") {
		err = output(c, result, nil)
	} else {
		err = printJSON(c.App.Writer, result, "")
	}
	if err != nil {
		return err
	}
	c.note("Both nodes stay up until you press Ctrl-C. Their folders are then removed.")
	<-c.Done()
	return nil
}

// equip gives a node a rate for the sample asset and a key with every right.
func equip(ctx context.Context, node *agentdtest.Node, currency tap.Currency) localNode {
	must(node.SetRate(ctx, api.Rate{Asset: string(agentdtest.Asset), Currency: currency, Price: "1"}))
	key := must(node.CreateAPIKey(ctx, api.Key{Name: "pair", Scopes: []string{"admin"}}))
	return localNode{DID: node.DID, URL: node.URL, AdminURL: node.AdminURL, Key: key.Key, Home: node.Config.Home}
}
