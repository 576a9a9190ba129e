package agentd

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/pages"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/trust"
	"github.com/peeragent/agentd/agentd/internal/operator/admin"
	"github.com/peeragent/agentd/agentd/internal/operator/apikeys"
	"github.com/peeragent/agentd/agentd/internal/operator/console"
	"github.com/peeragent/agentd/agentd/internal/operator/keys"
	"github.com/peeragent/agentd/agentd/internal/operator/mcphttp"
	"github.com/peeragent/agentd/agentd/internal/operator/webhooks"
	"github.com/peeragent/agentd/agentd/internal/payments/account"
	"github.com/peeragent/agentd/agentd/internal/payments/assets"
	"github.com/peeragent/agentd/agentd/internal/payments/consent"
	"github.com/peeragent/agentd/agentd/internal/payments/customers"
	"github.com/peeragent/agentd/agentd/internal/payments/invitations"
	"github.com/peeragent/agentd/agentd/internal/payments/policies"
	"github.com/peeragent/agentd/agentd/internal/payments/rates"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
)

// handlers returns what the two listeners serve.
func (n *Node) handlers() (adminHandler, publicHandler http.Handler) {
	site := &console.Console{
		URL: n.consoleURL(), Staff: n.staff(), Wallet: n.codec.Wallet, Events: n.events, Peers: n.peers(),
		Connections: n.connections, Transactions: n.transactions, Invitations: n.invitations,
		Consent: n.consent, Reconcile: n.reconcile, Accounts: n.accounts,
	}
	public := http.NewServeMux()
	tokens, delegations := n.frontDoor(public)
	routes := n.api(site)
	routes.Agents(tokens)
	routes.Delegations(delegations)
	measured := n.metrics.Handler(n.db, outbox.Gauges(n.metrics), webhooks.Gauges(n.metrics))
	routes.Handle("GET /metrics", access.Needs(access.Read, measured))
	private := http.NewServeMux()
	guard := func(next http.Handler) http.Handler {
		return access.Guard(next, access.Operator(n.token), apikeys.Service{DB: n.db}.Authenticate, tokens.Authenticate)
	}
	private.Handle("/", guard(routes))
	mcphttp.Endpoint{
		URL: n.consoleURL(), Proxied: n.config.ConsoleURL != "", Issuer: n.self.URL,
		API: routes, Guard: guard, Version: Version(), Log: n.config.Logger,
	}.Publish(private)
	private.Handle(console.Path, site.Handler())
	private.Handle("GET /{$}", http.RedirectHandler(console.Path, http.StatusSeeOther))

	forPeers, endpoint := http.NewServeMux(), n.courier.Handler()
	for _, mux := range []*http.ServeMux{public, forPeers} {
		mux.Handle(didcommPath, endpoint)
		mux.Handle("GET "+invitations.Path, n.invitations)
		mux.Handle("OPTIONS "+invitations.Path, n.invitations)
		n.directory.Publish(mux)
	}
	public.Handle(consent.Path, n.consent.Handler())
	public.Handle(account.Path, n.accounts.Handler())

	for _, mux := range []*http.ServeMux{private, public} {
		mux.Handle("GET "+pages.AssetsPath, pages.Assets())
		mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
		mux.HandleFunc("GET /readyz", n.ready)
	}
	return private, n.hold.Guard(forPeers, public)
}

func (n *Node) consoleURL() string {
	return cmp.Or(strings.TrimSuffix(n.config.ConsoleURL, "/"), n.adminURL)
}

func (n *Node) staff() console.Staff {
	c := n.config.Console.OIDC
	return console.Staff{
		SignIn:    n.signIn(c.provider(), n.consoleURL()+console.CallbackPath),
		NameClaim: c.NameClaim, RolesClaim: c.RolesClaim, Roles: c.Roles, Log: n.config.Logger,
	}
}

func (n *Node) ready(w http.ResponseWriter, r *http.Request) {
	if err := n.db.Ready(r.Context()); err != nil {
		fault.Write(w, fault.Public(err))
		return
	}
	fmt.Fprintln(w, "ready")
}

// status is [Node.Status] with what only the store knows. It answers even while that is away.
func (n *Node) status(ctx context.Context) (api.Status, error) {
	_ = n.hold.Reload(ctx) // Without the store, the last reading stands.
	status := n.Status()
	status.Gateway = n.gateway.State(ctx)
	n.stores.describe(&status)
	status.Unreconciled, _ = n.reconcile.CountHeld(ctx)
	status.FlaggedConnections, _ = threads.Connection.CountFlagged(ctx, n.db)
	status.FlaggedTransactions, _ = threads.Transaction.CountFlagged(ctx, n.db)
	_ = n.db.View(ctx, func(tx *state.Tx) error {
		var moreConnections, moreTransactions bool
		status.WaitingConnections, moreConnections = threads.Connection.CountWaiting(tx)
		status.WaitingTransactions, moreTransactions = threads.Transaction.CountWaiting(tx)
		status.WaitingMore = moreConnections || moreTransactions
		status.DeadLetterCount, status.FailingWebhooks = outbox.CountDead(tx), webhooks.CountFailing(tx)
		return nil
	})
	return status, nil
}

// resume ends the hold, and fetches the revocation lists that it kept out.
func (n *Node) resume(ctx context.Context) (api.Status, error) {
	err := n.hold.Resume(ctx)
	if err == nil {
		err = n.db.Update(ctx, func(tx *state.Tx) error {
			tx.Notify(trust.TopicLists)
			return nil
		})
	}
	if err != nil {
		return api.Status{}, err
	}
	return n.status(ctx)
}

func (n *Node) peers() trust.Peers {
	return trust.Peers{
		Registry: n.trust, ForbidUnencrypted: n.config.Network.ForbidUnencrypted, Threads: n.reconcile, Documents: n.resolver,
	}
}

func (n *Node) api(site *console.Console) *admin.API {
	c := n.config
	a := admin.New(admin.Options{
		DB: n.db, Version: Version(), Log: c.Logger, Metrics: n.metrics,
		MaxBody: c.Limits.EnvelopeBytes, MaxDepth: c.Limits.JSONDepth,
	})
	admin.Show(a, admin.Route{Pattern: "GET /status", Scope: access.Read, Summary: "Show the node"},
		n.status)
	admin.Show(a, admin.Route{Pattern: "POST /resume", Scope: access.Admin, Summary: "End the hold of `run --hold`"}, n.resume)
	admin.Show(a, admin.Route{Pattern: "POST /console/links", Scope: access.Read, Summary: "Make a sign-in link for the console"}, site.Link)
	a.Peers(n.peers())
	a.Messages(n.messaging, outbox.Service{DB: n.db})
	a.Invitations(n.invitations)
	a.Connections(n.connections)
	a.Consent(n.consent)
	a.Accounts(n.accounts)
	a.Transactions(n.transactions)
	a.Policies(policies.Service{DB: n.db}, n.transactions)
	a.Reconciliation(n.reconcile)
	a.Check(n.courier)
	a.Customers(customers.Service{DB: n.db, Spending: n.transactions})
	a.Assets(assets.Service{DB: n.db})
	a.Rates(rates.Service{DB: n.db})
	a.Registry(n.directory, keys.Service{Registry: n.trust, Capabilities: n.capabilities})
	a.Capabilities(n.capabilities)
	a.Disputes(n.disputes)
	a.Events(n.events)
	a.Webhooks(n.webhooks)
	a.Keys(apikeys.Service{DB: n.db})
	a.Wallet(n.db, n.backupSource(n.codec.Wallet), c.Home)
	return a
}
