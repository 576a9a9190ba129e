package main

import (
	"time"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd"
)

func salvageCommand() *cli.Command {
	return command("salvage", "let a node start whose journal is missing or damaged, as if it were restored", nil, func(c *call) error {
		config, err := c.config()
		if err != nil {
			return err
		}
		result, err := agentd.Salvage(c.Context.Context, config)
		if err != nil {
			return err
		}
		return output(c, result, showSalvaged)
	})
}

const forgottenPeers = "It cannot ask the peers that it first met since: add each again, and run `agentd peer reconcile DID`."

func showSalvaged(p *printer, s agentd.Salvaged) {
	p.field("DID", s.DID)
	p.field("Found", s.Cause)
	p.field("Commits saved from the journal", s.Commits)
	p.field("The files as they were", s.Copy)
	p.say("")
	if s.LastEvent == 0 {
		p.say("Whatever the node has done since it was made may be lost.")
	} else {
		p.say("Whatever the node did after event %d, at %s, may be lost.", s.LastEvent, s.LostAfter.Format(time.RFC3339))
	}
	p.say("It will ask each peer what happened since, and decide nothing for that peer until it knows.")
	p.say(forgottenPeers)
	p.say("No peer can tell it your own changes, such as trust, blocks and revoked API keys: see docs/recovery.md.")
	p.say("Run `agentd run --hold --home %s`, redo those, and then run `agentd resume --home %[1]s`.", s.Home)
}
