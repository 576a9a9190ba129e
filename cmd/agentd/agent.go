package main

import (
	"cmp"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/go-jose/go-jose/v4"
	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/internal/a2a"
	"github.com/peeragent/agentd/internal/web"
)

func agentCommands() *cli.Command {
	show := table("No agents. Add one with `agentd agent add NAME --scopes A,B`.", "ID NAME SCOPES STATE BUDGET", func(a api.Agent) []any {
		return []any{a.ID, a.Name, join(a.Scopes), map[bool]string{true: "disabled", false: "active"}[a.Disabled], budgetCell(a.Budget)}
	})
	return group("agent", "programs that get tokens from this node",
		remote("add NAME", "register an OAuth client; its secrets are shown once", append(budgetFlags(),
			texts("scopes", "the `SCOPES` that it may have"), text("audience", "the `URL` that others call it at, whose tokens it may exchange"),
			text("cert", "its TLS client certificate `FILE`, to pin for the gateway"),
		), showSecrets, func(c *call) request[api.Agent] {
			c.need("scopes")
			return with((*client.Client).AddAgent, api.Agent{
				Name: c.arg(0), Scopes: c.words("scopes"), Audience: c.String("audience"), CertificatePin: c.pin("cert"),
				Budget: c.budget(),
			})
		}),
		budgetCommand("ID", func(p *printer, a api.Agent) { p.fields("Budget", budgetLines(a.Budget)) },
			(*client.Client).SetAgentBudget, (*client.Client).RemoveAgentBudget),
		remote("disable ID", "end an agent, with its tokens and delegations", nil, one(show), onArgument((*client.Client).DisableAgent)),
		remote("list", "list agents", listFlags(), show, pages((*client.Client).Agents)),
		remote("rotate-secret ID", "replace an agent's client secret and gateway API key, and end its tokens and delegations", flags(
			text("only", "change one `SECRET` alone: client_secret or api_key"), toggle("keep-tokens", "let its tokens and delegations stand"),
		), showSecrets, func(c *call) request[api.Agent] {
			return with2((*client.Client).RotateAgentSecret, c.arg(0), api.SecretRotation{Only: c.String("only"), KeepTokens: c.Bool("keep-tokens")})
		}),
		remote("rotate-key", "sign tokens and cards with a new key; the old one is published for a day", flags(
			text("after", "publish the key now and sign with it after this `DURATION`, such as 1h, so that cached key sets have it"),
		), nil, func(c *call) request[api.SigningKey] {
			return with((*client.Client).ScheduleSigningKey, api.SigningKeyRotation{After: flag[api.Duration](c, "after")})
		}),
	)
}

func showSecrets(p *printer, a api.Agent) {
	p.field("Client id", a.ClientID)
	p.field("Client secret", cmp.Or(a.ClientSecret, "unchanged"))
	p.field("Gateway API key", cmp.Or(a.APIKey, "unchanged"))
	if a.Budget != nil {
		p.fields("Budget", budgetLines(a.Budget))
	}
	p.say("Keep the secrets now: the node has only their hashes.")
}

// pin returns the pin of the certificate in the file that a flag names, if it is given.
func (c *call) pin(name string) string {
	if !c.IsSet(name) {
		return ""
	}
	text, err := c.readText(c.String(name))
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		if certificate, err := x509.ParseCertificate(block.Bytes); err == nil {
			return a2a.Pin(certificate)
		}
	}
	c.fail(cmp.Or(err, fmt.Errorf("%s holds no PEM certificate", c.String(name))))
	return ""
}

func cardCommands() *cli.Command {
	return group("card", "A2A Agent Cards",
		command("verify FILE|URL", "check a card's signature", flags(text("jwks", "the signer's keys, as a `FILE` or URL, if not those that the card's own origin serves")), verifyCard),
	)
}

// readDocument reads a file, or fetches a URL that the user typed.
func (c *call) readDocument(place string) ([]byte, error) {
	if !strings.HasPrefix(place, "http://") && !strings.HasPrefix(place, "https://") {
		return c.readText(place)
	}
	return c.fetch(place, true)
}

func (c *call) fetch(address string, loopback bool) ([]byte, error) {
	carrier, err := c.fetcher(loopback)
	if err != nil {
		return nil, err
	}
	defer carrier.Close()
	return web.Get(c.Context.Context, carrier.HTTP(), address, 1<<20, "A2A-Version", "1.0")
}

func verifyCard(c *call) error {
	place := c.arg(0)
	typed, _ := url.Parse(place)
	if typed != nil && typed.Host != "" && !strings.HasSuffix(typed.Path, ".json") {
		place = typed.JoinPath(a2a.CardPaths[0]).String()
	}
	data, err := c.readDocument(place)
	if err != nil {
		return err
	}
	card, err := a2a.ParseCard(data)
	if err != nil {
		return fmt.Errorf("%s: %w", place, err)
	}
	source := c.String("jwks")
	kid, err := card.Verify(func(jku string) (set jose.JSONWebKeySet, err error) {
		var keys []byte
		// Anyone can sign a card and name their own keys, so those must be the agent's.
		if origin, errOrigin := card.Origin(); c.IsSet("jwks") {
			keys, err = c.readDocument(source)
		} else if source = jku; errOrigin != nil || !strings.HasPrefix(jku, origin.String()+"/") {
			err = errors.New("the signature names no keys at the agent's own origin; give the signer's with --jwks")
		} else if keys, err = c.fetch(jku, typed != nil && typed.Host == origin.Host); err != nil {
			err = fmt.Errorf("%w; give the signer's keys with --jwks", err)
		}
		if err != nil {
			return set, err
		}
		return a2a.ParseKeys(keys)
	})
	return c.verified(err, "The card of %q is signed by the key %s of %s.", card.Name, kid, source)
}
