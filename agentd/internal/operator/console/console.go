// Package console is the operator's web interface. Its pages are rendered here
// and work without scripts; one small script says when a page has changed.
//
// Each section has a Go file, with what its pages read and what its forms do, and a
// template of the same name. form.go and submit.go are how every form works.
package console

import (
	"embed"
	"net/http"
	"slices"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/pages"
	"github.com/peeragent/agentd/agentd/internal/exchange/trust"
	"github.com/peeragent/agentd/agentd/internal/payments/account"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/consent"
	"github.com/peeragent/agentd/agentd/internal/payments/invitations"
	"github.com/peeragent/agentd/agentd/internal/payments/reconcile"
	"github.com/peeragent/agentd/agentd/internal/payments/transactions"
	"github.com/peeragent/agentd/protocols/tap"
	"github.com/peeragent/agentd/wallet"
)

// Path is where the console is served.
const Path = "/console/"

const pageSize = 25

//go:embed *.html
var files embed.FS

var templates = pages.Parse(files, wording)

// A Console serves one node.
type Console struct {
	// URL is where browsers reach the admin listener.
	URL          string
	Staff        Staff
	Wallet       *wallet.Wallet
	Events       *events.Service
	Peers        trust.Peers
	Connections  *connections.Service
	Transactions *transactions.Service
	Invitations  *invitations.Service
	Consent      *consent.Service
	Reconcile    *reconcile.Service
	Accounts     *account.Service

	sent sentForms
}

// A page is shown to whoever holds its scope.
type page struct {
	pattern, template, title string
	scope                    access.Scope
	read                     func(*http.Request) (any, error)
}

func show[T any](pattern, template, title string, read func(*http.Request) (T, error)) page {
	return page{pattern, template, title, access.Read, func(r *http.Request) (any, error) { return read(r) }}
}

func (p page) needing(scope access.Scope) page {
	p.scope = scope
	return p
}

func (c *Console) pages() []page {
	return []page{
		show("{$}", "overview", "Overview", c.overview),
		show("review", "review", "Review", c.waiting),
		show("transactions", "transactions", "Transactions", c.searchTransactions),
		show("transactions/{id}", "transaction", "Transaction", c.transaction),
		show("send", "send", "Send a transfer", c.routes),
		show("connections", "connections", "Connections", c.listConnections),
		show("connections/{id}", "connection", "Connection", c.connectionPage),
		show("invitations", "invitations", "Invitations", c.listInvitations),
		show("invitations/{id}", "invitation", "Invitation", c.invitation).needing(access.Connect),
		show("peers", "peers", "Partners", c.listPartners),
		show("peers/{id}", "peer", "Partner", c.partner),
		show("customers", "customers", "Customers", c.listCustomers),
		show("customers/{id}", "customer", "Customer", c.customer),
		show("policies", "policies", "Policies", c.listPolicies),
		show("rates", "rates", "Rates and assets", c.listRates),
		show("outbox", "outbox", "Outbox", c.outbox),
		show("audit", "audit", "Audit log", c.audit),
	}
}

func (c *Console) actions() []action {
	return slices.Concat(
		c.transactionActions(), c.sendActions(), c.connectionActions(), c.invitationActions(), c.partnerActions(),
		c.customerActions(), c.policyActions(), c.rateActions(), c.outboxActions(),
	)
}

// Handler serves everything under [Path].
func (c *Console) Handler() http.Handler {
	mux := http.NewServeMux()
	c.routeSignIn(mux)
	mux.HandleFunc("GET "+Path+"live", c.guard(access.Read, c.live))
	mux.HandleFunc("GET "+Path+"export", c.guard(access.Read, c.export))
	mux.HandleFunc("POST "+Path+"sign-out", c.guard(access.Read, c.leave))
	for _, p := range c.pages() {
		mux.HandleFunc("GET "+Path+p.pattern, c.guard(p.scope, func(w http.ResponseWriter, r *http.Request) {
			c.render(w, r, p, nil)
		}))
	}
	for _, a := range c.actions() {
		mux.HandleFunc("POST "+Path+a.pattern, c.guard(a.scope, func(w http.ResponseWriter, r *http.Request) {
			c.submit(w, r, a)
		}))
	}
	return c.ownHost(http.NewCrossOriginProtection().Handler(mux))
}

// Routes returns the pattern of each page and action that a session can reach.
func Routes() []string {
	c := &Console{}
	routes := []string{"GET " + Path + "live", "GET " + Path + "export", "POST " + Path + "sign-out"}
	for _, p := range c.pages() {
		routes = append(routes, "GET "+Path+strings.TrimSuffix(p.pattern, "{$}"))
	}
	for _, a := range c.actions() {
		routes = append(routes, "POST "+Path+a.pattern)
	}
	return routes
}

func (c *Console) site() pages.Site { return pages.Site{Name: c.Events.Self.Name} }

// render shows a page, with the form that was just refused if there is one.
func (c *Console) render(w http.ResponseWriter, r *http.Request, p page, refused *refusal) {
	v, err := c.view(r)
	if err == nil {
		v.Content, err = p.read(r)
	}
	if err != nil {
		c.fail(w, r, err)
		return
	}
	v.Refused = refused
	if t, ok := v.Content.(api.Transaction); ok && t.State == tap.Rejected && v.Done == transferSent {
		v.Done = "" // The page says that it is rejected, and why.
	}
	status := http.StatusOK
	if refused != nil {
		status = refused.status
	}
	templates.Render(w, status, c.site(), p.template, p.title, v)
}

func (c *Console) fail(w http.ResponseWriter, r *http.Request, err error) {
	v, _ := c.view(r) // Without the store, the error is still worth showing.
	e := fault.Of(err)
	v.Content = sentence(e.Detail)
	templates.Render(w, e.Status, c.site(), "problem", "That did not work", v)
}

func (c *Console) leave(w http.ResponseWriter, r *http.Request) {
	next, err := c.signOut(r)
	if err != nil {
		c.fail(w, r, err)
		return
	}
	http.Redirect(w, r, next, http.StatusSeeOther)
}

func field(r *http.Request, name string) string { return strings.TrimSpace(r.FormValue(name)) }

func paging(r *http.Request, name string) api.Paging {
	return api.Paging{Cursor: r.URL.Query().Get(name), Limit: pageSize}
}
