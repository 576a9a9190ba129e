package agentd

import (
	"context"
	"crypto/tls"
	"net/http"
	"slices"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/identity"
	"github.com/peeragent/agentd/agentd/internal/base/leases"
	"github.com/peeragent/agentd/agentd/internal/base/metrics"
	"github.com/peeragent/agentd/agentd/internal/base/signin"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/base/timers"
	"github.com/peeragent/agentd/agentd/internal/exchange/courier"
	"github.com/peeragent/agentd/agentd/internal/exchange/hold"
	"github.com/peeragent/agentd/agentd/internal/exchange/inbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/messaging"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/sessions"
	"github.com/peeragent/agentd/agentd/internal/exchange/trust"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/agentd/internal/operator/webhooks"
	"github.com/peeragent/agentd/agentd/internal/payments/account"
	"github.com/peeragent/agentd/agentd/internal/payments/budgets"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/consent"
	"github.com/peeragent/agentd/agentd/internal/payments/invitations"
	"github.com/peeragent/agentd/agentd/internal/payments/reconcile"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/agentd/internal/payments/transactions"
	"github.com/peeragent/agentd/agentd/internal/work/capabilities"
	"github.com/peeragent/agentd/agentd/internal/work/directory"
	"github.com/peeragent/agentd/agentd/internal/work/disputes"
	"github.com/peeragent/agentd/agentd/internal/work/workflows"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/didcomm/transport"
	"github.com/peeragent/agentd/protocols/tap"
	"github.com/peeragent/agentd/wallet"
)

// services are the parts of a node, each a package with one job.
type services struct {
	db        *state.DB
	self      *identity.Self
	transport *transport.Client
	hold      *hold.Gate
	// fetch gets what peers publish.
	fetch *http.Client
	// own calls the services that the operator configured, which need no address guard.
	own      *http.Client
	resolver *did.Cache
	codec    *wire.Codec
	timers   timers.Handlers
	leases   *leases.Keeper
	events   *events.Service
	webhooks *webhooks.Service
	metrics  *metrics.Metrics

	trust     *trust.Registry
	inbox     *inbox.Inbox
	sessions  *sessions.Service
	messaging *messaging.Service
	courier   *courier.Courier

	router       *threads.Router
	connections  *connections.Service
	transactions *transactions.Service
	invitations  *invitations.Service
	consent      *consent.Service
	accounts     *account.Service
	reconcile    *reconcile.Service

	capabilities *capabilities.Service
	disputes     *disputes.Service
	directory    *directory.Service
}

func wireServices(ctx context.Context, c Config, db *state.DB, w *wallet.Wallet, m *metrics.Metrics) (*services, error) {
	self, err := identity.Load(ctx, db, w, c.address())
	if err != nil {
		return nil, err
	}
	gate, err := hold.Open(ctx, db, c.Hold)
	if err != nil {
		return nil, err
	}
	s := &services{db: db, self: self, hold: gate, leases: leases.New(db), metrics: m}
	s.timers = timers.Handlers{sessions.TimerExpiry: sessions.Expire}
	if err := s.wireCodec(c, w); err != nil {
		return nil, err
	}
	if err := s.wireSessions(c); err != nil {
		return nil, err
	}
	s.wireTAP(c)
	s.wireWork(c)
	s.wireCourier(c)
	s.events = &events.Service{DB: db, Self: self, Secrets: s.consent}
	s.webhooks = &webhooks.Service{Events: s.events, Wallet: w, Leases: s.leases, HTTP: s.own, Log: c.Logger}
	return s, nil
}

// documentClient returns the client that fetches a did:web's document.
func (s *services) documentClient(ctx context.Context, id string) *http.Client {
	allowed, _ := state.Read(ctx, s.db, func(tx *state.Tx) (bool, error) { // If the store fails, TLS 1.3 holds.
		peer, _ := peers.Find(tx, id)
		return peer.AllowsTLS12(), nil
	})
	if allowed {
		return s.hold.Client(s.transport.WithTLS12().HTTP())
	}
	return s.fetch
}

