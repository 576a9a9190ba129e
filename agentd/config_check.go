package agentd

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/identity"
	"github.com/peeragent/agentd/agentd/internal/base/pages"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/core"
	"github.com/peeragent/agentd/protocols/tap"
)

const (
	carrierHTTP      = "http"
	carrierWebsocket = "websocket"
	didcommPath      = "/didcomm"
)

// validate checks the settings that need no file and no socket.
func (c *Config) validate() error {
	unknownCarrier := func(name string) bool { return name != carrierHTTP && name != carrierWebsocket }
	switch {
	case strings.TrimSpace(c.Name) == "" || len(c.Name) > 256:
		return errors.New("name must be set, in up to 256 bytes")
	case len(c.Network.Carriers) == 0 || slices.ContainsFunc(c.Network.Carriers, unknownCarrier):
		return errors.New(`network.carriers must list "websocket", "http" or both`)
	case (c.TLS.Cert == "") != (c.TLS.Key == ""):
		return errors.New("tls.cert and tls.key go together")
	case (c.Transactions.ReviewAbove == "") != (c.Transactions.ReviewCurrency == ""):
		return errors.New("transactions.review_above and transactions.review_currency go together")
	case c.Trust.Staleness.Duration < time.Minute || c.Trust.BlockFor.Duration <= 0:
		return errors.New("trust.staleness must be at least a minute, and trust.block_for above zero")
	case c.Trust.Arbiter != "" && did.Validate(c.Trust.Arbiter) != nil:
		return errors.New("trust.arbiter must be a DID")
	case c.ConsoleURL != "" && (!access.SecureURL(c.ConsoleURL) || strings.Count(strings.TrimSuffix(c.ConsoleURL, "/"), "/") != 2):
		return errors.New("console_url must be like https://console.example.com, with no path")
	case c.Transactions.IdentityRetention.Duration < time.Hour:
		return errors.New("transactions.identity_retention must be at least an hour")
	case c.Consent.Lifetime.Duration < time.Minute:
		return errors.New("consent.lifetime must be at least a minute")
	case c.Consent.Contact != "" && pages.Contact(c.Consent.Contact).Text() == "":
		return errors.New("consent.contact must be an https, mailto or tel URL, such as mailto:help@example.com")
	case c.Consent.OIDC.Issuer != "" && (c.Consent.OIDC.ClientID == "" || !access.SecureURL(c.Consent.OIDC.Issuer)):
		return errors.New("consent.oidc needs an https issuer and a client_id")
	}
	_, errThresholds := c.thresholds()
	_, errProxy := c.Network.Outbound()
	return cmp.Or(c.validateAddresses(), c.validateValues(), c.validateFrontDoor(), c.Console.OIDC.validate(), errThresholds, errProxy, c.Limits.validate())
}

// validateValues checks the typed strings, which a TOML reader sets as they are.
func (c *Config) validateValues() (err error) {
	t := c.Transactions
	if t.ReviewAbove != "" {
		err = cmp.Or(new(tap.Amount).UnmarshalText([]byte(t.ReviewAbove)), new(tap.Currency).UnmarshalText([]byte(t.ReviewCurrency)))
	}
	for _, address := range t.SettlementAddresses {
		err = cmp.Or(err, new(tap.Address).UnmarshalText([]byte(address)))
	}
	if err != nil {
		return fmt.Errorf("transactions: %w", err)
	}
	return nil
}

func (c *Config) validateAddresses() error {
	for name, address := range map[string]string{"listen": c.Listen, "admin_listen": c.AdminListen} {
		_, port, err := net.SplitHostPort(address)
		if _, errPort := strconv.ParseUint(port, 10, 16); (err != nil || errPort != nil) && (name != "listen" || address != NoListener) {
			return fmt.Errorf("%s must be HOST:PORT, such as 127.0.0.1:8470, not %q", name, address)
		}
	}
	if c.URL == "" {
		if c.Listen != NoListener && !loopbackAddress(c.Listen) {
			return errors.New("a node that listens off loopback needs its public address: set url (--url https://…)")
		}
		return nil
	}
	u, err := url.Parse(c.URL)
	switch {
	case c.Listen == NoListener:
		return errors.New(`a node with listen = "none" has no url`)
	case err != nil || u.Host == "" || u.User != nil || u.RawQuery != "" || u.Fragment != "" || (u.Scheme != "http" && u.Scheme != "https") || len(c.URL) > 400:
		return fmt.Errorf("url must be like https://agent.example.com, not %q", c.URL)
	case u.Scheme == "http" && !access.Loopback(u.Hostname()):
		return fmt.Errorf("url %s is off loopback, so it must be https", c.URL)
	}
	return nil
}

