// Package gateway stands in front of the organization's A2A agent. It checks each request
// against that agent's own card, and passes it on without any credential that opens this node.
package gateway

import (
	"log/slog"
	"net/http"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sync/singleflight"

	"github.com/peeragent/agentd/agentd/internal/agents/oauth"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/metrics"
	"github.com/peeragent/agentd/internal/a2a"
	"github.com/peeragent/agentd/internal/textfile"
)

// Path is the agent's JSON-RPC address on the public listener.
const Path = oauth.UpstreamPath

const (
	extendedPath = "/agent/authenticatedExtendedCard"
	// uploadTime is how long an admitted caller has to send its body.
	uploadTime = 5 * time.Minute
)

// Config is what a gateway needs.
type Config struct {
	*oauth.Server
	// AdminKeys know the admin API's credentials that are not the server's tokens.
	AdminKeys []access.Authenticator
	// Upstream is the agent's base URL, or nil. UpstreamPath, if set, replaces the path in its card.
	// PushURL takes the notifications that arrive here.
	Upstream, UpstreamPath, PushURL *url.URL
	// Local reaches those, and Guarded the addresses that callers name.
	Local, Guarded   *http.Client
	Log              *slog.Logger
	Metrics          *metrics.Metrics
	MaxBody, MaxCard int
	// RequireAuth lets no anonymous caller in, whatever the card says.
	RequireAuth bool
	// BehindProxy takes a caller's address from X-Forwarded-For.
	BehindProxy bool
	// Origins are the web origins whose pages may call the agent.
	Origins []string
}

// A Gateway serves one agent.
type Gateway struct {
	Config

	cards              sync.Map // version → cached
	fetching           singleflight.Group
	wasOpen            atomic.Bool
	requests           *prometheus.CounterVec
	refusals, troubles *boundedLog
}

// New returns a gateway.
func New(c Config) *Gateway {
	return &Gateway{
		Config: c, refusals: newBoundedLog(c.Log, c.DB.Now), troubles: newBoundedLog(c.Log, c.DB.Now),
		requests: c.Metrics.Counter("agentd_gateway_requests_total", "Requests to the A2A gateway.", "operation", "outcome"),
	}
}

// Publish adds the routes that the operator has configured to mux.
func (g *Gateway) Publish(mux *http.ServeMux) {
	mux.Handle("POST "+sendPath, g.recorded("push_send", g.sendPush))
	if g.PushURL != nil {
		mux.Handle("POST "+receivePath, g.recorded("push_receive", g.receivePush))
	}
	if g.Upstream == nil {
		return
	}
	// Clients that are given the node's URL, or the card's with a slash, post there.
	for path, method := range map[string]string{Path: "POST", Path + "/{$}": "POST", "/{$}": "POST", extendedPath: "GET"} {
		mux.Handle(method+" "+path, crossOrigin(g.Origins, g.recorded(a2a.Unknown.String(), g.call)))
		mux.Handle("OPTIONS "+path, crossOrigin(g.Origins, preflight(method)))
	}
	for _, path := range a2a.CardPaths {
		mux.HandleFunc("GET "+path, g.serveCard)
		mux.Handle("OPTIONS "+path, crossOrigin([]string{"*"}, preflight("GET")))
	}
}

// read returns a request's body. It comes after authentication, so that a stranger's costs no memory.
func (g *Gateway) read(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	control, deadline := http.NewResponseController(w), time.Now().Add(uploadTime)
	_, _ = control.SetReadDeadline(deadline), control.SetWriteDeadline(deadline.Add(time.Minute)) // If not, the listener's own stand.
	body, err := textfile.ReadAll(r.Body, g.MaxBody)
	if err != nil {
		return nil, fault.New(http.StatusRequestEntityTooLarge, "too_large", "the body is %v", err)
	}
	return body, nil
}

// parse reads as much of a call as decides whether it may pass.
func parse(r *http.Request, card *a2a.Card, body []byte) (request a2a.Request, err error) {
	switch {
	case r.Method != http.MethodPost:
		request.Operation = a2a.ExtendedCard
	case card.UsesTACO():
		request, err = a2a.ParseRequest(body)
	default:
		request.Call, err = a2a.ParseCall(body)
	}
	if err != nil {
		return request, fault.Invalid("%v", err)
	}
	return request, nil
}

func (g *Gateway) call(w http.ResponseWriter, r *http.Request, noted *record) error {
	// A caller cannot choose laxer rules by naming another version.
	card, err := g.card(r.Context(), newer)
	if err != nil {
		return err
	}
	passes, unmet := g.authenticate(r, card)
	if passes == nil {
		return unmet
	}
	noted.caller = passes[0].caller.Name
	body, err := g.read(w, r)
	if err != nil {
		return err
	}
	request, err := parse(r, card, body)
	if err != nil {
		return err
	}
	noted.call, noted.operation = request.Call, request.Operation.String()
	admitted, err := g.authorize(r.Context(), card, request, passes, unmet)
	if err != nil {
		return err
	}
	stillAdmitted := func() error {
		_, err := g.meet(r, admitted.requirement)
		return err
	}
	target, err := g.target(card, versionOf(r))
	if err != nil {
		return err
	}
	if r.Method != http.MethodPost {
		target = target.JoinPath("..", extendedPath)
	}
	out := g.outgoing(r, admitted.caller)
	if err := g.withhold(out, admitted); err != nil {
		return err
	}
	// The body may have taken minutes, and a token that has ended since was not withheld.
	if err := stillAdmitted(); err != nil {
		return err
	}
	out.URL.RawQuery = joinQueries(target.RawQuery, out.URL.RawQuery)
	return g.forward(w, out, target, body, func(response *http.Response) error {
		g.hideUpstream(response, card)
		if request.Operation == a2a.ExtendedCard {
			return g.presentExtended(response)
		}
		if isStream(response) {
			response.Body = guard(response.Body, request.Call, stillAdmitted)
		}
		if request.Operation == a2a.Send && card.UsesTACO() {
			return g.watchForTask(response, work{request.Work, request.Projects})
		}
		return nil
	})
}

// target returns where the upstream takes JSON-RPC. Its card gives the path, and never the host.
func (g *Gateway) target(card *a2a.Card, version string) (*url.URL, error) {
	stated, err := card.Endpoint(version)
	if err != nil {
		g.troubles.warn("the upstream's Agent Card has no JSON-RPC interface")
		return nil, errNoJSONRPC
	}
	if g.UpstreamPath != nil {
		stated = g.UpstreamPath
	}
	target := &url.URL{Scheme: g.Upstream.Scheme, Host: g.Upstream.Host, Path: stated.Path, RawPath: stated.RawPath, RawQuery: stated.RawQuery}
	if target.Path == "" {
		target.Path = "/"
	}
	return target, nil
}
