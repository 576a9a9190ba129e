package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/internal/qr"
	"github.com/peeragent/agentd/internal/textfile"
)

func inviteCommands() *cli.Command {
	return group("invite", "invitations, by URL and QR code",
		command("create", "make an invitation to a connection, a transfer or a payment", slices.Concat(termsFlags(), qrFlags(), flags(
			text("to", "the only `DID` that may answer"),
			toggle("plain", "let a wallet answer that does not speak APS; needs --to or --anyone"),
			toggle("anyone", "let whoever holds the invitation answer"),
			text("goal", "the `GOAL`: connect (the default), transfer, payment, or none for a bare reusable invitation"),
			text("asset", "a transfer's or payment's `ASSET`"), text("amount", "its amount `N`"), text("purpose", "its purpose `CODE`"),
			text("beneficiary", "its beneficiary's `DID`"), text("address", "its settlement `ADDRESS`"), text("memo", "its memo `TEXT`"),
			supportedAssetsFlag(), invoiceFlag(), startFlag(),
		)), createInvitation),
		command("accept URL|FILE|-", "take in an invitation, from a URL, a text file or a picture; approves nothing",
			flags(
				toggle("plain", "the inviter does not speak APS"), nameFlag(), startFlag(),
				text("trust", "trust whoever made the invitation, for the `CLASS` read, invoke, delegate, transact or admin"),
			), acceptInvitation),
		command("show ID", "show an invitation", qrFlags(), func(c *call) error {
			c.checkQR()
			invitation, err := ask(c, with((*client.Client).Invitation, c.arg(0)))
			if err != nil {
				return err
			}
			return presentInvitation(c, invitation)
		}),
		remote("list", "list invitations", listFlags(), table("No invitations. Make one with `agentd invite create`.", "ID STATE GOAL EXPIRES OPENS",
			func(i api.Invitation) []any {
				return []any{api.ShortID(i.ID), i.State, i.Goal, i.Expires, api.ShortID(i.Connection + i.Transaction)}
			}),
			pages((*client.Client).Invitations)),
		remote("revoke ID", "withdraw an unused invitation", nil, showInvitation, onArgument((*client.Client).RevokeInvitation)),
	)
}

func qrFlags() []cli.Flag {
	return flags(text("qr", "write the QR code to `FILE`: .png, .svg or .txt"), toggle("qr-full", "put the full URL in the QR code, not the short one"))
}

func createInvitation(c *call) error {
	request := api.InvitationRequest{
		To: strings.TrimSpace(c.String("to")), Plain: c.Bool("plain"), Anyone: c.Bool("anyone"), ExpiresIn: flag[api.Duration](c, "expires-in"),
	}
	connectionFlags := []string{"file", "purposes", "category-purposes", "per-transaction", "daily", "weekly", "monthly", "yearly", "beneficiaries", "assets", "addresses"}
	transactionFlags := []string{"asset", "amount", "purpose", "beneficiary", "address", "memo", "supported-assets", "invoice"}
	var unused []string
	switch goal := strings.TrimPrefix(c.String("goal"), "tap."); goal {
	case "", "connect":
		request.Connection, unused = new(c.connectionTerms()), transactionFlags
	case "transfer", "payment":
		terms := c.transactionTerms(goal == "payment")
		terms.Originator = strings.TrimSpace(c.String("for"))
		request.Transaction, unused = &terms, connectionFlags
	case "none":
		unused = slices.Concat(connectionFlags, transactionFlags, []string{"for", "currency"})
	default:
		c.fail(misuse(c.Context, "--goal must be connect, transfer, payment or none"))
	}
	if i := slices.IndexFunc(unused, c.IsSet); i >= 0 {
		c.fail(misuse(c.Context, "--%s does not apply to this --goal", unused[i]))
	}
	if request.Plain && request.To == "" && !request.Anyone {
		c.fail(misuse(c.Context, "no trust check stands behind a plain answer, so --plain needs --to DID or an explicit --anyone"))
	}
	c.checkQR()
	c.awaitStart()
	invitation, err := ask(c, with((*client.Client).CreateInvitation, request))
	if err != nil {
		return err
	}
	return presentInvitation(c, invitation)
}

