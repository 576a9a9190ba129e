package payments_test

import (
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/tap"
)

// An accountHolder is a customer's browser, which sends the form token of the last page that had one.
type accountHolder struct {
	t           *testing.T
	home, token string
	cookies     map[string]string
}

func newAccountHolder(t *testing.T, n *world.Node) *accountHolder {
	return &accountHolder{t: t, home: n.URL + "/account/", cookies: map[string]string{}}
}

func signInByLink(t *testing.T, n *world.Node) *accountHolder {
	h, link := newAccountHolder(t, n), Must(n.CustomerLink(t.Context(), world.Customer)).URL
	h.get(link)
	Equal(t, h.post(link, "").Status, http.StatusSeeOther)
	h.get("")
	return h
}

var accountFormToken = regexp.MustCompile(`name="form" value="([^"]+)"`)

func (h *accountHolder) fetch(method, page, body string, headers ...string) world.Page {
	if !strings.HasPrefix(page, "http") {
		page = h.home + page
	}
	for name, value := range h.cookies {
		headers = append(headers, "Cookie", name+"="+value)
	}
	got := world.Fetch(h.t, method, page, body, append(headers, "Content-Type", "application/x-www-form-urlencoded")...)
	for _, line := range got.Header.Values("Set-Cookie") {
		cookie := Must(http.ParseSetCookie(line))
		h.cookies[cookie.Name] = cookie.Value
	}
	if found := accountFormToken.FindStringSubmatch(got.Body); found != nil {
		h.token = found[1]
	}
	got.Body = strings.ReplaceAll(got.Body, "\u00a0", " ")
	return got
}

func (h *accountHolder) get(page string) world.Page { return h.fetch("GET", page, "") }

func (h *accountHolder) post(page, fields string, headers ...string) world.Page {
	return h.fetch("POST", page, "form="+h.token+"&"+fields, headers...)
}

var shownLimits = regexp.MustCompile(`name="shown" value="([^"]+)"`)

// shown opens a form of limits, and returns its hidden field.
func (h *accountHolder) shown(form string) string {
	return "shown=" + shownLimits.FindStringSubmatch(h.get(form).Body)[1] + "&"
}

// save opens a form of limits, and sends it.
func (h *accountHolder) save(form, fields string) world.Page {
	return h.post(form, h.shown(form)+fields)
}

// askFor has a ask b for a connection, and returns it once b has it.
func askFor(w world.World, a, b *world.Node, principal string) string {
	terms := api.ConnectionTerms{For: principal, Constraints: world.Limited}
	id := Must(a.RequestConnection(w.T.Context(), api.ConnectionRequest{Peer: b.DID, ConnectionTerms: terms})).ID
	return w.ConnectionIs(b, id, tap.Requested).ID
}

