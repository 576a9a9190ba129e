package agentd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/agents/gateway"
	"github.com/peeragent/agentd/agentd/internal/agents/oauth"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/operator/apikeys"
)

const (
	defaultGatewayBody = 32 << 20
	largestGatewayBody = 512 << 20
)

func (c GatewayConfig) validate() error {
	for _, address := range []string{c.Upstream, c.PushURL} {
		u, err := url.Parse(address)
		plain := err == nil && u.Scheme == "http" && u.Host != "" && u.User == nil
		if address != "" && !access.SecureURL(address) && (!plain || !c.AllowHTTP) {
			return errors.New("gateway.upstream and gateway.push_url are https, or http on loopback, with no password; gateway.allow_http allows http on a private network")
		}
	}
	if u, err := url.Parse(c.UpstreamPath); c.UpstreamPath != "" && (err != nil || u.Host != "" || !strings.HasPrefix(c.UpstreamPath, "/")) {
		return errors.New(`gateway.upstream_path is a path, such as "/rpc"`)
	}
	if c.BodyBytes < 0 || c.BodyBytes > largestGatewayBody {
		return fmt.Errorf("gateway.body_bytes must be from 1 to %d", largestGatewayBody)
	}
	for _, origin := range c.origins() {
		if u, err := url.Parse(origin); origin != "*" && (err != nil || u.Host == "" || origin != u.Scheme+"://"+u.Host) {
			return fmt.Errorf(`gateway.cors_origins: %q is not "*", or an origin such as "https://app.example", with no path`, origin)
		}
	}
	return nil
}

func (n *Node) newGateway(server *oauth.Server) *gateway.Gateway {
	c := n.config
	optional := func(address string) (parsed *url.URL) {
		if address != "" {
			parsed, _ = url.Parse(address) // It is validated.
		}
		return parsed
	}
	return gateway.New(gateway.Config{
		Server: server, AdminKeys: []access.Authenticator{access.Operator(n.token), apikeys.Service{DB: n.db}.Authenticate},
		Upstream: optional(c.Gateway.Upstream), UpstreamPath: optional(c.Gateway.UpstreamPath), PushURL: optional(c.Gateway.PushURL),
		Local: n.own, Guarded: n.transport.HTTP(), Log: c.Logger, Metrics: n.metrics,
		MaxBody: cmp.Or(c.Gateway.BodyBytes, defaultGatewayBody), MaxCard: c.Limits.EnvelopeBytes,
		RequireAuth: c.Gateway.RequireAuth, BehindProxy: c.TLS.BehindProxy, Origins: c.Gateway.origins(),
	})
}

// checkGateway asks the running node. An open gateway may be meant, so it is said and is no failure.
func (c *Config) checkGateway(ctx context.Context) (string, error) {
	status, err := c.runningStatus(ctx)
	if err == nil && status.Gateway != api.GatewayGuarded && status.Gateway != api.GatewayOpen {
		err = errors.New(status.Gateway.Explain())
	}
	return status.Gateway.Explain(), err
}

func (c GatewayConfig) origins() []string {
	if c.CORSOrigins == nil {
		return nil
	}
	return *c.CORSOrigins
}
