package operator_test

import (
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/tap"
)

// A visitor is signed in to a desk's console.
type visitor struct {
	desk
	cookie string
}

func (d desk) visit(c *client.Client) visitor {
	link := Must(c.ConsoleLink(d.T.Context())).URL
	cookie, _, _ := strings.Cut(world.Fetch(d.T, "GET", link, "").Header.Get("Set-Cookie"), ";")
	return visitor{d, cookie}
}

func (v visitor) page(path string) string {
	return world.Fetch(v.T, "GET", v.node.AdminURL+"/console/"+path, "", "Cookie", v.cookie).Body
}

// press submits the form of a page that has a button, with pairs of a field and its value typed in.
func (v visitor) press(page, button string, typed ...string) int {
	v.T.Helper()
	return v.submit(page, button, typed...).Status
}

// submit is press, and returns the whole answer.
func (v visitor) submit(page, button string, typed ...string) world.Page {
	v.T.Helper()
	for _, form := range regexp.MustCompile(`(?s)<form [^>]*action="([^"]+)">.*?</form>`).FindAllStringSubmatch(page, -1) {
		if !strings.Contains(form[0], ">"+button+"</button>") {
			continue
		}
		values := url.Values{}
		for _, input := range regexp.MustCompile(`name="(\w+)" value="([^"]*)"`).FindAllStringSubmatch(form[0], -1) {
			values.Set(input[1], input[2])
		}
		for i := 0; i < len(typed); i += 2 {
			Contains(v.T, form[0], `name="`+typed[i]+`"`)
			values.Set(typed[i], typed[i+1])
		}
		return world.Fetch(v.T, "POST", v.node.AdminURL+form[1], values.Encode(),
			"Cookie", v.cookie, "Content-Type", "application/x-www-form-urlencoded")
	}
	v.T.Fatalf("there is no button %q in %s", button, page)
	return world.Page{}
}

func TestTheConsoleClearsOnlyTheFlagsThatItShowed(t *testing.T) {
	d := newDesk(t)
	v := d.visit(d.node.Client)
	for section, id := range map[string]string{"transactions": d.transfer(d.connection), "connections": d.connection} {
		refuse(t, d.wallet, id, "<b>first</b>")
		stale := v.page("review")
		Contains(t, stale, "&lt;b&gt;first")
		Contains(t, v.page(section+"?flagged=true"), ">Flagged</span>")
		refuse(t, d.wallet, id, "second")
		Equal(t, v.press(stale, "Clear the flags"), 409)
		Equal(t, v.press(v.page(section+"/"+id), "Clear the flags"), 303)
		Contains(t, v.page(section+"/"+id), "Flags cleared</strong> by <bdi>console:operator")
		Equal(t, strings.Contains(v.page(section+"?flagged=true"), ">Flagged</span>"), false)
		Contains(t, v.page("review"), "Nothing is flagged")
	}
}

func TestTheConsoleGivesAnAddressAndAnswersARefund(t *testing.T) {
	d := newDesk(t)
	v := d.visit(d.node.Client)
	id, later := d.transfer(""), d.transfer("")
	path := "transactions/" + id
	Equal(t, v.press(v.page(path), "Approve", "address", "nonsense"), 400)
	Equal(t, v.press(v.page(path), "Approve", "address", firstAddress), 303)
	Contains(t, v.page(path), "the payee", "Authorized amount", firstAddress, d.wallet.DID)

	Equal(t, v.press(v.page("transactions/"+later), "Approve"), 303)
	Contains(t, v.page("transactions/"+later), "settlement address is missing")
	Equal(t, v.press(v.page("transactions/"+later), "Give the address", "address", otherAddress), 303)
	Equal(t, d.view(later).SettlementAddress, otherAddress)

	d.say(id, tap.KindSettle, world.Object{"settlementId": world.Settlement})
	d.say(id, tap.KindRevert, world.Object{"settlementAddress": otherAddress, "reason": "<i>twice</i>"})
	Contains(t, v.page(path), "&lt;i&gt;twice")
	Equal(t, v.press(v.page(path), "Agree to the refund"), 303)
	Equal(t, fmt.Sprint(d.view(id).Refund.State, " ", d.view(id).Refund.Address), "authorized "+otherAddress)
	Equal(t, v.press(v.page(path), "Refuse the refund", "reason", "it was once"), 303)
	Equal(t, d.view(id).Refund.State, tap.RefundRejected)
	Contains(t, v.page(path), "it was once")
}

