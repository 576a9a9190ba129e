package main

import (
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
)

func peerCheckCommand() *cli.Command {
	return command("check DID", "walk the way to a peer, and name the first step that fails", nil, func(c *call) error {
		report, err := ask(c, with((*client.Client).CheckPeer, c.arg(0)))
		if err != nil {
			return err
		}
		if err := output(c, report, showPeerCheck); err != nil || report.OK {
			return err
		}
		return fmt.Errorf("the step %q failed: %s", report.Failed, report.Advice)
	})
}

func showPeerCheck(p *printer, report api.PeerCheck) {
	for _, step := range report.Steps {
		verdict := "FAIL"
		if step.OK {
			verdict = "ok"
		}
		p.row(verdict, step.Step, step.Detail)
	}
}