// checkQR finds fault with --qr before there is an invitation to lose.
func (c *call) checkQR() {
	path := c.String("qr")
	if path == "" {
		return
	}
	if !slices.Contains([]string{".png", ".svg", ".txt"}, strings.ToLower(filepath.Ext(path))) {
		c.fail(misuse(c.Context, "--qr must end in .png, .svg or .txt"))
	} else if _, err := os.Stat(filepath.Dir(path)); err != nil {
		c.fail(fmt.Errorf("--qr: %w", err))
	}
}

func presentInvitation(c *call, invitation api.Invitation) error {
	if err := output(c, invitation, c.withTerms(showInvitation)); err != nil || invitation.URL == "" {
		return err
	}
	if invitation.Warning != "" && !c.forScript() {
		c.note("Warning: %s.", invitation.Warning)
	}
	content := invitation.ShortURL
	if c.Bool("qr-full") {
		content = invitation.URL
	}
	code, err := qr.New(content)
	if err != nil {
		return err
	}
	if !c.forScript() {
		fmt.Fprint(c.App.Writer, "\n", code.Text())
	}
	var file []byte
	switch strings.ToLower(filepath.Ext(c.String("qr"))) {
	case "":
		return nil
	case ".svg":
		file = []byte(code.SVG())
	case ".txt":
		file = []byte(code.Text())
	default:
		if file, err = code.PNG(); err != nil {
			return err
		}
	}
	return os.WriteFile(c.String("qr"), file, 0o600)
}

func showInvitation(p *printer, i api.Invitation) {
	p.field("Invitation", fmt.Sprintf("%s (%s)", i.ID, i.State))
	if i.Connection != "" {
		p.field("Connection", fmt.Sprintf("%s (%s for short)", i.Connection, api.ShortID(i.Connection)))
	}
	p.field("Transaction", i.Transaction)
	p.field("Only for", i.To)
	p.field("Expires", i.Expires)
	p.field("Short URL", i.ShortURL)
	p.field("URL", i.URL)
}

// invitationText returns the invitation that the argument is, or names the file of.
func (c *call) invitationText() (string, error) {
	arg := c.arg(0)
	_, err := os.Stat(arg)
	if looksPasted := strings.ContainsAny(arg, "?={") || strings.Contains(arg, "://") || len(arg) > 255; err != nil && looksPasted {
		return arg, nil
	}
	const largestPicture = 64 << 20
	data, err := c.readBytes(arg, largestPicture)
	if err != nil {
		return "", fmt.Errorf("%w; give the invitation's URL, or a file that holds it", err)
	}
	if qr.IsPicture(data) {
		return qr.Read(data)
	}
	if len(data) > maxInput {
		return "", fmt.Errorf("%s is larger than the limit of %d bytes", arg, maxInput)
	}
	data, err = textfile.Clean(data)
	return string(data), err
}

func acceptInvitation(c *call) error {
	invitation, err := c.invitationText()
	c.fail(err)
	class := c.classIn("trust")
	c.awaitStart()
	accepted, err := ask(c, with((*client.Client).AcceptInvitation, api.Acceptance{Invitation: invitation, Plain: c.Bool("plain")}))
	if err == nil && (class != "" || c.String("name") != "") {
		if accepted, err = ask(c, c.vouchForInviter(accepted, class)); err != nil {
			return fmt.Errorf("the invitation was taken in, but its peer was neither named nor trusted: %w", err)
		}
	}
	switch {
	case err != nil:
		return err
	case accepted.Connection != nil:
		return output(c, *accepted.Connection, showConnection)
	case accepted.Transaction != nil:
		return output(c, *accepted.Transaction, showTransaction)
	}
	return output(c, accepted, func(p *printer, a api.Accepted) {
		p.say("Added the peer %s. Ask it for a connection with `agentd connection request`.", a.Peer)
	})
}