func TestTheConsolePicksAnAssetAndGuardsTheMerchantsPage(t *testing.T) {
	const page, otherAsset = "https://shop.example/confirm", "eip155:137/slip44:966"
	d := newDesk(t)
	bill := d.wallet.Message(tap.KindPayment.Type(), world.Object{
		"currency": "USD", "amount": "20", "supportedAssets": []tap.Asset{otherAsset, world.Asset},
		"merchant": world.Object{"@id": d.wallet.DID}, "agents": []world.Object{{"@id": d.wallet.DID, "for": d.wallet.DID}},
	})
	Contains(t, d.wallet.Send(bill), "202")
	d.say(bill.ID, tap.KindAuthorizationRequired, world.Object{"authorizationUrl": page, "expires": "2099-01-01T00:00:00Z"})
	reader, _ := d.Key(d.node, "reader", "read")
	path := "transactions/" + bill.ID
	read := d.visit(reader).page(path)
	Contains(t, read, "the payer")
	Equal(t, strings.Contains(read, page) || strings.Contains(read, "/approve"), false)
	v := d.visit(d.node.Client)
	Contains(t, v.page(path), `href="`+page+`"`, `<option value="`+string(world.Asset))
	Equal(t, v.press(v.page(path), "Approve", "asset", string(world.Asset)), 303)
	Equal(t, d.view(bill.ID).SettlementAsset, world.Asset)
}

func TestTheConsoleShowsAnInvoiceAsText(t *testing.T) {
	d := newDesk(t)
	m := d.wallet.Message(tap.KindPayment.Type(), world.Object{
		"currency": "USD", "amount": "10", "agents": []world.Object{},
		"merchant": world.Object{"@id": "did:example:shop", "leiCode": "5493001KJTIIGC8Y1R12"},
		"invoice": world.Object{
			"id": "<b>7", "issueDate": "2025-04-20", "currencyCode": "USD", "total": 10, "note": "<img src=x>",
			"lineItems": []world.Object{{"id": "1", "description": "<i>Tiles", "quantity": 4, "unitPrice": 2.5, "lineTotal": 10}},
		},
	})
	Contains(t, d.wallet.Send(m), "202")
	Contains(t, d.visit(d.node.Client).page("transactions/"+m.ID),
		"&lt;b&gt;7", "&lt;i&gt;Tiles", "4 × 2.50 = 10", "&lt;img", "5493001KJTIIGC8Y1R12", tap.MemoHash(m.ID))
}

func TestTheConsoleDecidesOnlyWhatItShowed(t *testing.T) {
	d := newDesk(t)
	v := d.visit(d.node.Client)
	id := d.transfer("")
	stale := v.page("review")
	Must(d.node.UpdateTransactionParty(t.Context(), id, api.PartyUpdate{Role: "beneficiary", ID: "did:example:other", Name: "Another supplier"}))
	Equal(t, v.press(stale, "Approve"), 409)
	Equal(t, d.view(id).State, tap.Pending)
	Equal(t, v.press(v.page("review"), "Approve"), 303)
	Equal(t, d.view(id).State, tap.Authorized)
}

func TestTheConsoleSendsAFormOnce(t *testing.T) {
	w := world.New(t)
	p := w.NewPair(world.Limited)
	v := desk{World: w, node: p.A}.visit(p.A.Client)
	page := v.page("send")
	send := func(amount string) int {
		return v.press(page, "Send", "via", p.Connection, "asset", string(world.Asset), "amount", amount)
	}
	Equal(t, fmt.Sprint(send("1,500"), send("5"), send("5"), send("6")), "400 303 303 409")
	Equal(t, v.press(page, "Send", "via", p.Connection, "asset", string(world.Asset), "amount", "7", "key", ""), 400)
	Equal(t, len(Must(p.A.Transactions(t.Context(), api.ThreadFilter{})).Items), 1)
}
