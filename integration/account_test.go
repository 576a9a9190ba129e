package integration

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"testing"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// inspectPublic is inspect for a page that customers see, which must also have no script and pass axe-core.
func (b browser) inspectPublic(name string) {
	b.t.Helper()
	b.inspect("account-" + name)
	Equal(b.t, b.answer("document.scripts.length"), "0")
	b.ask("(() => {" + string(ReadFile(b.t, "npm/node_modules/axe-core/axe.min.js")) + `
		axe.run().then(r => window.faults = r.violations.map(v => v.id + ' at ' + v.nodes[0].target).join() || 'none') })()`)
	if faults := b.answer("window.faults ?? ''"); faults != "none" {
		b.t.Errorf("%s: %s", name, faults)
	}
}

// prefixedBank starts a node with a sign-in, behind a proxy that serves it under /pay.
func prefixedBank(w world.World) *world.Node {
	provider, address := runScript(w.T, "provider.mjs"), freePort()
	proxy := httptest.NewServer(http.StripPrefix("/pay", httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: address})))
	w.T.Cleanup(proxy.Close)
	issuer := provider.field("issuer")
	provider.say(map[string]string{"redirect": proxy.URL + "/pay/consent/callback"})
	provider.line()
	return w.Node("Borealis Custody", world.Config(func(c *agentd.Config) {
		c.Listen, c.URL, c.Consent.Contact = address, proxy.URL+"/pay", "mailto:help@borealis.example"
		c.Consent.OIDC.Issuer, c.Consent.OIDC.ClientID, c.Consent.OIDC.ClientSecret = issuer, "agentd", "node secret"
	}))
}

func TestTheCustomersPageInABrowser(t *testing.T) {
	Full(t)
	t.Parallel()
	w, ctx, b := world.World{Network: agentdtest.NewNetwork(t), T: t}, t.Context(), newBrowser(t)
	bank, payroll := prefixedBank(w), w.Node("Süddeutsche Lohn- und Gehaltsabrechnungsgesellschaft mbH & Co. KG")
	large := tap.Constraints{
		Purposes: []tap.Purpose{"SUPP", "SALA"}, AllowedAssets: []tap.Asset{world.Asset},
		Limits: tap.Limits{PerTransaction: "500000", PerDay: "2500000", PerMonth: "40000000", Currency: "USD"},
	}
	p := w.Pair(payroll, bank, large)
	Must(bank.LimitPeer(ctx, payroll.DID, map[aps.Class]int{aps.Transact: 600}))
	payees := []string{"株式会社みらい精密工業", "شركة النور للتجارة العامة", hostileName, "Casa Verde"}
	var open api.Transaction
	for i := range 22 {
		open = p.Send(api.TransactionTerms{
			Asset: world.Asset, Amount: tap.Amount(fmt.Sprintf("%d.25", 1400+i*i*700)), Purpose: "SUPP", Memo: fmt.Sprint("Invoice ", 4100+i),
			Beneficiary: fmt.Sprint("did:example:payee", i), BeneficiaryName: payees[i%len(payees)],
		})
		if i%3 == 1 && open.State == tap.Authorized {
			Must(payroll.SettleTransaction(ctx, open.ID, api.Settlement{SettlementID: tap.SettlementID(fmt.Sprintf("eip155:1:tx/0x%04x", i))}))
		}
	}
	open = p.Transfer("12")
	unlimited := w.Pair(w.Node("東京クラウド会計サービス"), bank, tap.Constraints{})
	unlimited.Transfer("140168.4275")

	b.open(bank.URL + "/account/")
	b.sees("not signed in")
	b.inspectPublic("signed-out")
	terms := api.ConnectionTerms{For: world.Customer, ForName: "Casa Verde", Constraints: large}
	asked := Must(payroll.RequestConnection(ctx, api.ConnectionRequest{Peer: bank.DID, ConnectionTerms: terms})).ID
	consent := Must(bank.RequestConsent(ctx, w.ConnectionIs(bank, asked, tap.Requested).ID))
	b.open(consent.URL)
	b.sees("already has a permission", "2,500,000", "USDC on Ethereum")
	b.inspectPublic("consent")
	b.fill("#code", consent.Code+"\n")
	b.sees("Approved", "40,000,000", "help@borealis.example")
	b.inspectPublic("approved")
	b.click("#account")
	b.sees("only the permission that you have just approved")
	b.click(".banner a")
	b.sees("Sign-in")
	b.fill("input[name=login]", world.Customer)
	b.fill("input[name=password]", "any\n")
	b.sees("Continue")
	b.click("button[type=submit]")
	b.sees("東京クラウド会計サービス", "140,168.4275 USDC on Ethereum")
	b.inspectPublic("all")
	b.click("header button")
	b.sees("Signed out")

	// The provider's word for somebody else opens none of this.
	b.run(clearCookies)
	b.open(bank.URL + "/account/")
	b.click("#sign-in")
	b.sees("Sign-in")
	b.fill("input[name=login]", payroll.DID)
	b.fill("input[name=password]", "any\n")
	b.sees("Continue")
	b.click("button[type=submit]")
	b.sees("Nobody may make payments")
	b.open(bank.URL + "/account/connections/" + p.Connection)
	b.sees("no such permission")
	b.inspectPublic("not-yours")

	b.open(Must(bank.CustomerLink(ctx, world.Customer)).URL)
	b.inspectPublic("link")
	b.click("button")
	b.sees("View and manage")
	b.click("a[href$='" + p.Connection + "']")
	b.sees(payees[0], hostileName, "Invoice 4121")
	b.click("#older")
	b.sees("Invoice 4100")
	b.inspectPublic("payments")
	b.click("#limits")
	b.sees("Set your own limits")
	b.fill("#per_week", "3,000,000")
	b.fill("#per_day", "2500001\n")
	b.sees("or less")
	b.inspectPublic("limits")
	b.ask("document.getElementById('per_day').value = ''")
	b.click("#save")
	b.sees("Your limits are saved", "3,000,000", "Approved for")
	b.click("#pause")
	b.sees("You have paused")
	Equal(t, p.Transfer("1").Code, tap.CodeConnectionPaused)
	b.inspectPublic("paused")
	b.click("#resume")
	b.sees("allowed again")
	b.click("#revoke")
	b.sees("will be cancelled")
	b.inspectPublic("revoke")
	b.click("#confirm")
	b.sees("is revoked")
	w.TxIs(payroll, open.ID, tap.Cancelled)
	b.open(bank.URL + "/account/")
	b.sees("Ended")
	b.inspectPublic("ended")
}
