package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/didcomm/transport"
	"github.com/peeragent/agentd/protocols/aps"
)

func documentFlag() cli.Flag {
	return texts("did-doc", "a DID document `FILE` to resolve its DID from")
}

// offlineResolver resolves the documents given with --did-doc, and the DIDs that hold their own.
func (c *call) offlineResolver() did.Resolver {
	given := map[string]*did.Document{}
	for _, path := range c.StringSlice("did-doc") {
		doc := new(did.Document)
		c.readJSON(path, doc)
		given[doc.ID] = doc
	}
	return did.NewCache(did.Options{Pinned: func(_ context.Context, id string) (*did.Document, error) { return given[id], nil }})
}

func offlineAdvice(err error) error {
	switch {
	case errors.Is(err, did.ErrNotFound):
		return fmt.Errorf("%w with --did-doc FILE", err)
	case errors.Is(err, didcomm.ErrNoKey):
		return fmt.Errorf("%w; give the recipient's private keys with --keys", err)
	}
	return err
}

// fetcher returns a client for a command's own requests. It uses the proxy of
// the home's settings or, where there is no home, of the environment.
func (c *call) fetcher(loopback bool) (*transport.Client, error) {
	config, err := agentd.LoadConfig(c.home())
	if errors.Is(err, agentd.ErrNoHome) {
		err = config.ReadEnvironment()
	}
	proxy, errProxy := config.Network.Outbound()
	if err := cmp.Or(err, errProxy); err != nil {
		return nil, err
	}
	return transport.NewClient(transport.ClientOptions{Guard: transport.Guard{Loopback: loopback}, Proxy: proxy}), nil
}

func didCommands() *cli.Command {
	return group("did", "decentralized identifiers",
		command("resolve DID", "print a DID's document, as the node sees it if one is running", nil, func(c *call) error {
			document, err := ask(c, with((*client.Client).Resolve, c.arg(0)))
			if err == nil {
				var doc did.Document
				if doc.UnmarshalJSON(document) == nil {
					c.noteSkipped(&doc)
				}
				return output(c, document, nil)
			}
			if errors.As(err, new(*api.Error)) {
				return err
			}
			web, err := c.fetcher(true) // The user typed the address, so it may be on this machine.
			if err != nil {
				return err
			}
			defer web.Close()
			doc, err := did.NewCache(did.Options{HTTP: web.HTTP(), LoopbackHTTP: true}).Resolve(c.Context.Context, c.arg(0))
			if err != nil {
				return err
			}
			c.noteSkipped(doc)
			return output(c, doc, nil)
		}),
	)
}

func (c *call) noteSkipped(doc *did.Document) {
	for _, entry := range doc.Skipped {
		c.note("skipped %s", entry)
	}
}

func passportCommands() *cli.Command {
	return group("passport", "APS passports",
		command("verify FILE", "check a passport's signature and expiry, offline", flags(documentFlag()), verifyPassport),
		remote("show", "print this node's passport", nil, nil, plainly((*client.Client).Passport)),
		remote("revoke DID", "revoke a peer's passport and key, for all who trust this node as an issuer", nil, showPeer, onArgument((*client.Client).RevokePassport)),
	)
}

func verifyPassport(c *call) error {
	resolver := c.offlineResolver()
	data, err := c.readText(c.arg(0))
	if err = cmp.Or(c.problem, err); err != nil {
		return err
	}
	passport, err := aps.Parse[aps.Passport](data)
	if err != nil {
		return fmt.Errorf("%s is not a passport: %w", c.arg(0), err)
	}
	subject, err := resolver.Resolve(c.Context.Context, passport.Claims.Subject())
	if err != nil {
		return offlineAdvice(err)
	}
	if err := aps.VerifyPassport(passport, subject, time.Now()); err != nil {
		return err
	}
	type result struct {
		Valid   bool      `json:"valid"`
		Subject string    `json:"subject"`
		Hash    string    `json:"hash"`
		Tier    aps.Tier  `json:"trust_tier"`
		Expires time.Time `json:"expires,omitzero"`
	}
	return output(c, result{true, subject.ID, passport.Hash(), passport.Claims.TrustTier, passport.Claims.Expires.Time}, func(p *printer, r result) {
		p.field("Valid for", r.Subject)
		p.field("Hash", r.Hash)
		p.field("Tier", fmt.Sprintf("%d (its own claim)", r.Tier))
		p.field("Expires", r.Expires)
	})
}
