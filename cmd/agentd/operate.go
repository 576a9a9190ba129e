package main

import (
	"errors"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
)

func consoleCommand() *cli.Command {
	return remote("console", "print a link that opens the web console, once", nil,
		func(p *printer, link api.SignIn) { p.say("%s", link.URL) }, plainly((*client.Client).ConsoleLink))
}

func apiKeyCommands() *cli.Command {
	show := table("No API keys. Make one with `agentd apikey create NAME --scopes read`.", "NAME SCOPES CREATED REVOKED BUDGET",
		func(k api.Key) []any {
			return []any{k.Name, join(k.Scopes), k.Created, k.Revoked, budgetCell(k.Budget)}
		})
	return group("apikey", "keys for programs that call the admin API",
		remote("create NAME", "make a key, which is shown once", append(budgetFlags(),
			texts("scopes", "its `SCOPES`: read, tx:send, tx:send:CONNECTION, decide, connect, invoke, identity, admin")),
			func(p *printer, k api.Key) {
				p.field("Key", k.Key)
				if k.Budget != nil {
					p.fields("Budget", budgetLines(k.Budget))
				}
				p.say("Keep it now: the node has only its hash.")
			}, func(c *call) request[api.Key] {
				c.need("scopes")
				return with((*client.Client).CreateAPIKey, api.Key{Name: c.arg(0), Scopes: c.words("scopes"), Budget: c.budget()})
			}),
		budgetCommand("NAME", func(p *printer, k api.Key) { p.fields("Budget", budgetLines(k.Budget)) },
			(*client.Client).SetAPIKeyBudget, (*client.Client).RemoveAPIKeyBudget),
		remote("revoke NAME", "end a key", nil, one(show), onArgument((*client.Client).RevokeAPIKey)),
		remote("list", "list keys", listFlags(), show, pages((*client.Client).APIKeys)),
	)
}

type diagnosis struct {
	OK       bool             `json:"ok"`
	Findings []agentd.Finding `json:"findings"`
}

func findingMark(f agentd.Finding) string {
	switch {
	case f.Skipped():
		return "skip"
	case f.OK:
		return "ok"
	}
	return "FAIL"
}

func doctorCommand() *cli.Command {
	return command("doctor", "check the settings, file modes, certificate, passphrase, journal and public URL", nil, func(c *call) error {
		findings := agentd.Diagnose(c.Context.Context, c.home())
		result := diagnosis{!slices.ContainsFunc(findings, func(f agentd.Finding) bool { return !f.OK }), findings}
		if err := output(c, result, func(p *printer, r diagnosis) {
			for _, f := range r.Findings {
				p.row(findingMark(f), f.Check, f.Detail)
			}
		}); err != nil || result.OK {
			return err
		}
		return errors.New("a check failed")
	})
}
