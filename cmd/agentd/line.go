package main

import (
	"cmp"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
)

func lineCommand() *cli.Command {
	return remote("line DID", "show every DID that a peer's keys rotated to", nil, showLine, onArgument((*client.Client).PeerLine))
}

func settlePeerCommand() *cli.Command {
	return remote("settle DID", "let a revoked, contested or moved peer go on under its owner's DID",
		flags(text("as", "the owner's `DID`, which you have checked with the owner")), showLine,
		func(c *call) request[api.Line] {
			c.need("as")
			return with2((*client.Client).SettlePeer, c.arg(0), c.String("as"))
		})
}

func marksCommand() *cli.Command {
	return remote("marks DID", "list the reports and rulings that lower a peer's reputation", nil, showMarks,
		onArgument((*client.Client).Marks))
}

func clearMarksCommand() *cli.Command {
	return remote("clear-marks DID", "remove the marks against a peer", flags(text("mark", "only the mark with this `ID`")), showMarks,
		func(c *call) request[api.Marks] {
			return with2((*client.Client).ClearMarks, c.arg(0), c.String("mark"))
		})
}

func showLine(p *printer, line api.Line) {
	p.row("DID", "ROLE", "REVOKED", "ROTATED FROM")
	for _, link := range line.Links {
		revoked := "no"
		if link.Revoked {
			revoked = "yes"
		}
		p.row(link.DID, link.Role, revoked, cmp.Or(link.From, "-"))
	}
	for _, id := range line.Proposed {
		p.row(id, "proposed", "no", line.Peer)
	}
	if line.Revoked || line.Contested {
		p.say("The peer is stopped. Ask its owner for their DID, and run `agentd peer settle %s --as DID`.", line.Peer)
	}
}

func showMarks(p *printer, marks api.Marks) {
	if len(marks.Marks) == 0 {
		p.say("There are no marks against %s.", marks.Peer)
		return
	}
	p.row("ID", "PENALTY", "WHY")
	for _, mark := range marks.Marks {
		p.row(mark.ID, mark.Penalty, mark.Why)
	}
}
