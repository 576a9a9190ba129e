package agentd

import (
	"context"
	"net/http"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/access"
	"github.com/peeragent/agentd/agentd/internal/admin"
	"github.com/peeragent/agentd/agentd/internal/consent"
	"github.com/peeragent/agentd/agentd/internal/invitations"
	"github.com/peeragent/agentd/agentd/internal/keys"
	"github.com/peeragent/agentd/agentd/internal/outbox"
	"github.com/peeragent/agentd/agentd/internal/pages"
	"github.com/peeragent/agentd/agentd/internal/rates"
	"github.com/peeragent/agentd/agentd/internal/trust"
)

// handlers returns what the two listeners serve.
func (n *Node) handlers() (adminHandler, publicHandler http.Handler) {
	private := http.NewServeMux()
	private.Handle("/", access.Guard(n.api(), access.Operator(n.token)))
	private.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte("ok\n")) })

	public := http.NewServeMux()
	public.Handle(didcommPath, n.courier.Handler())
	public.Handle("GET "+invitations.Path, n.invitations)
	public.Handle("OPTIONS "+invitations.Path, n.invitations)
	public.Handle("GET "+pages.AssetsPath, pages.Assets())
	public.Handle(consent.Path, n.consent.Handler())
	n.directory.Publish(public)
	return private, public
}

func (n *Node) api() *admin.API {
	c := n.config
	a := admin.New(admin.Options{Version: Version(), Log: c.Logger, MaxBody: c.Limits.EnvelopeBytes, MaxDepth: c.Limits.JSONDepth})
	admin.Show(a, admin.Route{Pattern: "GET /status", Scope: access.Read, Summary: "Show the node"},
		func(context.Context) (api.Status, error) { return n.Status(), nil })
	a.Peers(trust.Peers{Registry: n.trust, ForbidUnencrypted: c.Network.ForbidUnencrypted})
	a.Messages(n.messaging, outbox.Service{DB: n.db})
	a.Invitations(n.invitations)
	a.Connections(n.connections)
	a.Consent(n.consent)
	a.Transactions(n.transactions)
	a.Events(n.events)
	a.Registry(n.directory, keys.Service{Registry: n.trust, Capabilities: n.capabilities})
	a.Capabilities(n.capabilities)
	a.Disputes(n.disputes)
	a.Rates(rates.Service{DB: n.db})
	return a
}
