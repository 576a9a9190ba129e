package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/internal/spelling"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/internal/symbols"
	"github.com/peeragent/agentd/protocols/tap"
)

func connectionCommands() *cli.Command {
	return group("connection", "connections, and their limits",
		remote("list", "list connections", filterFlags(), table("No connections. Start one with `agentd invite create`.", "ID TRUST PEER STATE ROLE FOR FLAGS",
			func(c api.Connection) []any {
				return []any{
					handle(c.Thread), trustCell(c.Partner), peerCell(c.Peer, c.Partner),
					stateCell(c), c.Role, brief(c.Principal.ID), flagMark(c.Thread),
				}
			}),
			filtered((*client.Client).Connections)),
		remote("show ID", "show a connection, with what is used and left of its limits", nil, showConnection, onArgument((*client.Client).Connection)),
		remote("request DID", "ask a known peer for a connection", termsFlags(), showConnection, func(c *call) request[api.Connection] {
			return with((*client.Client).RequestConnection, api.ConnectionRequest{
				Peer: c.arg(0), ConnectionTerms: c.connectionTerms(), ExpiresIn: flag[api.Duration](c, "expires-in"),
			})
		}),
		command("approve ID", "approve a peer's request", flags(text("review-above", "make transactions worth more than `N` wait for a person")),
			approveConnection),
		command("trust ID", "see who is at the other end of a connection, and confirm that you trust them",
			flags(classFlag(), nameFlag()), trustPeerOfConnection),
		remote("consent ID", "ask the customer to decide on the consent page, and show the one-time code",
			flags(toggle("show", "show the current code, and make no new one")), showConsent, func(c *call) request[api.Consent] {
				if c.Bool("show") {
					return with((*client.Client).Consent, c.arg(0))
				}
				return with((*client.Client).RequestConsent, c.arg(0))
			}),
		remote("reject ID", "reject a peer's request", reasonFlag(), showConnection, withReason((*client.Client).RejectConnection)),
		remote("cancel ID", "end a connection, from either side",
			append(reasonFlag(), toggle("and-transactions", "also cancel its transactions that are not yet settled")),
			showCancelled, func(c *call) request[api.Connection] {
				cancellation := api.ConnectionCancellation{Reason: c.String("reason"), AndTransactions: c.Bool("and-transactions")}
				return with2((*client.Client).EndConnection, c.arg(0), cancellation)
			}),
		limitConnectionCommand(), pauseConnectionCommand(), resumeConnectionCommand(),
		remote("clear-flags ID", "record that a connection's flags have been dealt with", nil, showConnection,
			onArgument((*client.Client).ClearConnectionFlags)),
		remote("evidence ID", "print the messages received, with the keys that verified them", nil, nil, onArgument((*client.Client).ConnectionEvidence)),
	)
}

func filterFlags(more ...cli.Flag) []cli.Flag {
	return listFlags(append(more,
		text("state", "only those in this `STATE`"),
		text("role", "only those where this node has the `ROLE` requester, authorizer or agent"),
		toggle("flagged", "only those with flags that nobody has cleared"),
	)...)
}

func stateCell(c api.Connection) string {
	if c.Paused && c.State == tap.Authorized {
		return string(c.State) + " (paused)"
	}
	return string(c.State)
}

var (
	connectionStates  = strings.Fields("requested pending_authorization authorized rejected cancelled expired")
	transactionStates = strings.Fields("pending authorized rejected cancelled expired settled reverted")
)

// state reads --state for a list of what, which has the states own. A state of the
// other kind of list is allowed, though it finds nothing.
func (c *call) state(what string, own []string) tap.State {
	typed := c.String("state")
	switch {
	case typed == "" || slices.Contains(own, typed):
	case slices.Contains(connectionStates, typed) || slices.Contains(transactionStates, typed):
		c.warn("no %s is ever %s; the states are %s", what, typed, join(own))
	default:
		c.fail(fmt.Errorf("--state must be one of %s%s", join(own), spelling.Hint(typed, own)))
	}
	return tap.State(typed)
}

// flagMark is a thread's cell in the column FLAGS.
func flagMark(t api.Thread) string {
	if len(t.Flags) == 0 {
		return "-"
	}
	return "flagged"
}

// filtered is [pages] for a list of threads.
func filtered[T any](method func(*client.Client, context.Context, api.ThreadFilter) (api.Page[T], error)) func(*call) request[[]T] {
	return func(c *call) request[[]T] {
		filter := api.ThreadFilter{
			State: c.state("connection", connectionStates), Role: api.Role(c.String("role")),
			Connection: c.String("connection"), Flagged: c.Bool("flagged"),
		}
		return pages(func(node *client.Client, ctx context.Context, paging api.Paging) (api.Page[T], error) {
			filter.Paging = paging
			return method(node, ctx, filter)
		})(c)
	}
}

func termsFlags() []cli.Flag {
	return slices.Concat(flags(
		text("for", "the principal: the customer's `DID`, or your name for a peer"), text("for-name", "the customer's `NAME`"),
		text("file", "read the terms, or the constraints alone, from a JSON `FILE`; flags override it"),
	), constraintFlags(), flags(
		text("agreement", "the `URL` of the terms of service"), text("form", "the `FORM` of TAIP-15: published or draft"),
		text("expires-in", "how long the request stays open, as a `DURATION` (7d)"),
	))
}

