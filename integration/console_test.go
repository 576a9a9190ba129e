package integration

import (
	"cmp"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/internal/sample"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/tap"
)

// A clerk works one node's console in a browser.
type clerk struct {
	browser
	node *agentdtest.Node
}

func (c clerk) visit(path string, texts ...string) {
	c.t.Helper()
	c.open(c.node.AdminURL + "/console/" + path)
	c.sees(texts...)
}

// submit opens the form whose address ends in action, types pairs of a name and a value, and presses Enter on its button.
func (c clerk) submit(action string, typed ...string) {
	c.t.Helper()
	form := "form[action$='/" + action + "']"
	c.answer(`(document.querySelector("` + form + `").closest("details") ?? {}).open = true`)
	for i := 0; i < len(typed); i += 2 {
		c.answer(`!(document.querySelector("` + form + " [name=" + typed[i] + `]").value = "")`)
		c.fill(form+" [name="+typed[i]+"]", typed[i+1])
	}
	c.fill(form+" > button", "\r")
}

// audit inspects the page, and has axe-core look at it.
func (c clerk) audit(name string) {
	c.t.Helper()
	c.inspect("console-" + name)
	axe, err := os.ReadFile(filepath.Join("npm", "node_modules", "axe-core", "axe.min.js"))
	if err != nil {
		Missing(c.t, "axe-core is absent; run `npm ci --ignore-scripts` in integration/npm")
	}
	c.ask("(() => {" + string(axe) + `
		;axe.run({resultTypes: ["violations"]}).then(r => window.found = "violations:" + r.violations.map(v => v.id + " " + v.nodes[0].html))})()`)
	if found := c.answer("window.found ?? ''"); found != "violations:" {
		c.t.Errorf("%s has %s", name, found)
	}
}

func TestTheConsoleInABrowser(t *testing.T) {
	Full(t)
	t.Parallel()
	ctx, b, network := t.Context(), newBrowser(t), sample.NewNetwork(t)
	past := sample.Fill(ctx, t, network, network.Node("Acme Payroll"), network.Node("Borealis Custody"))
	b.run(chromedp.EmulateViewport(1200, 760))
	first := past.Partners[0]
	bank, acme := clerk{b, past.Bank}, clerk{b, first.Node}
	for _, c := range []clerk{acme, bank} {
		c.open(Must(c.node.ConsoleLink(ctx)).URL)
	}
	customer := Must(past.Bank.Connection(ctx, first.Connection)).Principal.ID
	for _, path := range []string{"", "review", "transactions", "connections", "peers", "customers", "invitations", "policies", "rates", "outbox", "audit"} {
		bank.visit(path, "Sign out")
		bank.audit(cmp.Or(path, "overview"))
	}

	// A mistake stays in its form, and a transfer above the threshold then waits for a person.
	Must(past.Bank.ApproveConnection(ctx, first.Connection, api.ConnectionApproval{ReviewAbove: "10"}))
	purpose := Must(first.Node.Connection(ctx, first.Connection)).Constraints.Purposes[0]
	acme.visit("send?via="+first.Connection, "Through")
	acme.submit("send", "amount", "1,201", "asset", "USDC@ethereum", "purpose", string(purpose), "memo", hostileName)
	acme.sees("Write only digits")
	Equal(t, b.answer("document.getElementById(document.querySelector('[aria-invalid]').getAttribute('aria-describedby')).textContent.trim()"),
		"Write only digits and a point, as in 2500.50.")
	acme.audit("send")
	acme.submit("send", "amount", "1201")
	acme.sees("The transfer is sent", "1,201")
	id := b.answer("location.pathname.split('/').pop()")
	arrives := func(node *agentdtest.Node, id string, state tap.State) {
		t.Helper()
		Eventually(t, state, func() tap.State {
			found, _ := node.Transaction(ctx, id)
			return found.State
		})
	}
	arrives(past.Bank, id, tap.Pending)

	// What arrives while the page is open waits behind a notice.
	bank.visit("review", "1,201", hostileName)
	const cards = "[...document.querySelectorAll('main form')].map(f => f.action + f.offsetTop).join()"
	before := b.answer(cards)
	later := api.TransactionTerms{Asset: Must(past.Bank.Transaction(ctx, id)).Asset, Amount: "1249", Purpose: purpose}
	arrives(past.Bank, Must(first.SendTransaction(ctx, api.TransactionRequest{Connection: first.Connection, TransactionTerms: later}, 0)).ID, tap.Pending)
	bank.sees("There is something new")
	Equal(t, b.answer(cards), before)
	bank.submit(id + "/approve")
	bank.sees("Your approval is recorded", "approved by console:operator")
	bank.audit("transaction")

	arrives(first.Node, id, tap.Authorized)
	acme.visit("transactions/"+id, "Settle")
	acme.submit("settle", "settlement_id", "eip155:1:tx/0x"+strings.Repeat("3e", 32))
	acme.sees("The settlement is recorded")
	acme.submit("revert", "address", "eip155:1:0x"+strings.Repeat("5a", 20), "reason", "paid twice")
	acme.sees("The refund is requested")
	arrives(past.Bank, id, tap.Reverted)
	bank.visit("transactions/"+id, "paid twice")
	bank.submit("approve")
	bank.sees("Refund authorized")
	bank.visit("transactions?search=onerror&min=1200", "1,201")
	Equal(t, b.answer("document.querySelectorAll('tbody tr').length"), "1")

	bank.visit("connections/"+first.Connection, "Limits in force")
	bank.submit("limit", "per_day", "7500")
	bank.sees("of 7,500 USD today")
	bank.submit("pause")
	bank.sees("The connection is paused")
	bank.audit("connection")
	bank.submit("resume")
	bank.sees("The connection is resumed")

	// A stranger invites the bank, under a partner's name.
	stranger := network.Node("Acme Payroll")
	invitation := Must(stranger.CreateInvitation(ctx, api.InvitationRequest{Connection: &api.ConnectionTerms{For: customer}}))
	bank.visit("invitations", "Accept an invitation")
	bank.submit("accept", "invitation", invitation.ShortURL)
	bank.sees("Nothing is approved yet", "Borrowed name", "Not trusted")
	bank.visit("peers/"+stranger.DID, "An unnamed partner")
	bank.submit("name", "label", "Zephyr Treasury")
	bank.sees("The name is saved")
	bank.submit("trust")
	bank.sees("Your trust is recorded")
	bank.audit("peer")
	bank.visit("connections/"+invitation.Connection, "Zephyr Treasury")
	bank.submit("consent")
	bank.sees("The consent code is ready", "never through the partner")

	bank.visit("customers/"+url.PathEscape(customer), "Record")
	bank.audit("customer")
	bank.submit("identity")
	bank.sees("legalPersonName")
	bank.visit("rates", "Set a rate")
	bank.submit("rates", "asset", "USDC@ethereum", "price", "0.92", "currency", "eur")
	bank.sees("0.92 EUR")
	bank.submit("sign-out")
	bank.sees("agentd console")
}

func transferOf(connection string, amount tap.Amount) api.TransactionRequest {
	return api.TransactionRequest{Connection: connection, TransactionTerms: api.TransactionTerms{Asset: agentdtest.Asset, Amount: amount}}
}