func (c *Config) thresholds() (aps.Thresholds, error) {
	thresholds := aps.Thresholds{}
	for class, t := range c.Trust.Thresholds {
		least := aps.Thresholds(nil).Of(class).Tier
		if t.Tier != nil && *t.Tier < least {
			return nil, fmt.Errorf("trust.thresholds.%s: APS forbids a threshold below tier %d", class, least)
		}
		thresholds[class] = aps.Standing{Tier: *cmp.Or(t.Tier, &least), Reputation: t.Reputation, Attestations: t.Attestations}
	}
	if err := thresholds.Validate(); err != nil {
		return nil, fmt.Errorf("trust.thresholds: %w", err)
	}
	return thresholds, nil
}

func (l Limits) validate() error {
	const large = 1 << 30
	for _, limit := range []struct {
		name             string
		value, low, high int
	}{
		{"envelope_bytes", l.EnvelopeBytes, 1 << 10, 64 << 20},
		{"json_depth", l.JSONDepth, 8, strictjson.DefaultDepth},
		{"envelope_layers", l.EnvelopeLayers, 2, 16},
		{"recipients", l.Recipients, 1, 1024},
		{"document_bytes", l.DocumentBytes, 1 << 10, 16 << 20},
		{"did_bytes", l.DIDBytes, 64, did.MaxLength},
		{"amount_digits", l.AmountDigits, 1, tap.MaxDigits},
		{"undecided_per_peer", l.UndecidedPerPeer, 1, large},
		{"undecided_untrusted", l.UndecidedUntrusted, 1, large},
		{"handshakes", l.Handshakes, 1, large},
		{"strangers", l.Strangers, 1, large},
		{"strangers_per_minute", l.StrangersPerMinute, 1, large},
		{"websockets", l.Websockets, 1, large},
	} {
		if limit.value < limit.low || limit.value > limit.high {
			return fmt.Errorf("limits.%s must be from %d to %d", limit.name, limit.low, limit.high)
		}
	}
	if min(l.MessageAge.Duration, l.ClockAhead.Duration, l.HandshakeAge.Duration) < time.Second {
		return errors.New("limits.message_age, clock_ahead and handshake_age must be at least a second")
	}
	return nil
}

func loopbackAddress(hostPort string) bool {
	host, _, _ := net.SplitHostPort(hostPort)
	return access.Loopback(host)
}

// onLoopback reports whether the node's own address is on this machine, in
// which case its peers' may be too. A node with no listener has no address, and
// is given loopback only by network.allow_ranges.
func (c *Config) onLoopback() bool {
	u, err := url.Parse(c.address().URL)
	return err == nil && access.Loopback(u.Hostname())
}

// address returns where the node says it is reached.
func (c *Config) address() identity.Address {
	if c.Listen == NoListener {
		return identity.Address{Name: c.Name, Endpoints: []string{core.QueueEndpoint}}
	}
	scheme := "http://"
	if c.TLS.Cert != "" {
		scheme = "https://"
	}
	a := identity.Address{Name: c.Name, URL: strings.TrimSuffix(cmp.Or(c.URL, scheme+c.Listen), "/")}
	for _, carrier := range slices.Compact(slices.Clone(c.Network.Carriers)) {
		endpoint := a.URL + didcommPath
		if carrier == carrierWebsocket {
			endpoint = "ws" + strings.TrimPrefix(endpoint, "http")
		}
		a.Endpoints = append(a.Endpoints, endpoint)
	}
	return a
}

// endpoint is the one DIDComm address to give where only one fits: HTTP if the
// node has it, since every peer speaks that.
func (c *Config) endpoint() string {
	a := c.address()
	switch {
	case a.URL == "":
		return ""
	case slices.Contains(c.Network.Carriers, carrierHTTP):
		return a.URL + didcommPath
	}
	return a.Endpoints[0]
}

// path returns the place of a file that a setting names.
func (c *Config) path(name string) string {
	if filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(c.Home, name)
}
