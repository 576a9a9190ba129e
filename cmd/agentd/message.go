package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/core"
	"github.com/peeragent/agentd/protocols/oob"
	"github.com/peeragent/agentd/protocols/tap"
)

func messageCommands() *cli.Command {
	return group("message", "DIDComm messages",
		remote("send DID TEXT", "send a peer a line of text", nil, func(p *printer, t api.Text) { p.say("Queued %s.", t.ID) },
			func(c *call) request[api.Text] {
				return with((*client.Client).SendText, api.Text{Peer: c.arg(0), Content: c.Args().Get(1)})
			}),
		remote("list", "list the texts received", listFlags(), table("No messages.", "TIME FROM TEXT",
			func(t api.Text) []any { return []any{t.Time, brief(t.Peer), t.Content} }), pages((*client.Client).Texts)),
		remote("pack FILE", "sign and encrypt a message as this node, without sending it", flags(
			text("to", "the recipient's `DID`, if the message has no \"to\""), text("dialect", "the `DIALECT` (standard)"),
		), func(p *printer, e api.Envelope) { p.say("%s", e.Envelope) }, func(c *call) request[api.Envelope] {
			request := api.PackRequest{To: c.String("to"), Dialect: c.dialect()}
			c.readJSON(c.arg(0), &request.Message)
			return with((*client.Client).Pack, request)
		}),
		command("unpack FILE", "open an envelope offline, ignoring dates, and say what it proves",
			flags(text("keys", "the private keys, in a `JWKS` file"), documentFlag()), unpackMessage),
		command("check FILE", "check the form of a plaintext TAP message or invitation, offline", nil, checkMessage),
	)
}

func unpackMessage(c *call) error {
	var secrets []didcomm.Secret
	if path := c.String("keys"); path != "" {
		keys, err := c.readText(path)
		if err != nil {
			return err
		}
		if secrets, err = didcomm.ParseSecrets(keys); err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
	}
	resolver := c.offlineResolver()
	envelope, err := c.readText(c.arg(0))
	if err = cmp.Or(c.problem, err); err != nil {
		return err
	}
	packer := didcomm.NewPacker(didcomm.Config{Resolver: resolver, Secrets: func() []didcomm.Secret { return secrets }, Lenient: true})
	u, err := packer.Unpack(c.Context.Context, envelope)
	if err != nil {
		return offlineAdvice(err)
	}
	type result struct {
		Message       *didcomm.Message `json:"message"`
		Encrypted     bool             `json:"encrypted"`
		Authenticated bool             `json:"authenticated"`
		Sender        string           `json:"sender,omitempty"`
		Signer        string           `json:"signer,omitempty"`
		Recipient     string           `json:"recipient,omitempty"`
		Dialect       didcomm.Dialect  `json:"dialect,omitempty"`
	}
	if !c.forScript() {
		c.note("encrypted for: %s", cmp.Or(u.Recipient, "no one; it is in the clear"))
		c.note("sender proved by authcrypt: %s", cmp.Or(u.Sender.ID, "none"))
		c.note("signed by: %s", cmp.Or(u.Signer.ID, "no one"))
		return output(c, u.Message, nil)
	}
	return output(c, result{u.Message, u.Encrypted, u.Authenticated(), u.Sender.ID, u.Signer.ID, u.Recipient, u.Dialect}, nil)
}

func checkMessage(c *call) error {
	data, err := c.readText(c.arg(0))
	if err != nil {
		return err
	}
	type result struct {
		Valid   bool     `json:"valid"`
		Type    string   `json:"type,omitempty"`
		Reasons []string `json:"reasons,omitempty"`
		// Unverified is set if a node would take the message without believing its proof.
		Unverified bool `json:"unverified_proof,omitempty"`
	}
	var body tap.Body
	m, err := didcomm.ParseMessage(data)
	if limit := agentd.DefaultConfig("").Limits.EnvelopeBytes; len(data) > limit {
		err = fmt.Errorf("it is larger than the limit of %d bytes", limit)
	}
	switch {
	case err != nil:
	case core.Understand(m.Type, oob.TypeInvitation) == oob.TypeInvitation:
		err = checkInvitation(m)
	default:
		body, err = tap.CheckForm(m)
	}
	if err == nil {
		reply, isReply := body.(*tap.Reply)
		valid := result{Valid: true, Type: m.Type, Unverified: isReply && reply.Unverifiable}
		return output(c, valid, func(p *printer, r result) {
			p.say("A valid %s.", r.Type)
			if r.Unverified {
				p.say("Its proof is of a form that a node cannot verify, and would be marked as unverified.")
			}
		})
	}
	if c.forScript() {
		err = errors.Join(err, output(c, result{Reasons: strings.Split(err.Error(), "; ")}, nil))
	}
	return fmt.Errorf("the message is invalid: %w", err)
}

func checkInvitation(m *didcomm.Message) error {
	invitation, err := oob.Parse(m)
	if err == nil && invitation.GoalCode == "" {
		return errors.New(`goal_code must start with "tap."`) // DIDComm lets it out, but TAP does not.
	}
	if err != nil || invitation.Request == nil {
		return err
	}
	usable := func(request []byte) bool { return tap.CheckInvited(request) == nil }
	if err := tap.CheckInvited(invitation.Request); err != nil && !slices.ContainsFunc(invitation.Alternatives, usable) {
		return fmt.Errorf("its request: %w", err)
	}
	return nil
}

func outboxCommands() *cli.Command {
	show := table("Nothing waits.", "ID TO TYPE CREATED PROBLEM", func(q api.Queued) []any {
		return []any{q.ID, brief(q.Peer), q.Type[strings.LastIndexAny(q.Type, "/#")+1:], q.Created, q.Problem}
	})
	return group("outbox", "messages that are not delivered yet",
		remote("list", "list queued messages", listFlags(toggle("dead", "list the dead letters: those given up on after 72 hours")), show,
			func(c *call) request[[]api.Queued] {
				if c.Bool("dead") {
					return pages((*client.Client).DeadLetters)(c)
				}
				return pages((*client.Client).Outbox)(c)
			}),
		retryCommand(one(show)),
		remote("discard ID", "delete a dead letter", nil, one(show), onArgument((*client.Client).DiscardDeadLetter)),
	)
}

func retryCommand(show func(*printer, api.Queued)) *cli.Command {
	return command("retry [ID]", "queue a dead letter again", flags(toggle("all", "retry every dead letter")), func(c *call) error {
		if c.Bool("all") == (c.NArg() == 1) {
			return misuse(c.Context, "give the ID of a dead letter, or --all")
		}
		if c.Bool("all") {
			retried, err := ask(c, (*client.Client).RetryDeadLetters)
			if err != nil {
				return err
			}
			return output(c, retried, func(p *printer, r api.Retried) { p.say("Dead letters queued again: %d.", r.Count) })
		}
		queued, err := ask(c, with((*client.Client).RetryDeadLetter, c.arg(0)))
		if err != nil {
			return err
		}
		return output(c, queued, show)
	})
}
