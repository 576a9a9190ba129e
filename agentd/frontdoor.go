package agentd

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/agents/cards"
	"github.com/peeragent/agentd/agentd/internal/agents/delegation"
	"github.com/peeragent/agentd/agentd/internal/agents/oauth"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/internal/taco"
)

// OAuthConfig is how the node issues and accepts tokens.
type OAuthConfig struct {
	TokenLifetime api.Duration `toml:"token_lifetime"`
	// Exchanges declares for which TACO trade, task and CSI scopes one may be exchanged.
	Exchanges map[string][]string `toml:"exchanges"`
	Issuers   []IssuerConfig      `toml:"issuers"`
	// Delegation is A2A_ENABLED, and PublicVerify A2A_PUBLIC_VERIFY.
	Delegation   bool `toml:"delegation"`
	PublicVerify bool `toml:"public_verify"`
}

// IssuerConfig trusts an outside authorization server, found by OpenID Connect discovery.
type IssuerConfig struct {
	URL string `toml:"url"`
	// Audience is the "aud" that stands for this node there, if that is not the node's URL.
	Audience string `toml:"audience"`
	// API lets its tokens call the admin API.
	API bool `toml:"api"`
	// Push trusts it to sign push notifications, in place of tokens.
	Push bool `toml:"push"`
}

// GatewayConfig puts the node in front of the organization's A2A agent.
type GatewayConfig struct {
	// Upstream is the URL under which that agent serves its card.
	Upstream string `toml:"upstream"`
	// PushURL is where verified push notifications are passed to.
	PushURL string `toml:"push_url"`
	// MutualTLS has the public listener ask for a client certificate.
	MutualTLS bool `toml:"mutual_tls"`
	// RequireAuth asks callers for a token even if the agent's card lets anyone in.
	RequireAuth bool `toml:"require_auth"`
	// UpstreamPath is where the agent takes JSON-RPC, if that is not the path in its card.
	UpstreamPath string `toml:"upstream_path"`
	// AllowHTTP lets Upstream and PushURL be plain http off loopback, as on a private network.
	AllowHTTP bool `toml:"allow_http"`
	// BodyBytes is the largest call or notification. Zero means 32 MiB.
	BodyBytes int `toml:"body_bytes"`
	// CORSOrigins are the web origins whose pages may call the agent. It is
	// a pointer so that two settings can be compared with ==.
	CORSOrigins *[]string `toml:"cors_origins"`
}

func (c *Config) validateFrontDoor() error {
	if err := c.Gateway.validate(); err != nil {
		return err
	}
	var addresses []string
	for _, issuer := range c.OAuth.Issuers {
		addresses = append(addresses, cmp.Or(issuer.URL, "an issuer with no url"))
	}
	for _, address := range addresses {
		if address != "" && !access.SecureURL(address) {
			return errors.New("each url of oauth.issuers is https, or http on loopback, with no password")
		}
	}
	for from, to := range c.OAuth.Exchanges {
		for _, text := range append([]string{from}, to...) {
			if scope, _ := taco.Parse(text); !scope.NamesWork() {
				return fmt.Errorf("oauth.exchanges: %q is not a TACO trade, task or CSI scope, and no other can be exchanged", text)
			}
		}
	}
	if lifetime := c.OAuth.TokenLifetime.Duration; lifetime < time.Minute || lifetime > day {
		return errors.New("oauth.token_lifetime must be from a minute to a day")
	}
	if c.Gateway.MutualTLS && (c.TLS.Cert == "" || c.TLS.BehindProxy) {
		return errors.New("gateway.mutual_tls needs the node to end TLS itself, with tls.cert and tls.key")
	}
	return nil
}

// frontDoor adds OAuth, delegation, the card registry and the A2A gateway to
// the public listener's routes. None of them is on the way of a DIDComm message.
func (n *Node) frontDoor(public *http.ServeMux) (*oauth.Server, *delegation.Service) {
	c := n.config
	server := &oauth.Server{DB: n.db, Wallet: n.codec.Wallet, URL: n.self.URL, Lifetime: c.OAuth.TokenLifetime.Duration, Exchanges: c.OAuth.Exchanges}
	server.AdminAudiences = []string{n.consoleURL(), n.consoleURL() + "/mcp", n.adminURL, n.adminURL + "/mcp"}
	for _, i := range c.OAuth.Issuers {
		server.Issuers = append(server.Issuers, &oauth.Issuer{URL: i.URL, Audience: i.Audience, API: i.API, Push: i.Push, HTTP: n.own})
	}
	server.Publish(public)
	service := delegation.New(server, n.metrics, c.Name) // The operator reaches it even while delegation is off.
	if c.OAuth.Delegation {
		service.PublicVerify = c.OAuth.PublicVerify
		server.Delegations = service
		service.Publish(public)
	}
	cards.Registry{Server: server, Trust: n.trust}.Publish(public)
	n.gateway = n.newGateway(server)
	n.gateway.Publish(public)
	return server, service
}
