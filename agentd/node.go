// Package agentd is a node: the daemon that one organization runs to deal with
// others over DIDComm. This package holds its settings and its wiring. To work
// a running node use package client, and for tests package agentdtest.
package agentd

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"runtime/debug"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/agentd/internal/agents/gateway"
	"github.com/peeragent/agentd/agentd/internal/base/home"
	"github.com/peeragent/agentd/agentd/internal/base/metrics"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/hold"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/operator/backup"
	"github.com/peeragent/agentd/internal/textfile"
	"github.com/peeragent/agentd/wallet"
)

// version is set by the linker in a release.
var version string

// Version returns the version of this build: the release's, or else one that names its commit.
// It is "devel" if Go recorded neither, as with -buildvcs=false.
func Version() string {
	info, ok := debug.ReadBuildInfo()
	if version != "" || !ok {
		return cmp.Or(version, "devel")
	}
	if info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	for _, setting := range info.Settings {
		if setting.Key == "vcs.revision" {
			return fmt.Sprintf("devel-%.12s", setting.Value)
		}
	}
	return "devel"
}

// A Node is an open node. Call [Node.Run] once, and then [Node.Close].
type Node struct {
	config        Config
	stores        stores
	public, admin net.Listener
	adminURL      string
	token         string
	gateway       *gateway.Gateway // Run sets it.
	*services
}

// Open unlocks the node in config.Home and binds its listeners.
func Open(ctx context.Context, config Config) (*Node, error) {
	config.Now = config.clock()
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	n := &Node{config: config, public: config.Listener}
	if err := n.open(ctx); err != nil {
		return nil, errors.Join(advise(err), n.Close())
	}
	return n, nil
}

func (n *Node) open(ctx context.Context) error {
	if err := cmp.Or(n.config.validate(), n.config.checkExposure()); err != nil {
		return err
	}
	secret, err := n.config.secret()
	if err != nil {
		return err
	}
	// The stores come before the ports, so a second run is told the real cause.
	opened, err := openStores(ctx, n.config, false)
	if err != nil {
		return err
	}
	n.stores = opened
	if err := backup.RemoveSpooled(n.config.Home); err != nil {
		n.config.Logger.Warn("cannot remove an unfinished backup", "error", err)
	}
	w, err := wallet.Open(ctx, n.stores.wallet, secret)
	if err != nil {
		return err
	}
	counts := metrics.New()
	db := state.New(n.stores.state, w, n.config.Now, counts)
	if err := db.Migrate(ctx, n.config.Logger, func(format int) error { return n.keepCopy(ctx, w, format) }); err != nil {
		return err
	}
	token, err := textfile.Read(n.config.path(home.Token), 4096)
	if n.token = strings.TrimSpace(string(token)); errors.Is(err, fs.ErrNotExist) {
		n.token = rand.Text() + rand.Text() // Deleting the file is how the token is changed.
		err = home.Write(n.config.path(home.Token), []byte(n.token+"\n"))
	}
	if err != nil {
		return err
	}
	if err := n.openListeners(ctx); err != nil {
		return err
	}
	if n.services, err = wireServices(ctx, n.config, db, w, counts); err != nil {
		return err
	}
	if err := (outbox.Service{DB: db}).ReviveFacts(ctx); err != nil {
		return err
	}
	if err := n.sessions.AnnounceAddress(ctx); err != nil {
		return err
	}
	if err := n.reconcile.AfterRestore(ctx); err != nil {
		return err
	}
	return home.Write(n.config.path(home.AdminURL), []byte(n.adminURL+"\n"))
}

// Status describes the node.
func (n *Node) Status() api.Status {
	return api.Status{
		Name: n.config.Name, DID: n.self.DID(), URL: n.self.URL, AdminURL: n.adminURL, Version: Version(),
		Endpoint: cmp.Or(n.config.endpoint(), n.self.Endpoints[0]), Held: n.hold.Held(),
	}
}

// Client returns a client of the node's admin API, with every right.
func (n *Node) Client() *client.Client { return client.New(n.adminURL, n.token) }

// Run serves until ctx ends, and returns nil after a clean stop.
func (n *Node) Run(ctx context.Context) error {
	adminHandler, publicHandler := n.handlers()
	log := n.config.Logger
	log.Info("node started", "did", n.self.DID(), "url", n.self.URL, "admin", n.adminURL, "version", Version())
	defer log.Info("node stopped")
	if n.hold.Held() {
		log.Warn(hold.ErrHeld.Error())
	}
	if n.config.Started != nil {
		n.config.Started()
	}

	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return n.serve(ctx, n.admin, adminHandler) })
	if n.public != nil {
		group.Go(func() error { return n.serve(ctx, n.public, underPath(n.self.URL, publicHandler)) })
	}
	group.Go(func() error {
		n.gateway.State(ctx) // Reading the upstream's card logs a gateway that is open.
		return nil
	})
	for _, work := range n.background() {
		group.Go(func() error {
			work(ctx)
			return nil
		})
	}
	return group.Wait()
}

// Tick does now all the timed work that is due: expiries, erasures, sweeps and
// retries. A running node does that by itself as real time passes, so Tick is for
// callers that move [Config.Now].
func (n *Node) Tick(ctx context.Context) error {
	defer n.db.Nudge()
	var errs []error
	for _, chore := range n.chores() {
		errs = append(errs, chore.do(ctx))
	}
	return errors.Join(errs...)
}

// Close releases the node's files and ports. Call it after Run has returned.
func (n *Node) Close() error {
	for _, listener := range []net.Listener{n.public, n.admin} {
		if listener != nil {
			listener.Close()
		}
	}
	if n.services != nil {
		os.Remove(n.config.path(home.AdminURL))
		n.transport.Close()
		n.own.CloseIdleConnections()
	}
	if n.stores.state == nil {
		return nil
	}
	return n.stores.close()
}
