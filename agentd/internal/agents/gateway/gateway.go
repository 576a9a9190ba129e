// Package gateway stands in front of the organization's A2A agent. It checks
// each request against that agent's own card, and passes it on as it came.
package gateway

import (
	"bytes"
	"cmp"
	"io"
	"log/slog"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/peeragent/agentd/agentd/internal/agents/oauth"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/internal/a2a"
	"github.com/peeragent/agentd/internal/textfile"
)

// Path is the agent's JSON-RPC address on the public listener.
const Path = "/a2a"

const extendedPath = "/agent/authenticatedExtendedCard"

// A Gateway serves one agent.
type Gateway struct {
	*oauth.Server
	// Upstream is the agent's base URL, or nil. PushURL takes the notifications that arrive here.
	Upstream, PushURL *url.URL
	// Local reaches those two, and Guarded the addresses that callers name.
	Local, Guarded *http.Client
	Log            *slog.Logger
	MaxBody        int

	cards    sync.Map // version → cached
	fetching singleflight.Group
}

// Publish adds the routes that the operator has configured to mux.
func (g *Gateway) Publish(mux *http.ServeMux) {
	handle := func(pattern string, serve func(http.ResponseWriter, *http.Request, []byte) error) {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			body, err := textfile.ReadAll(r.Body, g.MaxBody)
			if err != nil {
				err = fault.New(http.StatusRequestEntityTooLarge, "too_large", "the body is %v", err)
			} else {
				err = serve(w, r, body)
			}
			if err != nil {
				oauth.Refuse(w, r, err)
			}
		})
	}
	handle("POST "+sendPath, g.sendPush)
	if g.PushURL != nil {
		handle("POST "+receivePath, g.receivePush)
	}
	if g.Upstream != nil {
		handle("POST "+Path, g.call)
		handle("GET "+extendedPath, g.call)
		for _, path := range a2a.CardPaths {
			mux.HandleFunc("GET "+path, g.serveCard)
		}
	}
}

func (g *Gateway) call(w http.ResponseWriter, r *http.Request, body []byte) error {
	// A caller cannot choose laxer rules by naming another version.
	card, err := g.card(r.Context(), newer)
	if err != nil {
		return err
	}
	request, malformed := a2a.Request{Operation: a2a.ExtendedCard}, error(nil)
	if r.Method == http.MethodPost {
		request, malformed = a2a.ParseRequest(body)
	}
	if err := g.authorize(r, card, request, malformed); err != nil {
		return err
	}
	target, err := g.target(card, versionOf(r))
	if err != nil {
		return err
	}
	if r.Method != http.MethodPost {
		target = target.JoinPath("..", extendedPath)
	}
	g.forward(w, r, target, body, func(response *http.Response) error {
		if request.Operation == a2a.ExtendedCard {
			return g.presentExtended(response)
		} else if request.Operation == a2a.Send && card.UsesTACO() {
			return g.watchForTask(response, request.Work)
		}
		return nil
	})
	return nil
}

// target returns where the upstream takes JSON-RPC. Its card gives the path, and never the host.
func (g *Gateway) target(card *a2a.Card, version string) (*url.URL, error) {
	var target *url.URL
	for _, i := range card.Interfaces {
		if stated, err := url.Parse(i.URL); err == nil && i.IsJSONRPC() && (target == nil || strings.HasPrefix(i.Version, version)) {
			target = &url.URL{Scheme: g.Upstream.Scheme, Host: g.Upstream.Host, Path: cmp.Or(stated.Path, "/")}
		}
	}
	if target == nil {
		g.Log.Warn("the upstream's Agent Card has no JSON-RPC interface")
		return nil, errUpstream
	}
	return target, nil
}

// forward passes a request on with its own credentials and no others, and streams the answer back.
func (g *Gateway) forward(w http.ResponseWriter, r *http.Request, target *url.URL, body []byte, inspect func(*http.Response) error) {
	control := http.NewResponseController(w)
	_, _ = control.SetReadDeadline(time.Time{}), control.SetWriteDeadline(time.Time{}) // A task may stream for hours.
	(&httputil.ReverseProxy{
		Transport: g.Local.Transport, FlushInterval: -1, ModifyResponse: inspect, ErrorLog: slog.NewLogLogger(g.Log.Handler(), slog.LevelDebug),
		Rewrite: func(p *httputil.ProxyRequest) {
			address := *target
			address.RawQuery = cmp.Or(target.RawQuery, p.Out.URL.RawQuery)
			p.Out.URL, p.Out.Host = &address, ""
			p.Out.Body, p.Out.ContentLength, p.Out.TransferEncoding = io.NopCloser(bytes.NewReader(body)), int64(len(body)), nil
			p.SetXForwarded()
			// What follows an upgrade could not be checked, nor a compressed answer read.
			for _, name := range []string{"Upgrade", "Connection", "Accept-Encoding"} {
				p.Out.Header.Del(name)
			}
		},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, err error) {
			g.Log.Warn("cannot pass a request to the upstream", "error", err)
			fault.Write(w, fault.Of(errUpstream))
		},
	}).ServeHTTP(w, r)
}
