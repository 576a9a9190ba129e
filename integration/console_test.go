package integration

import (
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/internal/qr"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/tap"
)

func TestTheConsoleInABrowser(t *testing.T) {
	Full(t)
	t.Parallel()
	b := newBrowser(t)
	acme, bank := start(t, "a", "--name", "Acme Payroll"), start(t, "b", "--name", "Borealis Custody")
	visit := func(section string, texts ...string) {
		t.Helper()
		b.open(bank.AdminURL + "/console/" + section)
		b.sees(texts...)
	}
	// press works a control by keyboard alone.
	press := func(selector string) { b.fill(selector, "\r") }

	b.open(bank.must("console"))
	for section, empty := range map[string]string{
		"": "Nothing is waiting", "connections": "No connections", "transactions": "No transactions", "invitations": "No invitations", "peers": "No peers", "outbox": "No message",
	} {
		visit(section, empty)
	}
	visit("", "Nothing is waiting")
	b.inspect("console-empty")

	// The request appears with no reload.
	trust(acme, bank)
	id := bank.must("invite", "accept", acme.must("invite", "create", "--for", customer, "--for-name", "Casa Verde", "--purposes", "SUPP",
		"--per-transaction", "100", "--daily", "250", "--monthly", "2000", "--currency", "USD", "--field", "url"), "--field", "id")
	b.sees("Acme Payroll", "250 USD a day")
	b.inspect("console-waiting")
	press("form[action$=approve] button")
	b.sees("0 of 250 USD today")
	acme.eventually("authorized", "connection", "show", id, "--field", "state")

	send := func(amount string, flags ...string) string {
		return acme.must(append([]string{"tx", "send", "--connection", id, "--asset", asset, "--amount", amount, "--purpose", "SUPP", "--field", "id"}, flags...)...)
	}
	unvalued := send("80", "--memo", hostileName)
	bank.eventually("pending", "tx", "show", unvalued, "--field", "state")
	visit("", "A Transfer")
	b.inspect("console-review")
	b.fill("input[name=value]", "80\r")
	b.sees("approved by console:operator", hostileName)
	acme.eventually("authorized", "tx", "show", unvalued, "--field", "state")
	declined := send("5")
	bank.eventually("pending", "tx", "show", declined, "--field", "state")
	visit("", "A Transfer")
	b.fill("input[name=reason]", "not today\r")
	acme.eventually("not today", "tx", "show", declined, "--field", "reason")

	bank.must("rate", "set", asset, "USD", "1")
	send("100", "--wait")
	over := send("100")
	acme.eventually("rejected", "tx", "show", over, "--field", "state")
	visit("transactions/"+over, "would exceed the daily limit", "Timeline")
	b.inspect("console-transaction")
	visit("connections/"+id, "180 of 250 USD today")
	b.inspect("console-connection")
	for section, text := range map[string]string{"connections": "70 left", "transactions": "not today", "peers": "Acme Payroll", "audit": "transaction.rejected"} {
		visit(section, text)
		b.inspect("console-" + section)
	}
	visit("peers")
	press("td a")
	b.sees("the operator's own record")
	b.inspect("console-peer")

	for range 26 {
		Must(acme.SendTransaction(t.Context(), transferOf(id, "1"), time.Minute))
	}
	visit("transactions?state=authorized", "Next page")
	press("a[rel=next]")
	b.sees("First page")
	Equal(t, b.answer("document.querySelectorAll('td .tag').length + ' ' + document.querySelectorAll('td .authorized').length"), "3 3")

	visit("invitations")
	b.inspect("console-invitations")
	b.fill("input[name=for]", customer)
	b.fill("input[name=per_day]", "50")
	b.fill("input[name=currency]", "eur\r")
	b.sees("Copy link")
	b.inspect("console-invitation")
	Contains(t, acme.must("invite", "accept", Must(qr.Read(b.png()))), "50 EUR")

	OK(t, acme.Stop())
	bank.must("message", "send", acme.DID, "are you there")
	visit("outbox", "basicmessage")
	b.inspect("console-outbox")
	press("header button")
	b.sees("agentd console")
}

func transferOf(connection string, amount tap.Amount) api.TransactionRequest {
	return api.TransactionRequest{Connection: connection, TransactionTerms: api.TransactionTerms{Asset: agentdtest.Asset, Amount: amount}}
}
