package main

import (
	"cmp"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/protocols/aps"
)

// A verdict is the result of an offline check that passed.
type verdict struct {
	Valid   bool   `json:"valid"`
	Summary string `json:"summary"`
}

func (c *call) verified(err error, format string, args ...any) error {
	if err = cmp.Or(c.problem, err); err != nil {
		return offlineAdvice(err)
	}
	return output(c, verdict{true, fmt.Sprintf(format, args...)}, func(p *printer, v verdict) { p.say("%s", v.Summary) })
}

func (c *call) offlineDocuments() aps.Documents {
	resolver := c.offlineResolver()
	return func(id string) (*did.Document, error) { return resolver.Resolve(c.Context.Context, id) }
}

func workflowCommands() *cli.Command {
	return group("workflow", "signed receipts of work",
		remote("export ID", "print the receipts and tokens of a workflow or a transaction", nil, nil, onArgument((*client.Client).Workflow)),
		command("verify FILE...", "verify one or more exports of a workflow, offline", flags(documentFlag()), func(c *call) error {
			var all aps.Workflow
			for _, path := range c.Args().Slice() {
				var part aps.Workflow
				c.readJSON(path, &part)
				all.ID = cmp.Or(all.ID, part.ID)
				all.Add(part.Receipts, part.Tokens)
				all.AddRevocations(part.Revocations)
			}
			return c.verified(all.Verify(c.offlineDocuments()), "The workflow %s holds: %d receipts under %d tokens.", all.ID, len(all.Receipts), len(all.Tokens))
		}),
	)
}

func disputeCommands() *cli.Command {
	type result = request[api.Dispute]
	return group("dispute", "disagreements about a workflow",
		remote("open DID WORKFLOW", "dispute a workflow or a transaction, which blocks it", flags(
			text("type", "the `TYPE`: output_quality, resource_overuse, capability_violation or non_delivery"), text("description", "what went wrong, as `TEXT`"),
			toggle("envelopes", "add a transaction's messages as evidence, with any personal details in them"),
			toggle("attestations", "add the attestations about the peer as evidence"),
		), showDispute, func(c *call) result {
			c.need("type", "description")
			return with((*client.Client).OpenDispute, api.DisputeRequest{
				Peer: c.arg(0), Workflow: c.arg(1), Type: c.String("type"), Description: c.String("description"),
				Envelopes: c.Bool("envelopes"), Attestations: c.Bool("attestations"),
			})
		}),
		remote("propose ID TERMS", "offer the other party terms", nil, showDispute, func(c *call) result {
			return with2((*client.Client).ProposeTerms, c.arg(0), c.arg(1))
		}),
		remote("accept ID", "accept the other party's latest terms", nil, showDispute, onArgument((*client.Client).AcceptTerms)),
		remote("decide ID", "rule on a dispute, as its arbiter", flags(text("against", "the `DID` at fault, if either is"), text("reasons", "why, as `TEXT`")),
			showDispute, func(c *call) result {
				c.need("reasons")
				return with2((*client.Client).DecideDispute, c.arg(0), api.Ruling{Against: c.String("against"), Reasons: c.String("reasons")})
			}),
		remote("show ID", "show a dispute", nil, showDispute, onArgument((*client.Client).Dispute)),
		remote("list", "list disputes", listFlags(), table("No disputes.", "ID STATE ROLE TYPE WORKFLOW",
			func(d api.Dispute) []any { return []any{d.ID, d.State, d.Role, d.Type, d.Workflow} }), pages((*client.Client).Disputes)),
		remote("export ID", "print a dispute with its evidence", nil, nil, onArgument((*client.Client).DisputeCase)),
		command("verify FILE", "verify an exported dispute and all its evidence, offline", flags(documentFlag()), func(c *call) error {
			var exported aps.Case
			c.readJSON(c.arg(0), &exported)
			e := exported.Exhibits
			return c.verified(exported.Verify(c.offlineDocuments()), "The dispute holds, with %d receipts, %d tokens, %d attestations and %d envelopes.",
				len(e.Receipts), len(e.Tokens), len(e.Attestations), len(e.Envelopes))
		}),
	)
}

func showDispute(p *printer, d api.Dispute) {
	p.field("Dispute", d.ID)
	p.field("State", fmt.Sprintf("%s (this node is the %s)", d.State, d.Role))
	p.field("Workflow", d.Workflow)
	p.field("Claimant", d.Claimant)
	p.field("Respondent", d.Respondent)
	p.field("Complaint", d.Type+": "+d.Description)
	p.field("Opened", d.Opened)
	p.field("Arbiter", d.Arbiter)
	p.field("Refused", d.Refusal)
	for _, proposal := range d.Proposals {
		p.field(map[bool]string{true: "Agreed", false: "Proposed"}[proposal.Accepted], fmt.Sprintf("%s (by %s)", proposal.Terms, brief(proposal.From)))
	}
	if d.Ruling != nil {
		p.field("Ruling", fmt.Sprintf("against %s: %s", cmp.Or(d.Ruling.Against, "neither"), d.Ruling.Reasons))
	}
}