func (s *services) wireCodec(c Config, w *wallet.Wallet) error {
	roots, err := c.roots()
	if err != nil {
		return err
	}
	proxy, err := c.Network.Outbound()
	if err != nil {
		return err
	}
	s.transport = transport.NewClient(transport.ClientOptions{
		Guard: transport.Guard{Loopback: c.onLoopback(), Ranges: c.Network.AllowRanges},
		Proxy: proxy, Roots: roots, MaxSize: c.Limits.EnvelopeBytes,
	})
	s.fetch = s.hold.Client(s.transport.HTTP())
	s.own = &http.Client{
		Transport: &http.Transport{
			Proxy: proxy.For, TLSClientConfig: &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12},
			MaxIdleConnsPerHost: 32, IdleConnTimeout: time.Minute,
		},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Timeout:       30 * time.Second,
	}
	s.resolver = did.NewCache(did.Options{
		// The guard allows plain HTTP to loopback alone, and only where it allows loopback.
		HTTP: s.fetch, LoopbackHTTP: true, Now: s.db.Now, MaxDID: c.Limits.DIDBytes, MaxDocument: c.Limits.DocumentBytes,
		HTTPFor: s.documentClient,
		Own:     func() *did.Document { return s.self.Get().Document },
		Pinned:  func(ctx context.Context, id string) (*did.Document, error) { return peers.Pinned(ctx, s.db, id) },
	})
	s.db.Listen(peers.TopicDocuments, func(string) { s.resolver.Purge() })
	s.codec = &wire.Codec{
		DB: s.db, Self: s.self, Wallet: w, Resolver: s.resolver, Skew: c.Limits.ClockAhead.Duration,
		MaxSize: c.Limits.EnvelopeBytes,
		Packer: didcomm.NewPacker(didcomm.Config{
			Resolver: s.resolver, Secrets: func() []didcomm.Secret { return s.self.Get().Secrets }, Lenient: true,
			Limits: didcomm.Limits{Size: c.Limits.EnvelopeBytes, Depth: c.Limits.JSONDepth, Layers: c.Limits.EnvelopeLayers, Recipients: c.Limits.Recipients},
		}),
	}
	return nil
}

func (s *services) wireSessions(c Config) error {
	thresholds, err := c.thresholds()
	s.trust = &trust.Registry{
		DB: s.db, Self: s.self, Resolver: s.resolver, Log: c.Logger, HTTP: s.fetch, MaxFetch: c.Limits.DocumentBytes,
		Catalog: capabilities.Catalog{}, Thresholds: thresholds,
		Required: c.Trust.RequiredAttestations, Staleness: c.Trust.Staleness.Duration, BlockFor: min(c.Trust.BlockFor.Duration, trust.LongestBlock),
	}
	if c.Trust.BlockFor.Duration > trust.LongestBlock {
		c.Logger.Warn("trust.block_for is longer than APS section 23.9.3 allows without an adjudication, so blocks last 365d")
	}
	s.inbox = &inbox.Inbox{
		DB: s.db, Trust: s.trust, MaxAge: c.Limits.MessageAge.Duration, Skew: c.Limits.ClockAhead.Duration,
		Strangers: c.Limits.Strangers, ForbidUnencrypted: c.Network.ForbidUnencrypted,
		Invitations: invitations.Book{Self: s.self},
	}
	s.sessions = &sessions.Service{
		Codec: s.codec, Trust: s.trust, Strangers: c.Limits.Strangers, MaxPending: c.Limits.Handshakes, PendingFor: c.Limits.HandshakeAge.Duration,
	}
	s.sessions.Route(s.inbox)
	s.messaging = &messaging.Service{Codec: s.codec, Inbox: s.inbox}
	s.messaging.Route()
	return err
}