func TestACustomerRestrictsTheirOwnConnectionsAlone(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited)
	id, page := p.Connection, "connections/"+p.Connection
	open := p.Transfer("60")
	others, undecided := askFor(w, p.A, p.B, "did:example:other"), askFor(w, p.A, p.B, world.Customer)
	Contains(t, Err(p.B.CustomerLink(ctx, "did:example:other")), "is not a customer")
	Contains(t, Err(p.A.CustomerLink(ctx, world.Customer)), "is not a customer")
	Must(p.B.ApproveConnection(ctx, others, api.ConnectionApproval{}))

	h := newAccountHolder(t, p.B)
	replaced, link := Must(p.B.CustomerLink(ctx, world.Customer)).URL, Must(p.B.CustomerLink(ctx, world.Customer)).URL
	Equal(t, h.get(replaced).Status, http.StatusGone)
	Equal(t, newAccountHolder(t, p.B).get(link).Status, http.StatusOK) // A previewer.
	h.get(link)
	Equal(t, h.get(page).Status, http.StatusUnauthorized)
	planted := newAccountHolder(t, p.B)
	planted.cookies["account"] = h.cookies["account"]
	Equal(t, h.post(link, "").Status, http.StatusSeeOther)
	Equal(t, planted.get("").Status, http.StatusUnauthorized)
	Equal(t, h.get(link).Status, http.StatusGone)

	all := h.get("")
	Contains(t, all.Body, "190 USD left")
	Contains(t, all.Header.Get("Content-Security-Policy"), "default-src 'none'")
	for _, hidden := range []string{others, undecided} {
		Equal(t, strings.Contains(all.Body, hidden), false)
		Equal(t, h.get("connections/"+hidden).Status, http.StatusNotFound)
		Equal(t, h.post("connections/"+hidden+"/revoke", "").Status, http.StatusNotFound)
	}
	Equal(t, h.fetch("POST", page+"/pause", "form=other").Status, http.StatusForbidden)
	Equal(t, h.post(page+"/pause", "", "Sec-Fetch-Site", "cross-site").Status, http.StatusForbidden)

	// Neither undoes the other.
	Must(p.B.LimitConnection(ctx, id, api.ConnectionLimits{PerDay: "200"}))
	Contains(t, h.save(page+"/limits", "per_day=201").Body, "Enter 200 USD or less")
	Contains(t, h.save(page+"/limits", "per_day=1,50").Body, `value="1,50"`)
	h.save(page+"/limits", "per_day=&per_transaction=30&per_year=1,000")
	Must(p.B.LimitConnection(ctx, id, api.ConnectionLimits{PerTransaction: "100"}))
	Must(p.B.PauseConnection(ctx, id))
	Equal(t, h.post(page+"/resume", "").Status, http.StatusConflict)
	h.post(page+"/pause", "")
	Must(p.B.ResumeConnection(ctx, id))
	Contains(t, Err(p.B.ResumeConnection(ctx, id)), "the customer paused")
	Equal(t, limitsAt(t, p.B, id), "paused=true each=30 day=60/200 year=60/1000")
	h.post(page+"/resume", "")
	Equal(t, p.Transfer("31").Code, tap.CodeOverPerTransactionLimit)
	Contains(t, h.get(page).Body, "Declined, over a limit")

	for range 20 {
		h.post(page+"/resume", "")
	}
	Equal(t, h.post(page+"/resume", "").Status, http.StatusTooManyRequests)
	Equal(t, h.save(page+"/limits", "per_day=5").Status, http.StatusTooManyRequests)
	Equal(t, h.post(page+"/pause", "").Status, http.StatusSeeOther)
	Equal(t, h.post(page+"/revoke", "").Status, http.StatusSeeOther)
	w.ConnectionIs(p.A, id, tap.Cancelled)
	w.TxIs(p.A, open.ID, tap.Cancelled)
	Equal(t, w.Used(p.B, id), "0")
	for _, kind := range []string{"connection.paused", "connection.resumed", "connection.cancelled", "transaction.cancelled"} {
		logged := w.Logged(p.B, kind)
		Equal(t, kind+" by "+logged[len(logged)-1].Actor, kind+" by customer")
	}

	h.post("sign-out", "")
	Equal(t, h.get("").Status, http.StatusUnauthorized)
	h = signInByLink(t, p.B)

	// The next person to sign in on a browser ends the visit of the last.
	planted.cookies["account"] = h.cookies["account"]
	link = Must(p.B.CustomerLink(ctx, "did:example:other")).URL
	h.post(link, "")
	Equal(t, planted.get("").Status, http.StatusUnauthorized)
	Equal(t, h.get("connections/"+others).Status, http.StatusOK)
	Equal(t, h.get(page).Status, http.StatusNotFound)

	link = Must(p.B.CustomerLink(ctx, world.Customer)).URL
	w.Advance(31 * time.Minute)
	Equal(t, h.get("").Status, http.StatusUnauthorized)
	w.Advance(30 * time.Minute)
	Equal(t, h.get(link).Status, http.StatusGone)
}

