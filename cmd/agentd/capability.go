package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

func capabilityCommands() *cli.Command {
	services := table("This node serves no capability. Map one with `agentd capability serve CAPABILITY URL`.", "CAPABILITY URL PRICE ADVERTISED",
		func(s api.Service) []any {
			return []any{s.Capability, s.URL, s.Price.Amount.String() + " " + s.Price.Currency, s.Advertise}
		})
	tokens := table("No tokens.", "ID CAPABILITIES HOLDER OWNER UNTIL USED PROBLEM", func(t api.Token) []any {
		holder, used := brief(t.Subject), ""
		if t.Held {
			holder = "this node"
		}
		if t.Spent != nil {
			used = fmt.Sprintf("%d calls, %d tokens, cost %s", t.Spent.Invocations, t.Spent.Tokens, t.Spent.Cost)
		}
		return []any{t.ID, join(t.Capabilities), holder, brief(t.Owner), t.Constraints.TimeLimit, used, t.Problem}
	})
	limits := func() []cli.Flag {
		return flags(
			text("expires-in", "how long it stands, as a `DURATION` (a day, or its parent's)"), number("max-invocations", "at most `N` calls"),
			number("max-tokens", "at most `N` tokens consumed"), text("max-cost", "at most `N` of --currency"), text("currency", "the currency `CODE`"),
			toggle("session", "only in the present session"), text("workflow", "only in the workflow `ID`"), toggle("redelegation", "let the holder pass it on"),
		)
	}
	return group("capability", "what peers may have this node do, and it them",
		remote("serve CAPABILITY URL", "map a capability to a local HTTP service", flags(
			text("price", "what a call costs: `N` of --currency"), text("currency", "the currency `CODE`"),
			number("max-tokens", "the most tokens, `N`, that a call consumes"), toggle("advertise", "list it in the passport and the directory"),
		), one(services), func(c *call) request[api.Service] {
			return with((*client.Client).Serve, api.Service{
				Capability: parse[aps.Capability](c, "CAPABILITY", c.arg(0)), URL: c.arg(1), Price: c.cost("price"),
				MaxTokens: int64(c.Int("max-tokens")), Advertise: c.Bool("advertise"),
			})
		}),
		remote("withdraw CAPABILITY", "stop serving a capability", nil, one(services), onArgument((*client.Client).Withdraw)),
		remote("services", "list the capabilities served", listFlags(), services, pages((*client.Client).Services)),
		remote("grant DID CAPABILITY...", "give a peer a token for this node's capabilities", limits(), one(tokens), func(c *call) request[api.Token] {
			return with((*client.Client).Grant, c.grant("", c.Args().Slice()))
		}),
		remote("redelegate TOKEN DID [CAPABILITY...]", "pass on a held token, or part of it", limits(), one(tokens), func(c *call) request[api.Token] {
			return with((*client.Client).Grant, c.grant(c.arg(0), c.Args().Tail()))
		}),
		remote("revoke TOKEN", "revoke a token and all that descend from it", nil, one(tokens), onArgument((*client.Client).RevokeToken)),
		remote("list", "list the tokens issued and held", listFlags(), tokens, pages((*client.Client).Tokens)),
	)
}

func (c *call) cost(name string) aps.Cost {
	if !c.IsSet(name) {
		return aps.Cost{}
	}
	c.need("currency")
	return aps.Cost{Amount: flag[aps.Number](c, name), Currency: string(code[tap.Currency](c, "currency"))}
}

// grant reads a grant whose arguments are its subject and then its capabilities.
func (c *call) grant(parent string, args []string) api.GrantRequest {
	request := api.GrantRequest{
		Subject: args[0], Parent: parent, ExpiresIn: flag[api.Duration](c, "expires-in"), MaxInvocations: int64(c.Int("max-invocations")),
		MaxTokens: int64(c.Int("max-tokens")), MaxCost: c.cost("max-cost"), Session: c.Bool("session"), Workflow: c.String("workflow"), Redelegation: c.Bool("redelegation"),
	}
	for _, name := range []string{"max-invocations", "max-tokens"} {
		if c.IsSet(name) && c.Int(name) < 1 {
			c.fail(misuse(c.Context, "--%s must be at least 1", name))
		}
	}
	for _, capability := range args[1:] {
		request.Capabilities = append(request.Capabilities, parse[aps.Capability](c, "CAPABILITY", capability))
	}
	return request
}

func invokeCommand() *cli.Command {
	return command("invoke PEER CAPABILITY", "call a peer's capability, and get its output and a signed receipt", flags(
		text("input", "the input `TEXT`"), text("input-file", "the input `FILE`, sent byte for byte"), text("content-type", "the input's media `TYPE`"),
		texts("after", "take as input the output of the invocation `ID`; give several to fan in"),
		text("workflow", "the workflow's `ID`"), text("token", "the `ID` of the token to use"),
		text("output", "write the output to `FILE`, byte for byte"), text("timeout", "how long to wait, as a `DURATION` (2m)"),
	), invoke)
}

func invoke(c *call) error {
	request := api.InvocationRequest{
		Peer: c.arg(0), Capability: parse[aps.Capability](c, "CAPABILITY", c.arg(1)), Input: []byte(c.String("input")),
		ContentType: c.String("content-type"), Parents: c.words("after"), Workflow: c.String("workflow"), Token: c.String("token"),
	}
	if c.IsSet("input-file") {
		input, err := c.readBytes(c.String("input-file"), maxInput)
		request.Input = input
		c.fail(err)
	}
	timeout := cmp.Or(flag[api.Duration](c, "timeout").Duration, 2*time.Minute)
	result, err := ask(c, func(node *client.Client, ctx context.Context) (api.Invocation, error) {
		queued, err := node.Invoke(ctx, request)
		if err != nil {
			return queued, err
		}
		ctx, cancel := context.WithTimeout(ctx, timeout)
		defer cancel()
		ended, err := node.AwaitInvocation(ctx, queued.ID)
		if err != nil {
			err = fmt.Errorf("the invocation %s has not ended, and may yet run: %s", queued.ID, cmp.Or(ended.Reason, err.Error()))
		}
		return ended, err
	})
	if err == nil && c.IsSet("output") {
		err = os.WriteFile(c.String("output"), result.Output, 0o600)
	}
	if err == nil {
		err = output(c, result, showInvocation)
	}
	if err == nil && result.State != api.InvocationDone {
		err = fmt.Errorf("the invocation failed: %s", result.Reason)
	}
	return err
}

func showInvocation(p *printer, i api.Invocation) {
	p.field("Invocation", i.ID)
	p.field("Workflow", i.Workflow)
	if receipt, err := aps.Parse[aps.Receipt](i.Receipt); err == nil {
		p.field("Receipt", fmt.Sprintf("%s, signed by %s", receipt.Claims.ID, receipt.Claims.Agent))
	}
	p.fields("Output", strings.Split(strings.TrimRight(string(i.Output), "\n"), "\n"))
}
