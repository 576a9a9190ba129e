package main

import (
	"encoding/json"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/protocols/aps"
)

func fraction(name, usage string) cli.Flag {
	return &cli.Float64Flag{Name: name, Usage: usage, DefaultText: "none"}
}

func issuerCommands() *cli.Command {
	show := table("No trusted issuers. Add one with `agentd issuer trust DID --max-tier N`.", "DID MAX-TIER LIST-DATED",
		func(i api.Issuer) []any { return []any{i.DID, i.MaxTier, i.ListUpdated} })
	return group("issuer", "whose attestations this node accepts",
		remote("trust DID", "accept an issuer's attestations and revocations", flags(
			number("max-tier", "the highest `TIER` it may vouch for: 1 invoke, 2 delegate, 3 transact, 4 admin"),
			text("url", "the issuer's public `URL`, for fetching its revocation list"),
		), one(show), func(c *call) request[api.Issuer] {
			c.need("max-tier")
			return with((*client.Client).TrustIssuer, api.Issuer{DID: c.arg(0), MaxTier: aps.Tier(c.Int("max-tier")), URL: c.String("url")})
		}),
		remote("remove DID", "stop accepting an issuer", nil, one(show), onArgument((*client.Client).RemoveIssuer)),
		remote("list", "list trusted issuers", listFlags(), show, pages((*client.Client).Issuers)),
	)
}

func attestationCommands() *cli.Command {
	show := table("No attestations.", "HASH SUBJECT ISSUER TIER EXPIRES NOTE", func(a api.Attestation) []any {
		note := map[bool]string{true: "by peer trust"}[a.Local]
		if a.Revoked {
			note = "revoked"
		}
		return []any{a.Hash, brief(a.Subject), brief(a.Issuer), a.Standing.Tier, a.Expires, note}
	})
	return group("attestation", "issuers' signed word about nodes",
		remote("issue DID", "vouch for a peer, and deliver the attestation; `--field document` prints it", flags(
			classFlag(), number("tier", "a higher `TIER`"), fraction("reputation", "the `SCORE`, from 0 to 1"),
			texts("attestations", "further `NAMES`"), text("expires-in", "how long it stands, as a `DURATION` (365d)"),
		), one(show), func(c *call) request[api.Attestation] {
			if !c.IsSet("tier") {
				c.need("for")
			}
			return with((*client.Client).IssueAttestation, api.AttestationRequest{
				Subject: c.arg(0), For: c.class(), ExpiresIn: flag[api.Duration](c, "expires-in"),
				Standing: aps.Standing{Tier: aps.Tier(c.Int("tier")), Reputation: optional(c, "reputation", c.Float64("reputation")), Attestations: c.words("attestations")},
			})
		}),
		remote("import FILE", "take in an attestation or a revocation list", nil, func(p *printer, _ api.Document) { p.say("Imported.") },
			func(c *call) request[api.Document] {
				var document json.RawMessage
				c.readJSON(c.arg(0), &document)
				return with((*client.Client).Import, document)
			}),
		remote("revoke HASH", "withdraw an attestation that this node issued", nil, one(show), onArgument((*client.Client).RevokeAttestation)),
		remote("list", "list attestations", listFlags(), show, pages((*client.Client).Attestations)),
		remote("revocations", "print this node's signed revocation list", nil, nil, plainly((*client.Client).Revocations)),
	)
}

func abuseCommands() *cli.Command {
	show := table("No reports.", "SUBJECT TYPE REPORTER DESCRIPTION", func(r api.AbuseReport) []any {
		return []any{brief(r.Subject), r.Type, brief(r.Reporter), r.Description}
	})
	return group("abuse", "signed reports of peers' conduct",
		remote("report DID", "report a peer to the trusted issuers", flags(
			text("type", "the `TYPE`: rate_limit_evasion, spam, credential_stuffing or capability_abuse"), text("description", "what happened, as `TEXT`"),
			texts("receipts", "the `IDS` of receipts that show it"), texts("envelopes", "the `IDS` of envelopes that show it"),
		), one(show), func(c *call) request[api.AbuseReport] {
			c.need("type")
			return with((*client.Client).ReportAbuse, api.AbuseReport{
				Subject: c.arg(0), Type: c.String("type"), Description: c.String("description"), Receipts: c.words("receipts"), Envelopes: c.words("envelopes"),
			})
		}),
		remote("list", "list the reports made and received", listFlags(), show, pages((*client.Client).AbuseReports)),
	)
}

func discoverCommand() *cli.Command {
	show := table("No known node lists such an agent.", "DID NAME ENDPOINT TIER CAPABILITIES SAYS", func(l api.Listing) []any {
		return []any{l.DID, l.Name, l.Endpoint, l.Tier, join(l.Capabilities), brief(l.Via)}
	})
	return remote("discover", "ask known nodes for agents; what they answer is their word, not proof", flags(
		text("capability", "a `CAPABILITY` that the agent advertises"), number("min-tier", "the lowest `TIER`"), fraction("min-reputation", "the lowest `SCORE`"),
	), func(p *printer, d api.Directory) {
		show(p, d.Agents)
		p.fields("No answer from", d.Unreachable)
	}, func(c *call) request[api.Directory] {
		return with((*client.Client).Discover, api.Search{Capability: c.String("capability"), MinTier: c.Int("min-tier"), MinReputation: c.Float64("min-reputation")})
	})
}

func keyCommands() *cli.Command {
	show := func(p *printer, r api.Rotation) {
		if p.field("DID", r.DID); r.Previous != r.DID {
			p.field("Formerly", r.Previous)
		}
		if r.Revoked > 0 {
			p.field("Revoked", fmt.Sprintf("%d tokens and attestations", r.Revoked))
		}
	}
	return group("key", "the node's own key",
		remote("rotate", "move to a new key; connections, trust and messages in flight carry over", nil, show, plainly((*client.Client).RotateKey)),
		remote("compromise", "give up a stolen key: revoke the passport and all tokens, end the sessions, tell the peers",
			flags(toggle("yes", "confirm; unless the node is a did:web, each peer must then settle on its new DID")),
			func(p *printer, r api.Rotation) {
				show(p, r)
				if r.DID != r.Previous {
					p.say("")
					p.say("Give each peer's operator the new DID by a channel of your own. To go on, they run:")
					p.say("agentd peer settle %s --as %s", r.Previous, r.DID)
				}
			}, func(c *call) request[api.Rotation] {
				if !c.Bool("yes") {
					c.fail(misuse(c.Context, "this cannot be undone, so it needs --yes"))
				}
				return (*client.Client).CompromiseKey
			}),
	)
}
