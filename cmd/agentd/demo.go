package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/internal/sample"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

func demoCommand() *cli.Command {
	return command("demo", "watch two real nodes connect, and a limit being enforced", flags(toggle("keep", "then fill both nodes' consoles, and leave them up until interrupted")), runDemo)
}

// A demo is the main job, played on two nodes. Like a test, it stops at the
// first outcome that is wrong, by a panic that runDemo recovers.
type demo struct {
	ctx      context.Context //nolint:containedctx // A demo is one call.
	out      io.Writer
	cleanups []func()
	network  *agentdtest.Network
	a, b     *agentdtest.Node

	Connection   string            `json:"connection"`
	Transactions []api.Transaction `json:"transactions"`
}

type demoFailure struct{ error }

func (d *demo) Helper()                           {}
func (d *demo) Cleanup(f func())                  { d.cleanups = append(d.cleanups, f) }
func (d *demo) Fatalf(format string, args ...any) { panic(demoFailure{fmt.Errorf(format, args...)}) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(demoFailure{err})
	}
	return value
}

func (d *demo) say(format string, args ...any) { fmt.Fprintf(d.out, format+"\n", args...) }

func (d *demo) expect(what string, got, want tap.State) {
	if got != want {
		d.Fatalf("%s is %s, and should be %s", what, got, want)
	}
}

func runDemo(c *call) (err error) {
	ctx, cancel := context.WithTimeout(c.Context.Context, time.Minute)
	defer cancel()
	d := &demo{ctx: ctx, out: c.App.Writer}
	if c.forScript() {
		d.out = io.Discard
	}
	defer d.finish("the demo went wrong", &err)
	d.network = agentdtest.NewNetwork(d)
	if c.Bool("keep") {
		d.network = sample.NewNetwork(d)
	}
	d.start()
	d.connect()
	d.transact()
	d.cancel()
	if d.say("\nEvery outcome was as it should be."); c.forScript() {
		err = output(c, d, nil)
	}
	if c.Bool("keep") && err == nil {
		d.keep(c)
	}
	return err
}

func (d *demo) start() {
	network := d.network
	if now := network.Now(); tap.Day.Start(now.Add(time.Minute)) != tap.Day.Start(now) {
		network.AdvanceToNextDay() // Midnight would reset the daily limit halfway through.
	}
	d.a, d.b = network.Node("Acme Payroll"), network.Node("Borealis Custody")
	d.say("1. Two nodes start, each with its keys sealed in its own wallet.")
	for label, node := range slices.All([]*agentdtest.Node{d.a, d.b}) {
		status := must(node.Status(d.ctx))
		d.say("   %c  %-16s  %s  %s", 'A'+label, status.Name, status.DID, status.URL)
	}
	network.Trust(d.a, d.b, aps.Transact)
	d.say("\n2. Each operator trusts the other to transact.")
	d.say("   B assesses A at %s", standing(must(d.b.Peer(d.ctx, d.a.DID)).Trust.Standing))
}

func (d *demo) connect() {
	invitation := must(d.a.CreateInvitation(d.ctx, api.InvitationRequest{Connection: &api.ConnectionTerms{
		For:         agentdtest.Customer,
		Constraints: tap.Constraints{Purposes: []tap.Purpose{"SUPP"}, Limits: tap.Limits{PerTransaction: "100", PerDay: "250", Currency: "USD"}},
	}}))
	d.say("\n3. A makes a signed invitation.\n   %s", invitation.ShortURL)

	asked := must(d.b.AcceptInvitation(d.ctx, api.Acceptance{Invitation: invitation.ShortURL})).Connection
	peer, limits := must(d.b.Peer(d.ctx, d.a.DID)), asked.Constraints.Limits
	if peer.Session == nil {
		d.Fatalf("the nodes have no session")
	}
	d.say("\n4. B accepts it. The nodes shake hands (session %.8s…) and agree on: %s.", peer.Session.ID, join(peer.Trust.Effective))
	d.say("   %s asks to pay for %s: purpose %s, %s %s a transaction, %s a day.",
		asked.Requester.Name, asked.Principal.ID, join(asked.Constraints.Purposes), limits.PerTransaction, limits.Currency, limits.PerDay)
	must(d.b.ApproveConnection(d.ctx, asked.ID, api.ConnectionApproval{}))
	rate := must(d.b.SetRate(d.ctx, api.Rate{Asset: string(agentdtest.Asset), Currency: "USD", Price: "1"}))
	approved := must(d.a.AwaitConnection(d.ctx, invitation.Connection))
	d.expect("the connection", approved.State, tap.Authorized)
	d.say("   B approves, and values the asset at %s %s. A sees the connection %s.", rate.Price, rate.Currency, approved.State)
	d.Connection = approved.ID
}

