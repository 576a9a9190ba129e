package integration

import (
	"cmp"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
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

// leave does what leads to another page, and waits for that page.
func (c clerk) leave(act func()) {
	c.t.Helper()
	c.answer("window.left = true")
	act()
	c.answer("window.left ? '' : 'arrived'")
}

// follow presses Enter on a link.
func (c clerk) follow(link string) {
	c.t.Helper()
	c.leave(func() { c.fill(link, "\r") })
}

// submit fills in the form whose address ends in action.
func (c clerk) submit(action string, typed ...string) {
	c.t.Helper()
	c.complete("form[action$='/"+action+"']", typed...)
}

// complete unfolds a form, enters pairs of a name and a value, and presses Enter on its button.
func (c clerk) complete(form string, typed ...string) {
	c.t.Helper()
	element := "document.querySelector(" + strconv.Quote(form) + ")"
	c.answer("[" + element + ".closest('details'), " + element + ".querySelector('details')].map(fold => (fold ?? {}).open = true)")
	for i := 0; i < len(typed); i += 2 {
		value := strconv.Quote(typed[i+1])
		field := element + ".elements.namedItem('" + typed[i] + "')"
		Equal(c.t, c.answer("("+field+".value = "+value+", "+field+".checkVisibility() && "+field+".value)"), typed[i+1])
	}
	c.leave(func() { c.fill(form+" button", "\r") })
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

// awaits waits until a transaction is in a state on the clerk's node.
func (c clerk) awaits(id string, state tap.State) {
	c.t.Helper()
	Eventually(c.t, state, func() tap.State {
		found, _ := c.node.Transaction(c.t.Context(), id)
		return found.State
	})
}

// An office is a bank with a past, and the partner that pays on its first connection.
type office struct {
	t          *testing.T
	network    *agentdtest.Network
	bank, acme clerk
	connection api.Connection
}

func TestTheConsoleInABrowser(t *testing.T) {
	Full(t)
	t.Parallel()
	ctx, b, network := t.Context(), newBrowser(t), sample.NewNetwork(t)
	past := sample.Fill(ctx, t, network, network.Node("Acme Payroll"), network.Node("Borealis Custody"))
	b.run(chromedp.EmulateViewport(1200, 760))
	first := past.Partners[0]
	o := office{t, network, clerk{b, past.Bank}, clerk{b, first.Node}, Must(past.Bank.Connection(ctx, first.Connection))}
	for _, c := range []clerk{o.acme, o.bank} {
		c.open(Must(c.node.ConsoleLink(ctx)).URL)
	}
	for _, path := range []string{"", "review", "transactions", "connections", "peers", "customers", "invitations", "policies", "rates", "outbox", "audit"} {
		o.bank.visit(path, "Sign out")
		o.bank.audit(cmp.Or(path, "overview"))
	}
	o.readOnAPhone()
	o.setTheMissingRate()
	id := o.send()
	o.review(id)
	o.settleAndRefund(id)
	o.searchAndExport(id)
	o.changeALimit()
	o.meetAStranger()
	o.invite()
	o.keepCustomers()
	o.keepPolicies()
	o.bank.submit("sign-out")
	o.bank.sees("agentd console")
}

func (o office) readOnAPhone() {
	o.bank.run(chromedp.EmulateViewport(360, 740))
	o.bank.visit("transactions", "Export CSV")
	const inSight = "[...document.querySelectorAll('td.state')].filter(cell => cell.getBoundingClientRect().right <= innerWidth).length"
	Equal(o.t, o.bank.answer(inSight), "25")
	o.bank.click("button.menu")
	o.bank.follow("nav a[href$=connections]")
	o.bank.sees("of 10,000,000 USD today")
	o.bank.run(chromedp.EmulateViewport(1200, 760))
}

func (o office) setTheMissingRate() {
	o.bank.visit("review", "There is no usable rate for BTC", "1,401,750 USD is above the review threshold of 1,000,000")
	Equal(o.t, o.bank.answer("document.querySelector('main').innerText.includes('agentd ')"), "false")
	id := o.bank.answer("document.querySelector('article:has(a[href*=rates]) h2 a').href.split('/').pop()")
	o.bank.follow("main a[href*=rates]")
	o.bank.submit("rates", "price", "61250.5")
	o.bank.sees("The rate is set", "61,250.50 USD")
	o.bank.awaits(id, tap.Authorized)
}

// send makes a mistake, which stays in its form, and then sends a transfer that must wait for a person.
func (o office) send() (id string) {
	Must(o.bank.node.ApproveConnection(o.t.Context(), o.connection.ID, api.ConnectionApproval{ReviewAbove: "10"}))
	o.acme.visit("send?via="+o.connection.ID, "Through")
	o.acme.submit("send", "amount", "1,201", "asset", "USDC@ethereum", "purpose", string(o.connection.Constraints.Purposes[0]), "memo", hostileName)
	const problem = "document.getElementById(document.querySelector('[aria-invalid]').getAttribute('aria-describedby')).textContent.trim()"
	Equal(o.t, o.acme.answer(problem), "Write only digits and a point, as in 2500.50.")
	o.acme.audit("send")
	o.acme.submit("send", "amount", "1201")
	o.acme.sees("The transfer is sent", "1,201")
	return o.acme.answer("location.pathname.split('/').pop()")
}

// review approves one transfer while another arrives, which waits behind a notice and is then rejected.
func (o office) review(id string) {
	ctx := o.t.Context()
	o.bank.awaits(id, tap.Pending)
	o.bank.visit("review", "1,201", hostileName)
	const cards = "[...document.querySelectorAll('main form')].map(f => f.action + f.offsetTop).join()"
	before := o.bank.answer(cards)
	request := transferOf(o.connection.ID, "1249")
	request.Purpose = o.connection.Constraints.Purposes[0]
	later := Must(o.acme.node.SendTransaction(ctx, request, 0)).ID
	o.bank.sees("There is something new")
	Equal(o.t, o.bank.answer(cards), before)
	o.bank.submit(id + "/approve")
	o.bank.sees("Your approval is recorded", "approved by console:operator")
	o.bank.audit("transaction")

	o.bank.awaits(later, tap.Pending)
	o.bank.visit("review", "1,249")
	o.bank.submit(later+"/reject", "reason", "not on the payroll")
	o.acme.awaits(later, tap.Rejected)
}

func (o office) settleAndRefund(id string) {
	o.acme.awaits(id, tap.Authorized)
	o.acme.visit("transactions/"+id, "Settle")
	o.acme.submit("settle", "settlement_id", "eip155:1:tx/0x"+strings.Repeat("3e", 32))
	o.acme.sees("The settlement is recorded")
	o.acme.submit("revert", "address", "eip155:1:0x"+strings.Repeat("5a", 20), "reason", "paid twice")
	o.acme.sees("The refund is requested")
	o.bank.awaits(id, tap.Reverted)
	o.bank.visit("transactions/"+id, "paid twice")
	o.bank.submit("approve")
	o.bank.sees("Refund authorized")
	o.bank.submit("settle", "settlement_id", "eip155:1:tx/0x"+strings.Repeat("4f", 32))
	o.bank.sees("Refund settled")
}

func (o office) searchAndExport(id string) {
	o.bank.visit("transactions", "More filters")
	o.bank.complete("form.search", "search", "onerror", "peer", "acme payroll", "min", "1200")
	Equal(o.t, o.bank.answer("document.querySelectorAll('tbody tr').length"), "1")
	o.bank.audit("search")
	o.bank.ask("fetch(document.querySelector('a[download]').href).then(r => r.text()).then(text => window.exported = text)")
	exported := o.bank.answer("window.exported ?? ''")
	Contains(o.t, exported, id)
	Equal(o.t, strings.Count(exported, "\n"), 2)
}

func (o office) changeALimit() {
	o.bank.visit("connections/"+o.connection.ID, "Limits in force")
	o.bank.submit("limit", "per_day", "999999999")
	Equal(o.t, o.bank.answer("document.querySelector('[aria-invalid]').name"), "per_day")
	o.bank.audit("limit")
	o.bank.submit("limit", "per_day", "7500")
	o.bank.sees("of 7,500 USD today")
	o.bank.submit("pause")
	o.bank.sees("The connection is paused")
	o.bank.audit("connection")
	o.bank.submit("resume")
	o.bank.sees("The connection is resumed")
}

// meetAStranger takes an invitation that comes under a partner's name.
func (o office) meetAStranger() {
	stranger := o.network.Node("Acme Payroll")
	terms := &api.ConnectionTerms{For: o.connection.Principal.ID}
	invitation := Must(stranger.CreateInvitation(o.t.Context(), api.InvitationRequest{Connection: terms}))
	o.bank.visit("invitations", "Accept an invitation")
	o.bank.submit("accept", "invitation", invitation.ShortURL)
	o.bank.sees("Nothing is approved yet", "Borrowed name", "Not trusted")
	o.bank.visit("peers/"+stranger.DID, "An unnamed partner")
	o.bank.submit("name", "label", "Zephyr Treasury")
	o.bank.sees("The name is saved")
	o.bank.submit("trust")
	o.bank.sees("Your trust is recorded")
	o.bank.audit("peer")
	o.bank.visit("connections/"+invitation.Connection, "Zephyr Treasury")
	o.bank.submit("consent")
	o.bank.sees("The consent code is ready", "never through the partner")
	o.bank.audit("consent")
}

func (o office) invite() {
	o.acme.visit("invitations", "Ask for a connection")
	o.acme.submit("invitations", "for", "mailto:ana@example.com", "per_day", "2500000", "currency", "usd")
	o.acme.sees("The invitation is ready")
	o.acme.audit("invitation")
	o.acme.submit("revoke")
	o.acme.sees("The invitation is revoked")
}

func (o office) keepCustomers() {
	o.bank.visit("customers/"+url.PathEscape(o.connection.Principal.ID), "Record")
	o.bank.audit("customer")
	o.bank.submit("identity")
	o.bank.sees("legalPersonName")

	o.bank.visit("customers", "Add a customer")
	o.bank.submit("customers", "id", "mailto:hanbit@example.com", "name", "한빛물산")
	o.bank.submit("edit", "name", "한빛물산 주식회사")
	o.bank.submit("limit", "per_month", "12500000", "currency", "usd")
	o.bank.sees("한빛물산 주식회사", "of 12,500,000 USD this month")
	o.bank.submit("erase")
	o.bank.sees("The customer is erased")
}

func (o office) keepPolicies() {
	o.bank.visit("policies", "Add a policy")
	o.bank.submit("policies", "kind", "purpose", "amount", "15000", "currency", "usd")
	o.bank.sees("The policy is added", "Above 15,000 USD")
	o.bank.submit("remove")
	o.bank.sees("The policy is removed")
	Equal(o.t, len(Must(o.bank.node.Policies(o.t.Context(), api.Paging{})).Items), 1)
}

func transferOf(connection string, amount tap.Amount) api.TransactionRequest {
	return api.TransactionRequest{Connection: connection, TransactionTerms: api.TransactionTerms{Asset: agentdtest.Asset, Amount: amount}}
}
