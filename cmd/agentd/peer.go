package main

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/core"
	"github.com/peeragent/agentd/protocols/tap"
)

func peerCommands() *cli.Command {
	var rateFlags []cli.Flag
	for _, class := range aps.Classes() {
		rateFlags = append(rateFlags, number(string(class), "messages of this class `PER_MINUTE`"))
	}
	return group("peer", "other nodes and wallets; your name for one stands for its DID",
		remote("add DID", "add a peer, or change its settings", flags(
			nameFlag(),
			text("url", "its DIDComm `ENDPOINT`"),
			toggle("plain", "it does not speak APS"),
			text("dialect", "a plain peer's `DIALECT`: standard, veramo, aries, compact or signed"),
			toggle("tls12", "let a plain peer be reached over TLS 1.2"),
			text("did-doc", "pin the DID document in `FILE`"),
			text("form", "the `FORM` of TAIP-15 to send it: published or draft"),
			toggle("believe-releases", "let its Cancel, an expiry or a smaller Settle refill its limits"),
			toggle("share-identity", "let it have the identity data that it asks for; --share-identity=false ends that"),
			toggle("publish", "list it in this node's federation directory"),
		), showPeer, addPeer),
		remote("trust DID", "record your own due diligence on a peer; a lower class, such as --for read, withdraws the trust that you gave",
			flags(classFlag(), nameFlag()), showPeer, func(c *call) request[api.Peer] {
				c.need("for")
				return with2((*client.Client).TrustPeerAs, c.arg(0), api.PeerTrust{For: c.class(), Label: c.String("name")})
			}),
		remote("limit DID", "set the rates you agree to; between APS peers the lower side holds", rateFlags, showPeer, limitPeer),
		remote("block DID", "put a peer on the blacklist", flags(
			text("reason", "`TEXT` for the log"), text("for", "how long, as a `DURATION` of at most 365d (30d)"),
			toggle("publish", "also block it for all who trust this node as an issuer"),
		),
			showPeer, func(c *call) request[api.Peer] {
				return with2((*client.Client).BlockPeer, c.arg(0), api.PeerBlock{Reason: c.String("reason"), For: flag[api.Duration](c, "for"), Publish: c.Bool("publish")})
			}),
		remote("unblock DID", "take a peer off the blacklist", nil, showPeer, onArgument((*client.Client).UnblockPeer)),
		remote("show DID", "show a peer, and why it is trusted", nil, showPeer, onArgument((*client.Client).Peer)),
		remote("list", "list peers", listFlags(), table("No peers yet. Add one with `agentd peer trust DID --for transact`.", "TRUST NAME DID CLAIMS KIND ALLOWED",
			func(p api.Peer) []any {
				return []any{trustCell(p.Partner), cmp.Or(p.Label, "-"), p.DID, fmt.Sprintf("%.40q", p.Name), peerKind(p), peerTrust(p)}
			}), pages((*client.Client).Peers)),
		lineCommand(),
		settlePeerCommand(),
		marksCommand(),
		clearMarksCommand(),
		peerCheckCommand(),
		reconcileCommand(),
		unreconciledCommand(),
		remote("ping DID", "check that a peer answers", nil, func(p *printer, pong api.Pong) {
			p.say("%s answered in %s", pong.Peer, pong.RoundTrip)
		}, onArgument((*client.Client).Ping)),
		remote("features DID", "ask a peer which protocols it has", nil, func(p *printer, d core.Disclose) {
			for _, feature := range d.Disclosures {
				p.row(feature.FeatureType, feature.ID)
			}
		}, onArgument((*client.Client).Features)),
	)
}

func classFlag() cli.Flag {
	return text("for", "the `CLASS`: read, invoke, delegate, transact or admin")
}

func (c *call) class() aps.Class { return c.classIn("for") }

func (c *call) classIn(name string) aps.Class {
	if !c.IsSet(name) {
		return ""
	}
	class, err := aps.ParseClass(strings.ToLower(c.String(name)))
	if err != nil {
		c.fail(misuse(c.Context, "%v", err))
	}
	return class
}

func (c *call) dialect() didcomm.Dialect {
	dialect, err := didcomm.ParseDialect(c.String("dialect"))
	if err != nil && c.String("dialect") != "" {
		c.fail(misuse(c.Context, "%v", err))
	}
	return dialect
}

