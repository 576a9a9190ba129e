package integration

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/integration/harness"
	"github.com/peeragent/agentd/internal/qr"
	"github.com/peeragent/agentd/internal/testsupport/child"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

const hostileName = `<img src=x onerror="document.title='pwned'"><script>alert(1)</script> & "Co"`

type browser struct {
	t   *testing.T
	run func(...chromedp.Action[chromedp.Void])
	ask func(expression string) string
	png func() []byte
}

// newBrowser starts a Chromium that can reach loopback alone.
func newBrowser(t *testing.T) browser {
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(Program(t, "chromium", "chromium-browser", "google-chrome")), chromedp.WSURLReadTimeout(2*time.Minute),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-quic", true), chromedp.Flag("disable-gpu", true),
		chromedp.ModifyCmdFunc(child.Bind),
	)
	ctx, cancel := context.WithTimeout(context.Background(), 6*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	return browser{
		t: t,
		run: func(steps ...chromedp.Action[chromedp.Void]) {
			t.Helper()
			OK(t, chromedp.Do(ctx, steps...))
		},
		// A page that is being replaced has no answer, which a later try will get.
		ask: func(expression string) string {
			value, _ := chromedp.Run(ctx, chromedp.Evaluate[string]("String("+expression+")"))
			return value
		},
		png: func() []byte { return Must(chromedp.Run(ctx, chromedp.FullScreenshot(100))) },
	}
}

func (b browser) open(url string) { b.run(chromedp.Navigate(url)) }

func (b browser) click(selector string) { b.run(chromedp.Click(chromedp.CSS(selector))) }

func (b browser) fill(selector, text string) { b.run(chromedp.SendKeys(chromedp.CSS(selector), text)) }

// answer is ask, once a page has loaded that can answer.
func (b browser) answer(expression string) (value string) {
	b.t.Helper()
	Eventually(b.t, true, func() bool {
		value = b.ask("document.readyState == 'complete' ? (" + expression + ") : ''")
		return value != ""
	})
	return value
}

// sees waits until the page shows every one of texts.
func (b browser) sees(texts ...string) {
	b.t.Helper()
	for _, text := range texts {
		Eventually(b.t, text, func() string {
			page := b.ask("document.readyState == 'complete' && document.body.innerText")
			if strings.Contains(page, text) {
				return text
			}
			return page
		})
	}
}

// inspect checks the page at a phone's width and a desktop's: nothing may
// overflow, and no hostile name may have become markup. With AGENTD_SCREENSHOTS
// set to a folder, it saves what it saw there. It leaves the desktop's width set.
func (b browser) inspect(name string) {
	b.t.Helper()
	for _, screen := range []struct {
		name          string
		width, height int64
	}{{"phone", 360, 740}, {"desktop", 1200, 760}} {
		b.run(chromedp.EmulateViewport(screen.width, screen.height))
		Equal(b.t, name+": "+b.answer("document.documentElement.scrollWidth <= innerWidth"), name+": true")
		if folder := os.Getenv("AGENTD_SCREENSHOTS"); folder != "" {
			OK(b.t, os.WriteFile(filepath.Join(folder, name+"-"+screen.name+".png"), b.png(), 0o600))
		}
	}
	Equal(b.t, b.answer("document.querySelectorAll('body img, body script').length + ' ' + (document.title == 'pwned')"), "0 false")
}

func TestInvitationAndConsentInABrowser(t *testing.T) {
	Full(t)
	t.Parallel()
	b, provider := newBrowser(t), runScript(t, "provider.mjs")
	requester, custodian := start(t, "a", "--name", hostileName), home(t, "b")
	address := freePort()
	OK(t, custodian.Init(t.Context(), "--listen", address, "--name", "Borealis Custody"))
	custodian.configure(fmt.Sprintf("[consent.oidc]\nissuer = %q\nclient_id = 'agentd'", provider.field("issuer")))
	custodian.Env = []string{"AGENTD_CONSENT_OIDC_CLIENT_SECRET=node secret"}
	custodian.start()
	provider.say(map[string]string{"redirect": "http://" + address + "/consent/callback"})
	provider.line()
	invite := func() string {
		return requester.must("invite", "create", "--for", customer, "--for-name", "Casa Verde", "--purposes", "SUPP,BEXP", "--per-transaction", "100",
			"--daily", "250", "--currency", "USD", "--agreement", "javascript:alert(1)", "--field", "short_url")
	}
	ask := func(invitation string) api.Consent {
		id := custodian.must("invite", "accept", invitation, "--field", "id")
		return Must(harness.JSON[api.Consent](t.Context(), custodian.Node, "connection", "consent", id))
	}

	link := invite()
	b.open(link)
	b.sees(hostileName, "Casa Verde", "250 USD a day", "Supplier payments")
	screenshot := filepath.Join(t.TempDir(), "screenshot.png")
	b.inspect("invitation")
	OK(t, os.WriteFile(screenshot, b.png(), 0o600))
	Equal(t, Must(qr.Read(ReadFile(t, screenshot))), link)
	b.click("button[data-copy]")
	Eventually(t, "false", func() string { return b.ask("document.querySelector('button').textContent == 'Copy link'") })

	byCode := ask(screenshot)
	b.open(byCode.URL)
	b.sees(hostileName, "Only claimed", "Verified key", "has not checked who this sender is", "100\u00a0USD a payment")
	Equal(t, b.answer("document.querySelectorAll('a[href^=javascript]').length"), "0")
	b.inspect("consent")
	b.fill("#code", "00000000x\n")
	b.sees("not right")
	b.fill("#code", byCode.Code+"\n")
	b.sees("Approved")
	b.inspect("approved")
	requester.eventually("authorized", "connection", "show", byCode.Connection, "--field", "state")
	b.open(link)
	b.sees("already used")

	denied := ask(invite())
	b.open(denied.URL)
	b.click("button[value=deny]")
	b.sees("Denied")
	requester.eventually("rejected", "connection", "show", denied.Connection, "--field", "state")

	bySignIn := ask(invite())
	for _, attempt := range [][2]string{{"did:example:requester", "an account other than"}, {customer, "Signed in"}} {
		b.run(clearCookies)
		b.open(bySignIn.URL)
		b.click("#sign-in")
		b.sees("Sign-in")
		b.fill("input[name=login]", attempt[0])
		b.fill("input[name=password]", "any\n")
		b.sees("Continue")
		b.click("button[type=submit]")
		b.sees(attempt[1])
	}
	b.inspect("signed-in")
	b.click("button[value=approve]")
	b.sees("Approved")
	requester.eventually("authorized", "connection", "show", bySignIn.Connection, "--field", "state")
}

func clearCookies(ctx context.Context, target *chromedp.Target) (chromedp.Void, error) {
	_, err := cdp.Call(ctx, target, network.ClearBrowserCookies, cdp.Empty{})
	return chromedp.Void{}, err
}
