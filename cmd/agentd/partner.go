package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// showPartner prints whether a peer is trusted, and then who it is.
func showPartner(p *printer, who api.PeerBrief) {
	p.field("Trust", map[string]string{
		api.TrustTrusted:   "trusted to transact",
		api.TrustLimited:   "vouched for, but NOT TRUSTED to transact",
		api.TrustUntrusted: "NOT TRUSTED",
		api.TrustPlain:     "none is checked, since it does not speak APS",
		api.TrustBlocked:   "BLOCKED",
	}[who.Trust])
	if who.Borrows != "" {
		p.field("BORROWED NAME", fmt.Sprintf("it calls itself %q, but it is NOT your peer %q", who.Claimed, who.Borrows))
	}
	p.field("Your name for it", who.Label)
	if who.Claimed != "" {
		p.field("Calls itself", fmt.Sprintf("%q (its own claim)", who.Claimed))
	}
}

// trustCell is a peer's cell in the column TRUST.
func trustCell(who api.PeerBrief) string {
	word := cmp.Or(who.Trust, "-")
	if who.Trust == api.TrustUntrusted || who.Trust == api.TrustBlocked {
		word = strings.ToUpper(word)
	}
	if who.Borrows != "" {
		word += fmt.Sprintf(", IMITATES %.24q", who.Borrows)
	}
	return word
}

// peerCell is a peer's cell in the column PEER: the operator's name for it, or else its DID and its claim.
func peerCell(did string, who api.PeerBrief) string {
	if who.Label != "" || who.Claimed == "" {
		return cmp.Or(who.Label, brief(did), "-")
	}
	return fmt.Sprintf("%s (claims %.24q)", brief(did), who.Claimed)
}

func nameFlag() cli.Flag {
	return text("name", "your own `NAME` for the peer, which then stands for its DID")
}

// trustCommand returns the command by which the operator can trust a thread's peer.
func trustCommand(t api.Thread) string {
	peer := t.Peer
	if label := t.Partner.Label; label != "" {
		peer = "'" + strings.ReplaceAll(label, "'", `'\''`) + "'"
	}
	return fmt.Sprintf("`agentd peer trust %s --for transact`", peer)
}

func approveConnection(c *call) error {
	approval := api.ConnectionApproval{ReviewAbove: flag[tap.Amount](c, "review-above")}
	connection, err := ask(c, with2((*client.Client).ApproveConnection, c.arg(0), approval))
	if err != nil {
		return err
	}
	if err := output(c, connection, showConnection); err != nil {
		return err
	}
	if trust := connection.Partner.Trust; trust == api.TrustUntrusted || trust == api.TrustLimited {
		c.note("Warning: you do not trust this peer to transact, so its transactions will be refused. "+
			"Once you know who it is, run %s.", trustCommand(connection.Thread))
	}
	return nil
}

// trustPeerOfConnection shows who is at the other end of a connection, and trusts
// that very DID if a person then says so. Anyone may have answered an invitation.
func trustPeerOfConnection(c *call) error {
	c.need("for")
	trust := api.PeerTrust{For: c.class(), Label: c.String("name")}
	connection, err := ask(c, with((*client.Client).Connection, c.arg(0)))
	if err != nil {
		return err
	}
	if connection.Peer == "" {
		return errors.New("nobody has answered the invitation yet; run this again when the other side has accepted it")
	}
	p := &printer{w: tabwriter.NewWriter(c.App.ErrWriter, 0, 0, 2, ' ', 0)}
	showPartner(p, connection.Partner)
	p.field("Its DID", connection.Peer)
	p.say("Have the other operator confirm that DID, which `agentd status` shows them.")
	if err := p.w.Flush(); err != nil {
		return err
	}
	fmt.Fprintf(c.App.ErrWriter, "Trust it to %s? [y/N] ", trust.For)
	answer, _ := bufio.NewReader(c.App.Reader).ReadString('\n') // No answer is a no.
	if !slices.Contains([]string{"y", "yes"}, strings.ToLower(strings.TrimSpace(answer))) {
		return errors.New("nothing was changed; a script names the peer itself, with `agentd peer trust DID`")
	}
	peer, err := ask(c, with2((*client.Client).TrustPeerAs, connection.Peer, trust))
	if err != nil {
		return err
	}
	return output(c, peer, showPeer)
}

// vouchForInviter names and trusts the peer whose invitation was accepted, as the flags
// ask, and returns what was accepted as it then stands.
func (c *call) vouchForInviter(accepted api.Accepted, class aps.Class) request[api.Accepted] {
	return func(node *client.Client, ctx context.Context) (api.Accepted, error) {
		var thread *api.Thread
		if accepted.Connection != nil {
			thread = &accepted.Connection.Thread
		} else if accepted.Transaction != nil {
			thread = &accepted.Transaction.Thread
		}
		peer, err := node.Peer(ctx, accepted.Peer)
		if err != nil {
			return accepted, err
		}
		who := peer.Partner
		if thread != nil {
			who = thread.Partner
		}
		switch {
		case who.Borrows != "":
			return accepted, fmt.Errorf("%s calls itself %q, but it is NOT your peer %q; if you mean to go on, "+
				"use `agentd peer trust` or `agentd peer add` with that DID", peer.DID, who.Claimed, who.Borrows)
		case class != "":
			peer, err = node.TrustPeerAs(ctx, peer.DID, api.PeerTrust{For: class, Label: c.String("name")})
		default:
			peer, err = node.SetPeer(ctx, peer.DID, api.PeerSettings{Label: new(c.String("name"))})
		}
		if thread != nil {
			thread.Partner.Trust, thread.Partner.Label = peer.Partner.Trust, peer.Label
		}
		return accepted, err
	}
}