func (c *call) form() tap.Form {
	form := tap.Form(c.String("form"))
	if c.IsSet("form") && form != tap.Published && form != tap.Draft {
		c.fail(misuse(c.Context, "--form must be published or draft"))
	}
	return form
}

func addPeer(c *call) request[api.Peer] {
	settings := api.PeerSettings{
		URL: optional(c, "url", strings.TrimSpace(c.String("url"))), Plain: optional(c, "plain", c.Bool("plain")),
		Dialect: optional(c, "dialect", c.dialect()), Form: optional(c, "form", c.form()),
		BelieveReleases: optional(c, "believe-releases", c.Bool("believe-releases")), Published: optional(c, "publish", c.Bool("publish")),
		TLS12:         optional(c, "tls12", c.Bool("tls12")),
		ShareIdentity: optional(c, "share-identity", c.Bool("share-identity")),
		Label:         optional(c, "name", c.String("name")),
		Fetch:         true,
	}
	if c.IsSet("did-doc") {
		c.readJSON(c.String("did-doc"), &settings.Document)
	}
	return with2((*client.Client).SetPeer, c.arg(0), settings)
}

func limitPeer(c *call) request[api.Peer] {
	rates := map[aps.Class]int{}
	for _, class := range aps.Classes() {
		if name := string(class); c.IsSet(name) {
			rates[class] = c.Int(name)
			if _, err := class.Rate(rates[class]); err != nil {
				c.fail(misuse(c.Context, "--%s: %v", name, err))
			}
		}
	}
	if len(rates) == 0 {
		c.fail(misuse(c.Context, "give a rate, such as --transact 600"))
	}
	return with2((*client.Client).LimitPeer, c.arg(0), rates)
}

func peerKind(p api.Peer) string {
	switch {
	case p.Unencrypted:
		return "plain, signed (NOT ENCRYPTED)"
	case p.Plain:
		return "plain, " + string(p.Dialect)
	}
	return "APS"
}

func peerTrust(p api.Peer) string {
	switch {
	case p.Block != nil:
		return "blocked"
	case p.Trust == nil:
		return "by connection"
	}
	return cmp.Or(join(p.Trust.Grants), "none")
}

func showPeer(p *printer, peer api.Peer) {
	showPartner(p, peer.Partner)
	p.field("Peer", peer.DID)
	p.fields("Formerly", peer.PriorDIDs)
	if peer.ShareIdentity {
		p.field("Identity data", "shared when it asks")
	}
	p.field("Kind", peerKind(peer))
	p.field("Endpoint", cmp.Or(peer.URL, join(peer.Endpoints)))
	if peer.TLS12 {
		p.field("TLS", "1.2 is allowed")
	}
	if b := peer.Block; b != nil && b.Lasting {
		p.field("Stopped", b.Reason+"; see `agentd peer line`")
	} else if b != nil {
		p.field("Blocked", fmt.Sprintf("until %s: %s", plain(b.Expires), b.Reason))
	}
	p.field("Cooling down until", peer.Cooldown)
	if peer.Session != nil {
		p.field("Session", "until "+plain(peer.Session.Expires))
	}
	if t := peer.Trust; t != nil {
		p.field("Assessed at", standing(t.Standing))
		p.fields("Because", t.Signals)
		p.field("We allow", cmp.Or(join(t.Grants), "nothing"))
		for _, class := range aps.Classes() {
			if t.Lacks[class] != nil {
				p.field("Not "+string(class), "lacks "+join(t.Lacks[class]))
			}
		}
		p.field("It allows", cmp.Or(join(t.PeerGrants), "nothing yet"))
	}
	p.field("Advertises", join(peer.Capabilities))
	var rates []string
	for _, class := range aps.Classes() {
		rates = append(rates, fmt.Sprintf("%s %d", class, peer.Rates[class].PerMinute))
	}
	p.field("Per minute", join(rates))
	p.fields("Warning", peer.Warnings)
}

func standing(s aps.Standing) string {
	reputation := "unknown"
	if s.Reputation != nil {
		reputation = fmt.Sprintf("%.3g", *s.Reputation)
	}
	return fmt.Sprintf("tier %d, reputation %s, attestations: %s", s.Tier, reputation, cmp.Or(join(s.Attestations), "none"))
}
