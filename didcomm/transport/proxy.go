package transport

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"golang.org/x/net/http/httpproxy"
)

const (
	tunnelTimeout   = 10 * time.Second
	maxTunnelHeader = 32 << 10
)

// ProxyOptions configure a [Proxy].
type ProxyOptions struct {
	// URL is like http://user:password@proxy.example.com:3128. The scheme may be https, or left out.
	URL string
	// Except lists the hosts, domains and ranges that are reached directly, as NO_PROXY does.
	Except []string
	// Resolves gives the proxy a target's name, in place of the address that the guard checked.
	// The guard then checks every address that the name has here, if it has any.
	Resolves bool
}

// A Proxy is an HTTP proxy that outgoing connections are tunnelled through, with CONNECT.
// A nil Proxy tunnels nothing.
type Proxy struct {
	url      *url.URL
	choose   func(*url.URL) (*url.URL, error)
	resolves bool
}

// NewProxy returns a proxy, or nil if the options have no URL. No error quotes
// the URL, which may hold a password.
func NewProxy(options ProxyOptions) (*Proxy, error) {
	text := strings.TrimSpace(options.URL)
	if text == "" {
		return nil, nil //nolint:nilnil // A nil Proxy tunnels nothing.
	}
	if !strings.Contains(text, "://") {
		text = "http://" + text
	}
	u, err := url.Parse(text)
	if err != nil || u.Hostname() == "" || strings.Trim(u.Path, "/") != "" || u.RawQuery != "" || u.Fragment != "" {
		return nil, errors.New("it must be like http://proxy.example.com:3128, with any user and password percent-encoded")
	}
	defaultPort, known := map[string]string{"http": "80", "https": "443"}[u.Scheme]
	if !known {
		return nil, errors.New("it must be an http or https proxy")
	}
	u.Host = net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), defaultPort))
	rules := httpproxy.Config{HTTPSProxy: u.Host, NoProxy: strings.Join(options.Except, ",")}
	return &Proxy{url: u, choose: rules.ProxyFunc(), resolves: options.Resolves}, nil
}

// For returns the proxy's URL if a request should go through it. It suits
// [http.Transport.Proxy], for URLs that need no guard.
func (p *Proxy) For(r *http.Request) (*url.URL, error) {
	if !p.listed(r.URL.Host) {
		return nil, nil //nolint:nilnil // Nil is how net/http names no proxy.
	}
	return p.url, nil
}

// listed reports whether a host is neither loopback nor an exception.
func (p *Proxy) listed(hostPort string) bool {
	if p == nil {
		return false
	}
	chosen, _ := p.choose(&url.URL{Scheme: "https", Host: hostPort}) // It fails only under CGI.
	return chosen != nil
}

// carries reports whether the connection to one address of a target goes through the proxy.
// Loopback does only if the proxy is on this machine, for elsewhere it is another machine.
func (p *Proxy) carries(target string, addr netip.AddrPort) bool {
	if p == nil {
		return false
	}
	if addr.Addr().IsLoopback() {
		own, _ := netip.ParseAddr(p.url.Hostname())
		return own.IsLoopback() || p.url.Hostname() == "localhost"
	}
	return p.listed(target) && p.listed(addr.String())
}

// tunnel connects to target through the proxy. The operator chose the proxy, so its own address needs no guard.
func (p *Proxy) tunnel(ctx context.Context, dial dialFunc, roots *x509.CertPool, target string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, tunnelTimeout)
	defer cancel()
	raw, err := dial(ctx, "tcp", p.url.Host)
	if err != nil {
		return nil, &ProxyError{Proxy: p.url.Host, Target: target, Err: err}
	}
	conn := raw
	if p.url.Scheme == "https" {
		conn = tls.Client(raw, &tls.Config{MinVersion: tls.VersionTLS12, ServerName: p.url.Hostname(), RootCAs: roots})
	}
	keep := context.AfterFunc(ctx, func() { raw.Close() })
	status, err := p.connect(conn, target)
	if !keep() {
		err = ctx.Err()
	}
	if err != nil {
		raw.Close()
		return nil, &ProxyError{Proxy: p.url.Host, Target: target, Status: status, Err: err}
	}
	return conn, nil
}

func (p *Proxy) connect(conn net.Conn, target string) (status int, err error) {
	request := &http.Request{Method: http.MethodConnect, URL: &url.URL{Opaque: target}, Host: target, Header: http.Header{}}
	if user := p.url.User; user != nil {
		password, _ := user.Password()
		credentials := base64.StdEncoding.EncodeToString([]byte(user.Username() + ":" + password))
		request.Header.Set("Proxy-Authorization", "Basic "+credentials)
	}
	if err := request.Write(conn); err != nil {
		return 0, err
	}
	// The target speaks only when spoken to, so the buffer takes none of its bytes.
	response, err := http.ReadResponse(bufio.NewReader(io.LimitReader(conn, maxTunnelHeader)), request) //nolint:bodyclose // The body is the tunnel.
	if err != nil {
		return 0, err
	}
	status = response.StatusCode
	switch {
	case status/100 == 2:
		return status, nil
	case status == http.StatusProxyAuthRequired:
		return status, errors.New("it answered 407: it wants a user and password, or other ones")
	case status == http.StatusForbidden && !p.resolves:
		return status, errors.New("it answered 403 Forbidden; if it allows hosts by name, let it resolve them")
	}
	return status, fmt.Errorf("it answered %d %s", status, http.StatusText(status))
}

// A ProxyError says that the proxy could not be reached, or gave no tunnel.
type ProxyError struct {
	// Proxy and Target are each a host and a port.
	Proxy, Target string
	// Status is the proxy's answer, or 0 if it gave none.
	Status int
	Err    error
}

func (e *ProxyError) Error() string {
	return fmt.Sprintf("the proxy %s gave no tunnel to %s: %v", e.Proxy, e.Target, e.Err)
}

func (e *ProxyError) Unwrap() error { return e.Err }