func TestAConsentCodeOpensOnlyItsOwnConnection(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited, world.Config(func(c *agentd.Config) { c.Consent.Contact = "tel:+15550100" }))
	w.ConnectWallet(p.B, world.Object{"limits": world.Object{"per_day": "777", "currency": "USD"}})
	Must(p.B.LimitConnection(ctx, p.Connection, api.ConnectionLimits{PerDay: "123"}))
	Must(p.B.SetCustomer(ctx, world.Customer, api.CustomerChange{Name: new("Ana Verde")}))
	ended := w.Connect(p.A, p.B, tap.Constraints{Limits: tap.Limits{PerDay: "888", Currency: "USD"}})
	Must(p.B.CancelConnection(ctx, ended, ""))
	id := askFor(w, p.A, p.B, world.Customer)
	consent, h := Must(p.B.RequestConsent(ctx, id)), newAccountHolder(t, p.B)

	asking := h.get(consent.URL).Body
	Contains(t, asking, "already has a permission")
	for _, hidden := range []string{"777 USD", "123 USD", "888 USD"} {
		Equal(t, strings.Contains(asking, hidden), false)
	}
	h.post(consent.URL, "decision=approve&code=0")
	Equal(t, h.get("").Status, http.StatusUnauthorized)

	approved := h.post(consent.URL, "decision=approve&code="+consent.Code).Body
	for _, want := range []string{"250 USD", `href="/account/"`, `href="tel:`} {
		Contains(t, approved, want)
	}
	Contains(t, h.post(consent.URL, "decision=approve&code="+consent.Code).Body, "Already approved", "250 USD")
	Contains(t, h.post(consent.URL, "decision=deny").Body, "Nothing was changed")
	Equal(t, h.get("connections/"+id).Status, http.StatusOK)
	Equal(t, h.get("connections/"+p.Connection).Status, http.StatusNotFound)
	Equal(t, strings.Contains(h.get("").Body, "Ana Verde"), false)
	Contains(t, signInByLink(t, p.B).get("").Body, "Ana Verde")

	denied, requester := Must(p.B.RequestConsent(ctx, askFor(w, p.A, p.B, world.Customer))), newAccountHolder(t, p.B)
	requester.get(denied.URL)
	Contains(t, requester.post(denied.URL, "decision=deny").Body, "Denied")
	Contains(t, requester.post(denied.URL, "decision=deny").Body, "Already denied")
	Equal(t, requester.get("").Status, http.StatusUnauthorized)
}

func TestACustomerChoosesTheCurrencyOfAFirstLimit(t *testing.T) {
	w := world.New(t)
	p := w.NewPair(tap.Constraints{})
	h, form := signInByLink(t, p.B), "connections/"+p.Connection+"/limits"
	Contains(t, h.save(form, "per_day=100&currency=UDS").Body, "three letters, such as USD.</p>", `value="UDS"`)
	p.Transfer("70")
	Contains(t, h.save(form, "per_day=100&currency=usd").Body, "cannot be counted in USD", `value="100"`)
	Equal(t, limitsAt(t, p.B, p.Connection), "paused=false each=")

	Must(p.B.SetRate(t.Context(), api.Rate{Asset: string(world.Asset), Currency: "USD", Price: "1"}))
	Equal(t, h.save(form, "per_day=100&currency=usd").Status, http.StatusSeeOther)
	Equal(t, limitsAt(t, p.B, p.Connection), "paused=false each= day=70/100")
}

// Were it shown, a requester could try names and learn who the operator's partners are.
func TestOnlyTheCustomerIsToldOfABorrowedName(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.Pair(w.NewNode("Acme Payments"), w.NewNode("B"), world.Limited)
	Must(p.B.SetPeer(ctx, p.A.DID, api.PeerSettings{Label: new("Acme Payments")}))
	stranger := w.Wallet(p.B)
	connect := stranger.Message(tap.KindConnect.Type(), world.Object{
		"requester": world.Object{"@id": stranger.DID, "name": "Acme Payments"}, "principal": world.Object{"@id": world.Customer},
		"agents": []world.Object{{"@id": stranger.DID, "for": stranger.DID}}, "constraints": world.Limited,
	})
	Contains(t, stranger.Send(connect), "202")
	consent, h := Must(p.B.RequestConsent(ctx, connect.ID)), newAccountHolder(t, p.B)
	Equal(t, strings.Contains(h.get(consent.URL).Body, "imitating"), false)
	Contains(t, h.post(consent.URL, "decision=approve&code="+consent.Code).Body, "imitating")
}

func TestACustomersStaleFormIsRefused(t *testing.T) {
	w := world.New(t)
	p := w.NewPair(world.Limited)
	h, page := signInByLink(t, p.B), "connections/"+p.Connection
	form := page + "/limits"
	shown := h.shown(form)
	for range 2 {
		Equal(t, h.post(form, shown+"per_transaction=30.5&per_day=90&per_week=").Status, http.StatusSeeOther)
	}
	stale := h.post(form, shown+"per_transaction=&per_day=&per_week=200")
	Equal(t, stale.Status, http.StatusConflict)
	Contains(t, stale.Body, "have changed since", `value="90"`)
	Equal(t, limitsAt(t, p.B, p.Connection), "paused=false each=30.5 day=0/90")

	p.Transfer("15.5900001")
	for _, card := range []string{"", page} {
		Contains(t, h.get(card).Body, "Up to 30.50 USD", "15.60 USD", "74.40 USD left")
	}
	Contains(t, h.get(page).Body, "15.5900001")
}
