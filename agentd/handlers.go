package agentd

import (
	"context"
	"net/http"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/access"
	"github.com/peeragent/agentd/agentd/internal/admin"
	"github.com/peeragent/agentd/agentd/internal/consent"
	"github.com/peeragent/agentd/agentd/internal/fault"
	"github.com/peeragent/agentd/agentd/internal/invitations"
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
	for _, path := range []string{"/.well-known/did.json", "/did.json"} {
		public.Handle("GET "+path, publish(func(*http.Request) (any, error) { return n.self.Get().Document, nil }))
	}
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
	a.Rates(rates.Service{DB: n.db})
	return a
}

// publish serves a document that anyone may read, from any origin.
func publish(document func(*http.Request) (any, error)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Access-Control-Allow-Origin", "*")
		content, err := document(r)
		if err != nil {
			fault.Write(w, fault.Public(err))
			return
		}
		fault.JSON(w, http.StatusOK, content)
	})
}