func (s *services) wireTAP(c Config) {
	book := invitations.Book{Self: s.self}
	s.router = &threads.Router{
		Inbox: s.inbox, Wallet: s.codec.Wallet, Invitations: book, Disputes: workflows.Disputes{},
		PerPeer: c.Limits.UndecidedPerPeer, Untrusted: c.Limits.UndecidedUntrusted,
	}
	reviewAbove := tap.Money{Amount: c.Transactions.ReviewAbove, Currency: c.Transactions.ReviewCurrency}
	s.connections = &connections.Service{
		DB: s.db, Trust: s.trust, Router: s.router, Endpoint: c.endpoint(),
		ReviewAbove: reviewAbove, Retention: c.Transactions.Retention.Duration,
	}
	s.transactions = &transactions.Service{DB: s.db, Trust: s.trust, Router: s.router, Connections: s.connections, Policy: transactions.Policy{
		RequirePurpose:        c.Transactions.RequirePurpose,
		ReviewAbove:           reviewAbove,
		SettlementAddresses:   c.Transactions.SettlementAddresses,
		AuthorizationLifetime: c.Transactions.AuthorizationLifetime.Duration,
		IdentityRetention:     c.Transactions.IdentityRetention.Duration,
		AmountDigits:          c.Limits.AmountDigits,
	}}
	s.connections.Transactions = s.transactions
	s.accounts = &account.Service{
		Connections: s.connections, Transactions: s.transactions, Wallet: s.codec.Wallet, Log: c.Logger,
		LinkLifetime: c.Consent.Lifetime.Duration, Contact: c.Consent.Contact,
	}
	if c.Consent.OIDC.Issuer != "" {
		s.accounts.SignInPath = consent.SignInPath
	}
	s.consent = &consent.Service{
		Connections: s.connections, Accounts: s.accounts, Wallet: s.codec.Wallet, Log: c.Logger,
		Automatic: c.Consent.Automatic, Lifetime: c.Consent.Lifetime.Duration,
		SignIn: s.signIn(c.Consent.OIDC, s.self.URL+consent.Path+"callback"), PrincipalClaim: c.Consent.OIDC.PrincipalClaim,
	}
	receiver := &connections.Receiver{Service: s.connections, Packer: s.codec.Packer, Consent: s.consent}
	s.invitations = &invitations.Service{
		Codec: s.codec, Book: book, Router: s.router, Connections: receiver, Transactions: s.transactions,
		HTTP: s.fetch, MaxFetch: c.Limits.DocumentBytes, MaxAge: c.Limits.MessageAge.Duration,
	}
	s.reconcile = &reconcile.Service{Codec: s.codec, Router: s.router, Connections: receiver, Transactions: s.transactions}
	s.reconcile.Route()
	s.reconcile.Timers(s.timers)
	s.router.Route(s.connections, s.transactions)
	receiver.Route()
	s.transactions.Route()
	s.connections.Timers(s.timers)
	s.transactions.Timers(s.timers)
	threads.Timers(s.timers)
	budgets.Timers(s.timers)
}

// signIn returns this node as a client of an OpenID Connect provider.
func (s *services) signIn(c OIDCConfig, callback string) *signin.Client {
	return &signin.Client{
		Issuer: c.Issuer, ClientID: c.ClientID, ClientSecret: c.ClientSecret, Scopes: c.Scopes, Callback: callback,
		HTTP: s.own, Wallet: s.codec.Wallet, Now: s.db.Now,
	}
}

func (s *services) wireWork(c Config) {
	s.capabilities = &capabilities.Service{Registry: s.trust, Leases: s.leases, Local: s.own}
	s.disputes = &disputes.Service{Registry: s.trust, Workflows: &workflows.Service{Messaging: s.messaging, Trust: s.trust}, Arbiter: c.Trust.Arbiter}
	s.directory = &directory.Service{Registry: s.trust, Endpoint: c.endpoint()}
	s.timers[disputes.TimerStage] = s.disputes.Stage
	s.capabilities.Route(s.inbox)
	s.disputes.Route(s.inbox)
	s.disputes.Workflows.Route()
}

func (s *services) wireCourier(c Config) {
	senders := messaging.Senders{s.router, s.reconcile, s.capabilities, s.disputes}
	senders.Route(s.inbox)
	s.courier = courier.New(courier.Config{
		Codec: s.codec, Inbox: s.inbox, Sessions: s.sessions, Leases: s.leases, Client: s.transport, Log: c.Logger, Metrics: s.metrics,
		HTTP: slices.Contains(c.Network.Carriers, carrierHTTP), Websockets: slices.Contains(c.Network.Carriers, carrierWebsocket),
		MaxSockets:  c.Limits.Websockets,
		BehindProxy: c.TLS.BehindProxy, StrangersPerMinute: c.Limits.StrangersPerMinute,
		Senders: senders, Hold: s.hold,
	})
}
