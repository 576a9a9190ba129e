// Package mcphttp serves the MCP tools on the admin listener.
//
// It keeps no session, so any replica can answer any request. The tools call the
// admin API in this process, with the bearer token of the request that they serve.
package mcphttp

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"sync"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/internal/mcptools"
)

const (
	path         = "/mcp"
	metadataPath = "/.well-known/oauth-protected-resource" + path
	longestBody  = 64 << 10
)

// An Endpoint is /mcp and its metadata.
type Endpoint struct {
	// URL is where clients reach the admin listener. Proxied is set if that is a proxy's address.
	URL     string
	Proxied bool
	// Issuer is the node's authorization server, or "" if it has no public URL.
	Issuer string
	// API is the admin API, and Guard what checks the token of each of its requests.
	API     http.Handler
	Guard   func(http.Handler) http.Handler
	Version string
	Log     *slog.Logger
}

// Publish adds the endpoint to mux. The tools are built when a caller first asks for them.
func (e Endpoint) Publish(mux *http.ServeMux) {
	tools, api := sync.OnceValue(e.tools), e.Guard(e.API)
	guarded := e.Guard(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		node := client.New("http://in-process", access.Bearer(r))
		node.HTTP = &http.Client{Transport: inProcess{api: api, outer: r, log: e.Log}}
		// When the node stops, the tool stops waiting. The SDK must still write its answer.
		ctx := context.WithValue(context.WithoutCancel(r.Context()), clientKey{}, node)
		tools().ServeHTTP(w, r.WithContext(ctx))
	}))
	mux.HandleFunc(path, func(w http.ResponseWriter, r *http.Request) {
		if !e.allowsOrigin(r.Header.Get("Origin")) {
			fault.Write(w, fault.New(http.StatusForbidden, "forbidden", "a web page of another origin cannot call /mcp"))
			return
		}
		guarded.ServeHTTP(challenger{w, e.challenge(r)}, r)
	})
	mux.Handle("GET "+metadataPath, fault.Publish(e.metadata))
}

type clientKey struct{}

func (e Endpoint) tools() http.Handler {
	server := mcptools.NewServer(e.Version, func(ctx context.Context) (*client.Client, error) {
		if node, ok := ctx.Value(clientKey{}).(*client.Client); ok {
			return node, nil
		}
		return nil, errors.New("the request has no caller")
	})
	return mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server }, &mcp.StreamableHTTPOptions{
		Stateless: true, JSONResponse: true, MaxRequestBodyBytes: longestBody,
		// The SDK refuses a foreign Host on loopback, which is what a proxy on this machine sends.
		DisableLocalhostProtection: e.Proxied,
	})
}

// allowsOrigin stops a page whose name was rebound to this listener. Only browsers send an origin.
// It is compared with the configured URL, since such a page controls Host too.
func (e Endpoint) allowsOrigin(origin string) bool {
	own, err := url.Parse(e.URL)
	return origin == "" || (err == nil && strings.EqualFold(origin, own.Scheme+"://"+own.Host))
}

// metadata is that of RFC 9728. It lists no scopes: a client would ask for
// all of them, and an agent that is bound to one connection would be refused.
func (e Endpoint) metadata(*http.Request) (any, error) {
	return struct {
		Resource string   `json:"resource"`
		Name     string   `json:"resource_name"`
		Servers  []string `json:"authorization_servers,omitempty"`
		Methods  []string `json:"bearer_methods_supported"`
	}{e.URL + path, "agentd", strings.Fields(e.Issuer), []string{"header"}}, nil
}

func (e Endpoint) challenge(r *http.Request) string {
	challenge := fmt.Sprintf("Bearer resource_metadata=%q", e.URL+metadataPath)
	if access.Bearer(r) != "" {
		challenge += `, error="invalid_token"`
	}
	return challenge
}

// A challenger tells a caller that is refused with 401 where to get a token.
type challenger struct {
	http.ResponseWriter
	challenge string
}

func (c challenger) WriteHeader(status int) {
	if status == http.StatusUnauthorized {
		c.Header().Set("WWW-Authenticate", c.challenge)
	}
	c.ResponseWriter.WriteHeader(status)
}

// Unwrap is for [http.ResponseController].
func (c challenger) Unwrap() http.ResponseWriter { return c.ResponseWriter }
