package main

import (
	"cmp"
	"fmt"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
)

func reconcileCommand() *cli.Command {
	return command("reconcile DID", "fetch from a peer the signed messages that this node lacks, as after a restore", flags(
		toggle("accept", "ask nothing, and decide for the peer again with the records as they stand"),
		text("timeout", "how long to wait with no progress, as a `DURATION` (20s)"),
	), reconcile)
}

func unreconciledCommand() *cli.Command {
	return remote("unreconciled", "list the peers for which a restored node decides nothing yet", listFlags(),
		table("No peer waits to be reconciled.", "DID STATE PROBLEM",
			func(r api.Reconciliation) []any { return []any{r.Peer, r.State, r.Problem} }),
		pages((*client.Client).Unreconciled))
}

func reconcile(c *call) error {
	timeout := cmp.Or(flag[api.Duration](c, "timeout").Duration, 20*time.Second)
	r, err := ask(c, with2((*client.Client).Reconcile, c.arg(0), api.ReconciliationRequest{Accept: c.Bool("accept")}))
	var told string
	for progressed := time.Now(); err == nil && r.State == api.Reconciling && time.Since(progressed) < timeout; {
		before := r.Threads
		r, err = ask(c, with2((*client.Client).Reconciliation, c.arg(0), time.Second))
		if r.State == api.Reconciling && r.Threads != before {
			c.note("%d threads compared, %d messages recovered", r.Threads, r.Recovered)
			progressed = time.Now()
		} else if r.State == api.Reconciling && r.Problem != told {
			told = r.Problem
			c.note("waiting: %s", told)
		}
	}
	if err != nil {
		return err
	}
	if err := output(c, r, showReconciliation); err != nil {
		return err
	}
	advice := ""
	if r.Holding {
		advice = fmt.Sprintf("; the peer's transactions wait meanwhile. To go on without it, compare the records yourself "+
			"and run `agentd peer reconcile %s --accept`", r.Peer)
	}
	switch r.State {
	case api.Reconciling:
		return fmt.Errorf("the node is not reconciled yet, and keeps trying%s", advice)
	case api.Unreconciled:
		return fmt.Errorf("the node cannot reconcile: %s%s", r.Problem, advice)
	default:
		return nil
	}
}

func showReconciliation(p *printer, r api.Reconciliation) {
	p.field("Peer", r.Peer)
	p.field("State", r.State)
	p.field("Since", r.Since)
	p.field("Compared", fmt.Sprintf("%d threads", r.Threads))
	p.field("Recovered", fmt.Sprintf("%d messages", r.Recovered))
	p.field("Problem", r.Problem)
}
