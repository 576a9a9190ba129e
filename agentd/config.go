package agentd

import (
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/didcomm/transport"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// NoListener as [Config.Listen] makes a node that others cannot dial, such as
// one behind NAT. It keeps a way open to each of its peers instead.
const NoListener = "none"

// Config is a node's settings. Start from [DefaultConfig] or [LoadConfig].
// The fields with a TOML name are the keys of agentd.toml.
type Config struct {
	// Home is the folder of the node's files.
	Home string `toml:"-"`
	// Passphrase locks the wallet. With none, a key file in Home does.
	Passphrase string `toml:"-"`
	// Now is the node's clock. It may jump, but it must run. The default is [time.Now].
	Now func() time.Time `toml:"-"`
	// Started, if set, is called once by [Node.Run], just before the node begins to serve.
	Started func() `toml:"-"`
	// Logger takes the node's log. The default discards it.
	Logger *slog.Logger `toml:"-"`
	// Listener, if set, is the public listener, already open. The node closes it.
	Listener net.Listener `toml:"-"`
	// Hold puts the node on hold as it opens: it exchanges nothing with any peer until it is
	// resumed through the admin API. The hold outlasts a restart, and binds every replica.
	Hold bool `toml:"-"`

	Name        string `toml:"name"`
	Listen      string `toml:"listen"`
	AdminListen string `toml:"admin_listen"`
	// URL is the base at which others reach the public listener.
	URL string `toml:"url"`
	// Store is the postgres:// URL of the database that replicas share. With none, the node is in files in Home.
	Store string `toml:"store"`
	// ConsoleURL is where browsers reach the admin listener, if that is through a proxy.
	ConsoleURL string `toml:"console_url"`

	Log          LogConfig          `toml:"log"`
	TLS          TLSConfig          `toml:"tls"`
	Network      NetworkConfig      `toml:"network"`
	Trust        TrustConfig        `toml:"trust"`
	Transactions TransactionsConfig `toml:"transactions"`
	Consent      ConsentConfig      `toml:"consent"`
	Console      ConsoleConfig      `toml:"console"`
	OAuth        OAuthConfig        `toml:"oauth"`
	Gateway      GatewayConfig      `toml:"gateway"`
	Limits       Limits             `toml:"limits"`
}

// LogConfig is how the command line logs.
type LogConfig struct {
	Level slog.Level `toml:"level"`
	JSON  bool       `toml:"json"`
}

// TLSConfig secures the listeners. Paths are relative to the home.
type TLSConfig struct {
	Cert string `toml:"cert"`
	Key  string `toml:"key"`
	// BehindProxy declares that a proxy in front ends TLS.
	BehindProxy bool `toml:"behind_proxy"`
	// CA is a file of further authorities to trust in outgoing connections.
	CA string `toml:"ca"`
}

// NetworkConfig is how the node reaches peers, and they it.
type NetworkConfig struct {
	// Carriers are "websocket" and "http", the preferred one first.
	Carriers []string `toml:"carriers"`
	// AllowRanges are private addresses that peers' URLs may reach.
	AllowRanges []netip.Prefix `toml:"allow_ranges"`
	// ForbidUnencrypted refuses the "signed" dialect.
	ForbidUnencrypted bool `toml:"forbid_unencrypted"`
	// Proxy is the URL of an HTTP proxy for outgoing connections. It may hold a password.
	Proxy string `toml:"proxy"`
	// NoProxy lists the hosts, domains and ranges that are reached directly.
	NoProxy []string `toml:"no_proxy"`
	// ProxyResolves gives the proxy host names, in place of the addresses that were checked.
	ProxyResolves bool `toml:"proxy_resolves"`
}

// Outbound returns the proxy that these settings describe, or nil for none.
func (n NetworkConfig) Outbound() (*transport.Proxy, error) {
	proxy, err := transport.NewProxy(transport.ProxyOptions{URL: n.Proxy, Except: n.NoProxy, Resolves: n.ProxyResolves})
	if err != nil {
		return nil, fmt.Errorf("network.proxy: %w", err)
	}
	return proxy, nil
}

// TrustConfig is how peers are assessed.
type TrustConfig struct {
	// Thresholds raise those of APS. They cannot lower them.
	Thresholds map[aps.Class]Threshold `toml:"thresholds"`
	// RequiredAttestations are those without which a handshake is refused.
	RequiredAttestations []string `toml:"required_attestations"`
	// Staleness is how old an issuer's revocation list may be.
	Staleness api.Duration `toml:"staleness"`
	// BlockFor is how long a blacklist entry lasts.
	BlockFor api.Duration `toml:"block_for"`
	// Arbiter is the DID that disputes are escalated to, and whose outcomes bind this node.
	Arbiter string `toml:"arbiter"`
}

// A Threshold is what a class asks of a peer. What is absent is the standard's.
type Threshold struct {
	Tier         *aps.Tier `toml:"tier"`
	Reputation   *float64  `toml:"reputation"`
	Attestations []string  `toml:"attestations"`
}

// TransactionsConfig is how transactions are decided, on every connection.
type TransactionsConfig struct {
	RequirePurpose bool `toml:"require_purpose"`
	// ReviewAbove, in ReviewCurrency, makes a transaction worth more wait for a person.
	ReviewAbove    tap.Amount   `toml:"review_above"`
	ReviewCurrency tap.Currency `toml:"review_currency"`
	// SettlementAddresses are offered in Authorize, each for its own chain.
	SettlementAddresses []tap.Address `toml:"settlement_addresses"`
	// AuthorizationLifetime, if set, is how long an authorization stands unsettled.
	AuthorizationLifetime api.Duration `toml:"authorization_lifetime"`
	// Retention is how long personal details outlive their connection.
	Retention api.Duration `toml:"retention"`
	// IdentityRetention is how long a transaction keeps identity data after it last took any.
	IdentityRetention api.Duration `toml:"identity_retention"`
}

// fiveYears has room for two leap days.
const fiveYears = (5*365 + 2) * 24 * time.Hour

// ConsentConfig is how customers decide connections on the consent page.
type ConsentConfig struct {
	// Automatic answers every Connect with a consent page.
	Automatic bool `toml:"automatic"`
	// Lifetime is how long a page and its code last.
	Lifetime api.Duration `toml:"lifetime"`
	OIDC     OIDCConfig   `toml:"oidc"`
	// Contact is where customers reach the operator: an https, mailto or tel URL.
	Contact string `toml:"contact"`
}

// OIDCConfig lets a customer sign in with the operator's OpenID Connect provider.
type OIDCConfig struct {
	Issuer       string `toml:"issuer"`
	ClientID     string `toml:"client_id"`
	ClientSecret string `toml:"client_secret"`
	// PrincipalClaim is the claim that must equal the connection's principal.
	PrincipalClaim string `toml:"principal_claim"`
	// Scopes are asked for besides "openid".
	Scopes []string `toml:"scopes"`
}

// Limits bound what others can make the node do.
type Limits struct {
	EnvelopeBytes      int          `toml:"envelope_bytes"`
	JSONDepth          int          `toml:"json_depth"`
	EnvelopeLayers     int          `toml:"envelope_layers"`
	Recipients         int          `toml:"recipients"`
	DocumentBytes      int          `toml:"document_bytes"`
	DIDBytes           int          `toml:"did_bytes"`
	AmountDigits       int          `toml:"amount_digits"`
	MessageAge         api.Duration `toml:"message_age"`
	ClockAhead         api.Duration `toml:"clock_ahead"`
	UndecidedPerPeer   int          `toml:"undecided_per_peer"`
	UndecidedUntrusted int          `toml:"undecided_untrusted"`
	Handshakes         int          `toml:"handshakes"`
	HandshakeAge       api.Duration `toml:"handshake_age"`
	Strangers          int          `toml:"strangers"`
	StrangersPerMinute int          `toml:"strangers_per_minute"`
	Websockets         int          `toml:"websockets"`
}

const day = 24 * time.Hour

func duration(d time.Duration) api.Duration { return api.Duration{Duration: d} }

// DefaultConfig returns the settings of a node in home that has set none.
func DefaultConfig(home string) Config {
	return Config{
		Home: home, Listen: "127.0.0.1:8470", AdminListen: "127.0.0.1:8471",
		Network:      NetworkConfig{Carriers: []string{carrierWebsocket, carrierHTTP}},
		Trust:        TrustConfig{Staleness: duration(day), BlockFor: duration(30 * day)},
		Transactions: TransactionsConfig{Retention: duration(90 * day), IdentityRetention: duration(fiveYears)},
		Consent:      ConsentConfig{Lifetime: duration(time.Hour), OIDC: OIDCConfig{PrincipalClaim: "sub"}},
		Console:      ConsoleConfig{OIDC: StaffOIDCConfig{RolesClaim: "groups", NameClaim: "email"}},
		OAuth:        OAuthConfig{TokenLifetime: duration(15 * time.Minute), Delegation: true},
		Gateway:      GatewayConfig{BodyBytes: defaultGatewayBody},
		Limits: Limits{
			EnvelopeBytes: 1 << 20, JSONDepth: strictjson.DefaultDepth, EnvelopeLayers: 4, Recipients: 32,
			DocumentBytes: 256 << 10, DIDBytes: did.MaxLength, AmountDigits: tap.MaxDigits,
			MessageAge: duration(7 * day), ClockAhead: duration(5 * time.Minute),
			UndecidedPerPeer: 100, UndecidedUntrusted: 10_000, Handshakes: 10_000, HandshakeAge: duration(time.Minute),
			Strangers: 10_000, StrangersPerMinute: 1200, Websockets: 4096,
		},
	}
}