func (c *call) connectionTerms() (terms api.ConnectionTerms) {
	if c.IsSet("file") {
		terms = c.termsFile(c.String("file"))
	}
	terms.For, terms.ForName = cmp.Or(strings.TrimSpace(c.String("for")), terms.For), cmp.Or(c.String("for-name"), terms.ForName)
	terms.Agreement, terms.Form = cmp.Or(c.String("agreement"), terms.Agreement), cmp.Or(c.form(), terms.Form)
	if terms.For == "" {
		c.need("for")
	}
	c.readConstraints(&terms.Constraints)
	return terms
}

func (c *call) termsFile(path string) (terms api.ConnectionTerms) {
	var content json.RawMessage
	if c.readJSON(path, &content); c.problem != nil {
		return terms
	}
	var members map[string]json.RawMessage
	var target any = &terms.Constraints
	if strictjson.Decode(content, &members) == nil && (members["constraints"] != nil || members["for"] != nil) {
		target = &terms
	}
	if err := strictjson.DecodeClosed(content, target, symbols.Allowed); err != nil {
		c.fail(fmt.Errorf("%s: %w", path, err))
	}
	c.checkTermsFile(path, content, target != &terms, terms)
	return terms
}

func party(p tap.Party) string {
	if p.Name == "" {
		return p.ID
	}
	return fmt.Sprintf("%s, which is said to be %q", p.ID, p.Name)
}

// allowed words a constraint's list: nothing if it allows anything.
func allowed[T ~string](list []T) string {
	if list != nil && len(list) == 0 {
		return "none allowed"
	}
	return join(list)
}

func showThread(p *printer, label string, t api.Thread) {
	showPartner(p, t.Partner)
	p.field(label, t.ID)
	p.field("State", t.State)
	p.field("Reason", t.Reason)
	p.field("Code", t.Code)
	p.field("Delivery", t.Delivery)
	p.fields("Flagged", t.Flags)
	if t.Role == api.Requester {
		p.field("Sent to", cmp.Or(t.Peer, "whoever answers the invitation"))
	} else {
		p.field("Asked by", t.Peer)
	}
	if t.Unencrypted {
		p.field("", "whose messages are signed but NOT ENCRYPTED")
	}
	p.field("Decide at", t.AuthorizationURL)
	if t.Erased {
		p.field("Erased", "the parties' personal details are gone")
	}
}

func showHistory(p *printer, t api.Thread) {
	var steps []string
	for _, step := range t.History {
		steps = append(steps, fmt.Sprintf("%s  %s by %s", plain(step.Time), step.What, step.By))
	}
	p.fields("History", steps)
}

func showConnection(p *printer, c api.Connection) {
	showThread(p, "Connection", c.Thread)
	k := c.Constraints
	if c.Role == api.Authorizer && c.Requester.Name != "" && c.Requester.Name != c.Partner.Claimed {
		p.field("Also calls itself", fmt.Sprintf("%q (its own claim)", c.Requester.Name))
	}
	if c.Role == api.Authorizer && c.Requester.ID != c.Peer {
		p.field("Claims to act for", c.Requester.ID)
	}
	p.fields("Requester", partyDetails(c.Requester))
	showParty(p, "For", c.Principal)
	showWithheld(p, c.Thread)
	p.fields("Warning", c.Warnings)
	p.field("Purposes", cmp.Or(allowed(k.Purposes), "any"))
	p.field("Categories", allowed(k.CategoryPurposes))
	p.field("Assets", allowedAssets(c))
	p.field("Addresses", allowed(k.AllowedSettlementAddresses))
	if k.AllowedBeneficiaries != nil {
		names := []string{}
		for _, beneficiary := range k.AllowedBeneficiaries {
			names = append(names, strings.Join(append([]string{party(beneficiary)}, partyDetails(beneficiary)...), "; "))
		}
		p.field("Beneficiaries", allowed(names))
	}
	showLimits(p, c)
	p.field("Review above", grouped(c.ReviewAbove))
	p.field("Agreement", c.Agreement)
	p.fields("Also authorizes tx", c.Attached)
	if c.State.Undecided() {
		p.field("Expires", c.Expires)
	}
	if showHistory(p, c.Thread); c.State.Undecided() && c.Role == api.Authorizer {
		p.say("")
		p.say("Decide with `agentd connection approve %[1]s` or `agentd connection reject %[1]s`.", handle(c.Thread))
	}
}

func showCancelled(p *printer, c api.Connection) {
	showConnection(p, c)
	if open := c.OpenAuthorizations; open != nil && *open > 0 {
		p.field("Open authorizations", *open)
		p.say("")
		p.say("Those can still be settled. To cancel them, run `agentd connection cancel %s --and-transactions`.", c.ID)
	}
}

func showConsent(p *printer, c api.Consent) {
	p.field("Page", c.URL)
	p.field("Code", fmt.Sprintf("%s (%d attempts left)", c.Code, c.AttemptsLeft))
	p.field("Expires", c.Expires)
	p.say("")
	p.say("The requester has been sent the page. Give the code to the customer yourself, never through the requester.")
}
