package main

import (
	"fmt"
	"slices"

	"github.com/peeragent/agentd/agentd/api"
)

func presentations(list []api.Presentation) (lines []string) {
	for _, p := range list {
		verification := p.Verification
		if p.Verified {
			verification = "verified: " + verification
		}
		lines = append(lines, presentationLine(p), "  "+verification)
		if p.Problem != "" {
			lines = append(lines, "  meets no policy: "+p.Problem)
		}
	}
	return lines
}

func presentationLine(p api.Presentation) string {
	direction, about := "from", "neither party"
	if p.Direction == api.PresentationMade {
		direction = "to"
	}
	if p.About != "" {
		about = "the " + string(p.About)
	}
	line := fmt.Sprintf("%s  about %s, %s %s", plain(p.Time), about, direction, p.Agent)
	if p.Unencrypted {
		line += " (NOT ENCRYPTED)"
	}
	return line
}

func showIdentity(p *printer, t api.TransactionIdentity) {
	p.field("Transaction", t.Transaction)
	p.field("Originator", string(t.Originator))
	p.field("Beneficiary", string(t.Beneficiary))
	p.field("Kept until", t.KeptUntil)
	for _, presented := range slices.Concat(t.Received, t.Disclosed) {
		p.field("Presentation", presentationLine(presented.Presentation))
		p.field("  Holder", presented.Holder)
		p.field("  Issuer", presented.Issuer)
		p.field("  Verification", presented.Verification)
		p.field("  Meets no policy", presented.Problem)
		p.fields("  Name", presented.Names)
		p.field("  Credential", string(presented.Credential))
	}
}
