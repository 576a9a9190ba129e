package main

import (
	"cmp"
	"context"
	"fmt"
	"io"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
)

func eventsCommand() *cli.Command {
	row := func(e api.Event) []any { return []any{e.Seq, e.Time, e.Type, brief(e.Subject), e.Actor} }
	return command("events", "list the event log from its start, or follow it", listFlags(
		toggle("follow", "print each event as it happens; with --json, one a line"), number("after", "start after the event numbered `N` (with --follow, the default is now)"),
		text("type", "only events whose type starts with `TEXT`, or matches it if it has a *"),
		toggle("newest", "list the newest first, so that --limit gives the latest"),
		toggle("list-types", "print every type of event instead"),
	), func(c *call) error {
		if c.Bool("list-types") {
			return output(c, api.EventTypes(), table("", "TYPE", func(t string) []any { return []any{t} }))
		}
		filter := api.EventFilter{After: uint64(max(0, c.Int("after"))), Type: c.String("type"), Newest: c.Bool("newest")}
		if c.Bool("follow") && filter.Newest {
			return misuse(c.Context, "--follow prints events in the order that they happen, so it excludes --newest")
		}
		if c.Bool("follow") {
			return c.follow(filter, func(p *printer, e api.Event) { p.row(row(e)...) })
		}
		list, err := ask(c, pages(func(node *client.Client, ctx context.Context, paging api.Paging) (api.Page[api.Event], error) {
			filter.Paging = paging
			return node.Events(ctx, filter)
		})(c))
		if err != nil {
			return err
		}
		return output(c, list, table("No events.", "NO. TIME TYPE SUBJECT BY", row))
	})
}

func (c *call) follow(filter api.EventFilter, show func(*printer, api.Event)) error {
	node, err := c.client()
	if err != nil {
		return err
	}
	if !c.IsSet("after") {
		latest, err := node.Events(c.Context.Context, api.EventFilter{Newest: true, Paging: api.Paging{Limit: 1}})
		if err != nil {
			return err
		}
		for _, event := range latest.Items {
			filter.After = event.Seq
		}
	}
	printed := 0
	for event, err := range node.FollowEvents(c.Context.Context, filter.After, filter.Type) {
		if err == nil && c.Bool("json") {
			err = printJSON(c.App.Writer, event, "")
		} else if err == nil {
			err = output(c, event, show)
		}
		if printed++; err != nil || printed == c.Int("limit") {
			return err
		}
	}
	return nil
}

func webhookCommands() *cli.Command {
	show := table("No webhooks. Add one with `agentd webhook add URL`.", "ID URL TYPES NEXT-EVENT PROBLEM",
		func(w api.Webhook) []any {
			return []any{w.ID, w.URL, cmp.Or(join(w.Types), "all"), fmt.Sprintf("no. %d", w.Delivered+1), w.Problem}
		})
	return group("webhook", "endpoints that get the node's events",
		remote("add URL", "send the events that follow to a URL", flags(texts("types", "only these `TYPES` of event, such as transaction.* or rate.set")),
			func(p *printer, w api.Webhook) {
				p.field("Webhook", w.ID)
				p.field("Secret", w.Secret)
				p.say("Keep the secret now: it is not shown again.")
			}, func(c *call) request[api.Webhook] {
				return with((*client.Client).AddWebhook, api.Webhook{URL: c.arg(0), Types: c.words("types")})
			}),
		remote("replay ID", "send again from an event, or skip forward to it", flags(number("from", "the event's `NUMBER`")), one(show), func(c *call) request[api.Webhook] {
			c.need("from")
			return with2((*client.Client).ReplayWebhook, c.arg(0), uint64(max(0, c.Int("from"))))
		}),
		remote("remove ID", "stop a webhook", nil, one(show), onArgument((*client.Client).RemoveWebhook)),
		remote("list", "list webhooks, and how far each has got", listFlags(), show, pages((*client.Client).Webhooks)),
	)
}

// exportCommand prints what a client method downloads.
func exportCommand(usage string, download func(*client.Client, context.Context, io.Writer) error) *cli.Command {
	return command("export", usage, nil, func(c *call) error {
		node, err := c.client()
		if err != nil {
			return err
		}
		return download(node, c.Context.Context, c.App.Writer)
	})
}

func auditCommands() *cli.Command {
	return group("audit", "the event log as evidence",
		command("verify", "check that no record was changed, removed or reordered", flags(texts("checkpoint", "a checkpoint `FILE` that was kept elsewhere")), verifyAudit),
		remote("checkpoint", "sign the log as it stands, to keep elsewhere", nil, nil, plainly((*client.Client).Checkpoint)),
		exportCommand("print the log as JSON Lines", (*client.Client).ExportEvents),
	)
}

func verifyAudit(c *call) error {
	kept := make([]api.Checkpoint, len(c.StringSlice("checkpoint")))
	for i, path := range c.StringSlice("checkpoint") {
		c.readJSON(path, &kept[i])
	}
	audit, err := ask(c, func(node *client.Client, ctx context.Context) (api.Audit, error) {
		return node.VerifyAudit(ctx, kept...)
	})
	if err == nil {
		err = output(c, audit, func(p *printer, a api.Audit) {
			p.say("%d events and %d checkpoints are sound.", a.Events, a.Checkpoints)
		})
	}
	if err == nil && !audit.Valid {
		err = fmt.Errorf("the log is not sound: %s; compare it with a backup or an export", audit.Problem)
	}
	return err
}
