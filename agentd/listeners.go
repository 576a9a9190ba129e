package agentd

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"golang.org/x/net/netutil"

	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/certs"
)

// spareConnections is how many HTTP connections are taken beyond the websockets.
const spareConnections = 4096

func listen(ctx context.Context, setting, address string) (net.Listener, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		if opErr, ok := errors.AsType[*net.OpError](err); ok {
			err = opErr.Err
		}
		return nil, fmt.Errorf("cannot listen on %s (%w); stop what uses that port, or change %s in agentd.toml", address, err, setting)
	}
	return listener, nil
}

// checkExposure refuses to serve in the clear off loopback.
func (c *Config) checkExposure() error {
	for setting, address := range map[string]string{"listen": c.Listen, "admin_listen": c.AdminListen} {
		if address != NoListener && !loopbackAddress(address) && c.TLS.Cert == "" && !c.TLS.BehindProxy {
			return fmt.Errorf("%s = %q is off loopback, so it needs TLS; set tls.cert and tls.key, or tls.behind_proxy, in agentd.toml", setting, address)
		}
	}
	return nil
}

// openListeners binds both listeners, and notes the ports they got in the config.
func (n *Node) openListeners(ctx context.Context) (err error) {
	c := &n.config
	var secure *tls.Config
	if c.TLS.Cert != "" {
		pair, err := certs.Load(c.path(c.TLS.Cert), c.path(c.TLS.Key), c.Logger)
		if err != nil {
			return err
		}
		secure = &tls.Config{MinVersion: tls.VersionTLS13, GetCertificate: pair.Get}
	}
	if n.public == nil && c.Listen != NoListener {
		if n.public, err = listen(ctx, "listen", c.Listen); err != nil {
			return err
		}
	}
	if n.public != nil {
		c.Listen = withPort(c.Listen, n.public.Addr())
		if n.public = netutil.LimitListener(n.public, c.Limits.Websockets+spareConnections); secure != nil {
			public := secure.Clone()
			if c.Gateway.MutualTLS {
				public.ClientAuth = tls.RequestClientCert // The gateway checks it against its pins.
			}
			n.public = tls.NewListener(n.public, public)
		}
	}
	if n.admin, err = listen(ctx, "admin_listen", c.AdminListen); err != nil {
		return err
	}
	c.AdminListen = withPort(c.AdminListen, n.admin.Addr())
	host, port, _ := net.SplitHostPort(c.AdminListen)
	if public, err := url.Parse(c.URL); secure != nil && !access.Loopback(host) && err == nil {
		n.admin, n.adminURL = tls.NewListener(n.admin, secure), "https://"+net.JoinHostPort(cmp.Or(public.Hostname(), host), port)
		return nil
	}
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	n.adminURL = "http://" + net.JoinHostPort(host, port)
	return nil
}

// roots returns the authorities that outgoing TLS trusts, or nil for the system's alone.
func (c *Config) roots() (*x509.CertPool, error) {
	if c.TLS.CA == "" {
		return nil, nil //nolint:nilnil // Nil is how crypto/tls names the system's.
	}
	pem, err := os.ReadFile(c.path(c.TLS.CA))
	if err != nil {
		return nil, fmt.Errorf("tls.ca: %w", err)
	}
	pool, err := x509.SystemCertPool()
	if err != nil {
		pool = x509.NewCertPool()
	}
	if !pool.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("tls.ca: %s holds no PEM certificate", c.path(c.TLS.CA))
	}
	return pool, nil
}

// underPath serves next both under the path of the node's URL and at the root,
// so that a proxy may strip that path or leave it.
func underPath(base string, next http.Handler) http.Handler {
	u, err := url.Parse(base)
	if err != nil || u.Path == "" {
		return next
	}
	stripped := http.StripPrefix(u.Path, next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.URL.Path, u.Path+"/") {
			stripped.ServeHTTP(w, r)
		} else {
			next.ServeHTTP(w, r)
		}
	})
}

// serve runs a listener until ctx ends, and then lets its requests finish.
func (n *Node) serve(ctx context.Context, listener net.Listener, handler http.Handler) error {
	server := &http.Server{
		Handler:           lingering(handler),
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       30 * time.Second,
		WriteTimeout:      time.Minute,
		IdleTimeout:       90 * time.Second,
		MaxHeaderBytes:    32 << 10,
		ErrorLog:          slog.NewLogLogger(n.config.Logger.Handler(), slog.LevelDebug),
		BaseContext:       func(net.Listener) context.Context { return ctx }, // It ends the requests that only wait.
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	// Whatever is cut off after this was not acknowledged, and is sent again.
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	if server.Shutdown(grace) != nil {
		server.Close()
	}
	if err := <-failed; !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}
