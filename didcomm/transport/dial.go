package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"time"
)

type dialFunc = func(ctx context.Context, network, address string) (net.Conn, error)

// tls12Suites are those of TLS 1.2 with forward secrecy and authenticated encryption.
var tls12Suites = []uint16{
	tls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256, tls.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256,
	tls.TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384, tls.TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384,
	tls.TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256, tls.TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256,
}

func (c *Client) dialClear(ctx context.Context, _, target string) (net.Conn, error) {
	return c.dial(ctx, target, false)
}

func (c *Client) dialTLS(ctx context.Context, _, target string) (net.Conn, error) {
	raw, err := c.dial(ctx, target, true)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	host, _, _ := net.SplitHostPort(target)
	config := &tls.Config{MinVersion: tls.VersionTLS13, ServerName: host, RootCAs: c.options.Roots}
	if c.tls12 == c {
		config.MinVersion, config.CipherSuites = tls.VersionTLS12, tls12Suites
	}
	conn := tls.Client(raw, config)
	if err := conn.HandshakeContext(ctx); err != nil {
		raw.Close()
		return nil, err
	}
	return conn, nil
}

// dial connects to the first address of target that the guard allows and that answers.
func (c *Client) dial(ctx context.Context, target string, encrypted bool) (net.Conn, error) {
	guard, proxy := c.options.Guard, c.options.Proxy
	host, portText, err := net.SplitHostPort(target)
	if err != nil {
		return nil, err
	}
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return nil, fmt.Errorf("%s has no valid port", target)
	}
	addrs, err := guard.LookUp(ctx, "ip", host)
	if err != nil {
		return c.dialUnresolved(ctx, target, encrypted, err)
	}
	err = fmt.Errorf("%s has no address", host)
	for _, addr := range addrs {
		if err = guard.check(addr, encrypted); err != nil {
			continue
		}
		var conn net.Conn
		switch address := netip.AddrPortFrom(addr.Unmap(), uint16(port)); {
		case !proxy.carries(target, address):
			conn, err = guard.Dial(ctx, "tcp", address.String())
		case proxy.resolves:
			return c.tunnelByName(ctx, target, addrs, encrypted)
		default:
			conn, err = proxy.tunnel(ctx, guard.Dial, c.options.Roots, address.String())
		}
		if err == nil {
			return conn, nil
		}
	}
	return nil, err
}

// tunnelByName lets the proxy pick any address of target, so all must be allowed.
func (c *Client) tunnelByName(ctx context.Context, target string, addrs []netip.Addr, encrypted bool) (net.Conn, error) {
	for _, addr := range addrs {
		if err := c.options.Guard.check(addr, encrypted); err != nil {
			return nil, err
		}
	}
	return c.options.Proxy.tunnel(ctx, c.options.Guard.Dial, c.options.Roots, target)
}

// dialUnresolved leaves a name that has no address here to a proxy that resolves.
// TLS then stands in for the guard: no request reaches a server without that name's certificate.
func (c *Client) dialUnresolved(ctx context.Context, target string, encrypted bool, cause error) (net.Conn, error) {
	proxy := c.options.Proxy
	host, _, _ := net.SplitHostPort(target)
	_, failedLookUp := errors.AsType[*net.DNSError](cause)
	switch {
	case !failedLookUp || !encrypted || !proxy.listed(target) || !isPublicName(host):
		return nil, cause
	case !proxy.resolves:
		return nil, fmt.Errorf("%w; if only the proxy knows outside names, let it resolve them", cause)
	}
	return c.tunnelByName(ctx, target, nil, encrypted)
}
