package operator_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
)

// A staffBrowser is a browser that follows no redirect by itself.
type staffBrowser struct {
	t      *testing.T
	client *http.Client
}

func newStaffBrowser(t *testing.T) staffBrowser {
	stay := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	client := &http.Client{Jar: Must(cookiejar.New(nil)), CheckRedirect: stay, Transport: &http.Transport{DisableKeepAlives: true}}
	return staffBrowser{t, client}
}

// visit returns the status and the page, and where the answer leads. With a form, it posts.
func (v staffBrowser) visit(address string, form url.Values) (page, next string) {
	request := Must(http.NewRequestWithContext(v.t.Context(), http.MethodGet, address, nil))
	if form != nil {
		request = Must(http.NewRequestWithContext(v.t.Context(), http.MethodPost, address, strings.NewReader(form.Encode())))
		request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	}
	response, err := v.client.Do(request)
	OK(v.t, err)
	defer response.Body.Close()
	return fmt.Sprintf("%d %s", response.StatusCode, Must(io.ReadAll(response.Body))), response.Header.Get("Location")
}

func (v staffBrowser) status(address string, form url.Values) string {
	page, _ := v.visit(address, form)
	return page[:3]
}

func TestStaffSignInWithTheirRoles(t *testing.T) {
	w, provider := world.New(t), world.NewProvider(t)
	n := w.NewNode("N", world.Config(func(c *agentd.Config) {
		c.Console.OIDC = agentd.StaffOIDCConfig{
			Issuer: provider.URL, ClientID: "agentd", NameClaim: "email", RolesClaim: "realm.roles",
			Roles: map[string][]string{"auditors": {"read"}, "payments": {"connect"}},
		}
	}))
	console := func() string { return n.AdminURL + "/console/" }
	depart := func(v staffBrowser, next string, person world.Object) string {
		_, authorize := v.visit(console()+"sign-in?next="+url.QueryEscape(next), nil)
		return provider.Grant(authorize, person)
	}
	with := func(roles ...string) world.Object {
		return world.Object{"sub": "u1", "email": "ana@bank.example", "email_verified": true, "realm": world.Object{"roles": roles}}
	}
	invite := func(v staffBrowser) string {
		page, _ := v.visit(console(), nil)
		token := regexp.MustCompile(`name="form" value="([^"]+)"`).FindStringSubmatch(page)[1]
		return v.status(console()+"invitations", url.Values{"form": {token}, "for": {world.Customer}})
	}
	lastActor := func(eventType string) string {
		return Must(n.Events(t.Context(), api.EventFilter{Type: eventType, Newest: true})).Items[0].Actor
	}

	ana := newStaffBrowser(t)
	page, _ := ana.visit(console()+"peers", nil)
	Contains(t, page, "401", "sign-in?next=%2Fconsole%2Fpeers")
	_, next := ana.visit(depart(ana, "/console/peers", with("other", "payments")), nil)
	Equal(t, next, console()+"peers")
	Equal(t, invite(ana)+" "+lastActor("invitation.created"), "303 staff:ana@bank.example")

	auditor, unverified := newStaffBrowser(t), with("auditors")
	unverified["email_verified"] = false
	_, next = auditor.visit(depart(auditor, "//elsewhere.example", unverified), nil)
	Equal(t, next, console())
	Equal(t, invite(auditor)+" "+lastActor("console.opened"), "403 staff:u1")

	outsider := newStaffBrowser(t)
	changed := func(claim, value string) world.Object {
		person := with("payments")
		person[claim] = value
		return person
	}
	for _, callback := range []string{
		depart(outsider, "", with("other")),
		depart(outsider, "", changed("nonce", "another")),
		depart(outsider, "", changed("aud", "another")),
		depart(newStaffBrowser(t), "", with("payments")), // It began in another browser.
	} {
		Equal(t, outsider.status(callback, nil)+" "+outsider.status(console(), nil), "403 401")
	}
	slow := depart(outsider, "", with("payments"))
	w.Advance(2 * time.Hour)
	Equal(t, outsider.status(slow, nil), "403")

	// A role that is taken out of the settings opens nothing, in a session that has it too.
	n.Stop()
	n.Config.Console.OIDC.Roles = map[string][]string{"auditors": {"read"}}
	n.Start()
	Equal(t, ana.status(console(), nil)+" "+auditor.status(console(), nil), "401 200")
	n.Stop()
	n.Config.Console.OIDC.Issuer = "https://another.example"
	n.Start()
	Equal(t, auditor.status(console(), nil), "401") // Its roles were another provider's word.
	n.Stop()
	n.Config.Console.OIDC.Issuer = provider.URL
	n.Start()
	w.Advance(11 * time.Hour)
	Equal(t, auditor.status(console(), nil), "401")
}