func (d *demo) transfer(amount tap.Amount, purpose tap.Purpose) (api.Transaction, error) {
	return d.a.SendTransaction(d.ctx, api.TransactionRequest{
		Connection: d.Connection, TransactionTerms: api.TransactionTerms{Asset: agentdtest.Asset, Amount: amount, Purpose: purpose},
	}, 20*time.Second)
}

func (d *demo) transact() {
	d.say("\n5. A sends transfers, and B checks each against the limits.")
	for _, step := range []struct {
		amount  tap.Amount
		purpose tap.Purpose
		want    tap.State
		reason  string
	}{
		{"100", "SUPP", tap.Authorized, ""},
		{"100", "SUPP", tap.Authorized, ""},
		{"100", "SUPP", tap.Rejected, "daily limit"},
		{"101", "SUPP", tap.Rejected, "per-transaction limit"},
		{"10", "SALA", tap.Rejected, "purpose"},
	} {
		t := must(d.transfer(step.amount, step.purpose))
		d.say("   %3s %s  %s", t.Amount, t.Purpose, strings.TrimSuffix(string(t.State)+": "+t.Reason, ": "))
		if d.expect("the transfer", t.State, step.want); !strings.Contains(t.Reason, step.reason) {
			d.Fatalf("the reason does not name the %s", step.reason)
		}
		d.Transactions = append(d.Transactions, t)
	}
	first := d.Transactions[0].ID
	d.Transactions[0] = must(d.a.SettleTransaction(d.ctx, first, api.Settlement{SettlementID: tap.SettlementID("eip155:1:tx/0x" + strings.Repeat("5e", 32))}))
	d.until("the settled transfer", tap.Settled, func() tap.State { return must(d.b.Transaction(d.ctx, first)).State })
	today := must(d.b.Connection(d.ctx, d.Connection)).Usage[0]
	if d.say("   A settles the first. B has %s of %s used today, and %s left.", today.Used, today.Limit, today.Left); today.Used.String() != "200" {
		d.Fatalf("200 should be used")
	}
}

func (d *demo) cancel() {
	must(d.b.CancelConnection(d.ctx, d.Connection, "the customer closed the account"))
	d.until("the connection", tap.Cancelled, func() tap.State { return must(d.a.Connection(d.ctx, d.Connection)).State })
	_, err := d.transfer("1", "SUPP")
	if !errors.As(err, new(*api.Error)) {
		d.Fatalf("a transfer on a cancelled connection was not refused")
	}
	d.say("\n6. B cancels the connection, and A's next transfer is refused.\n   %v", err)
}

// until waits for a message to reach the other node.
func (d *demo) until(what string, want tap.State, state func() tap.State) {
	for deadline := time.Now().Add(10 * time.Second); state() != want && time.Now().Before(deadline); {
		time.Sleep(2 * time.Millisecond)
	}
	d.expect(what, state(), want)
}

func (d *demo) keep(c *call) {
	c.note("")
	c.note("Playing %d days of business with ten partners, to fill the consoles.", sample.Days)
	d.ctx = c.Context.Context
	sample.Fill(d.ctx, d, d.network, d.a, d.b)
	for _, node := range []*agentdtest.Node{d.a, d.b} {
		c.note("%s (--home %s)", node.Config.Name, node.Config.Home)
		c.note("   console: %s", must(node.ConsoleLink(d.ctx)).URL)
	}
	c.note("Both nodes stay up until you press Ctrl-C.")
	<-c.Done()
}

// finish must be deferred. It turns a failure into *err, after the words what, and runs the cleanups.
func (d *demo) finish(what string, err *error) {
	if cause := recover(); cause != nil {
		failure, ok := cause.(demoFailure)
		if !ok {
			panic(cause)
		}
		*err = fmt.Errorf("%s: %w", what, failure.error)
	}
	for _, cleanup := range slices.Backward(d.cleanups) {
		cleanup()
	}
}
