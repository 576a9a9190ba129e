package operator_test

import (
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/tap"
)

func TestTheConsolesGuards(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	wallet := w.Wallet(n)
	request := world.ConnectMessage(wallet, world.Limited)
	wallet.Send(request)
	home := n.AdminURL + "/console/"
	signIn := func(c *client.Client) (cookie, form string) {
		link := Must(c.ConsoleLink(t.Context())).URL
		cookie, flags, _ := strings.Cut(world.Fetch(t, "GET", link, "").Header.Get("Set-Cookie"), ";")
		Contains(t, flags, "HttpOnly", "SameSite=Lax")
		Equal(t, world.Fetch(t, "GET", link, "").Status, 401)
		shown := world.Fetch(t, "GET", home, "", "Cookie", cookie)
		Contains(t, shown.Header.Get("Content-Security-Policy"), "default-src 'none'", "frame-ancestors 'none'")
		return cookie, "form=" + regexp.MustCompile(`name="form" value="([^"]+)"`).FindStringSubmatch(shown.Body)[1]
	}
	id := Must(n.Connection(t.Context(), request.ID)).ID
	approve := func(cookie, form string, headers ...string) int {
		return world.Fetch(t, "POST", home+"connections/"+id+"/approve", form, append(headers, "Cookie", cookie, "Content-Type", "application/x-www-form-urlencoded")...).Status
	}
	reader, _ := w.Key(n, "reader", "read")
	readerCookie, readerForm := signIn(reader)
	cookie, form := signIn(n.Client)

	Equal(t, approve("", form), 401)
	Equal(t, approve(cookie, ""), 403)
	Equal(t, approve(cookie, readerForm), 403)
	Equal(t, approve(readerCookie, readerForm), 403)
	Equal(t, approve(cookie, form, "Sec-Fetch-Site", "same-site"), 403)
	Equal(t, approve(cookie, form, "Host", "rebound.example"), 421)
	Equal(t, world.Fetch(t, "GET", n.AdminURL+"/v1/status", "", "Cookie", cookie).Status, 401)
	w.ConnectionIs(n, id, tap.Requested)
	Equal(t, approve(cookie, form), 409) // It does not say which terms were shown.
	form += "&shown=" + shownTerms.FindStringSubmatch(world.Fetch(t, "GET", home+"review", "", "Cookie", cookie).Body)[1]
	Equal(t, approve(cookie, form), 303)
	Equal(t, w.ConnectionIs(n, id, tap.Authorized).History[1].By, "console:operator")

	Must(n.RevokeAPIKey(t.Context(), "reader"))
	Equal(t, world.Fetch(t, "GET", home, "", "Cookie", readerCookie).Status, 401)
	unused := Must(n.ConsoleLink(t.Context())).URL
	w.Advance(11 * time.Minute)
	Equal(t, world.Fetch(t, "GET", unused, "").Status, 401)
	w.Advance(12 * time.Hour)
	Equal(t, world.Fetch(t, "GET", home, "", "Cookie", cookie).Status, 401)

	Must(n.SendText(t.Context(), api.Text{Peer: wallet.DID, Content: "uncollected"}))
	w.Advance(4 * world.Day)
	cookie, form = signIn(n.Client)
	retry := regexp.MustCompile(`outbox/[^/]+/retry`).FindString(world.Fetch(t, "GET", home+"outbox", "", "Cookie", cookie).Body)
	Equal(t, world.Fetch(t, "POST", home+retry, form, "Cookie", cookie, "Content-Type", "application/x-www-form-urlencoded").Status, 303)
	Contains(t, testpeer.Text(wallet.Collect()), "uncollected")
}
