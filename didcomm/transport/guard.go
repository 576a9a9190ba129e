// Package transport carries opaque DIDComm envelopes over HTTP and websockets.
package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/publicsuffix"
)

// ErrForbidden is the error of an address that a [Guard] does not allow.
var ErrForbidden = errors.New("the address is not allowed")

// A Guard keeps URLs that peers choose from reaching this machine or its
// network. It checks the addresses that a name resolves to and dials those
// very addresses, so a redirect or a changing DNS answer gains nothing.
type Guard struct {
	// Loopback allows loopback addresses.
	Loopback bool
	// Ranges are allowed although they are not public.
	Ranges []netip.Prefix
	// LookUp and Dial replace the system's resolver and dialer if set.
	LookUp func(ctx context.Context, network, host string) ([]netip.Addr, error)
	Dial   func(ctx context.Context, network, address string) (net.Conn, error)
}

// special lists the ranges that are not public although netip calls them
// global unicast, and those that embed an IPv4 address which might not be.
var special = []netip.Prefix{
	netip.MustParsePrefix("0.0.0.0/8"),
	netip.MustParsePrefix("100.64.0.0/10"),
	netip.MustParsePrefix("192.0.0.0/24"),
	netip.MustParsePrefix("198.18.0.0/15"),
	netip.MustParsePrefix("240.0.0.0/4"),
	netip.MustParsePrefix("::/96"),
	netip.MustParsePrefix("64:ff9b::/96"),
	netip.MustParsePrefix("64:ff9b:1::/48"),
	netip.MustParsePrefix("2001::/32"),
	netip.MustParsePrefix("2002::/16"),
	netip.MustParsePrefix("fec0::/10"),
}

func (g Guard) check(addr netip.Addr, encrypted bool) error {
	addr = addr.Unmap().WithZone("")
	in := func(p netip.Prefix) bool { return p.Contains(addr) }
	switch {
	case !encrypted && !addr.IsLoopback():
		return fmt.Errorf("%w: %s is not loopback, so it needs TLS", ErrForbidden, addr)
	case slices.ContainsFunc(g.Ranges, in), g.Loopback && addr.IsLoopback():
	case !addr.IsGlobalUnicast() || addr.IsPrivate() || slices.ContainsFunc(special, in):
		return fmt.Errorf("%w: %s is not public, nor in an allowed range", ErrForbidden, addr)
	}
	return nil
}

// withDefaults fills in the system's resolver and dialer.
func (g Guard) withDefaults() Guard {
	if g.LookUp == nil {
		g.LookUp = net.DefaultResolver.LookupNetIP
	}
	if g.Dial == nil {
		g.Dial = (&net.Dialer{Timeout: 5 * time.Second}).DialContext
	}
	return g
}

// isPublicName reports whether host lies under a top-level domain of the internet. That rules out
// a network's own names, and the spellings of an address that only some resolvers read, such as 0x7f.1.
func isPublicName(host string) bool {
	host = strings.ToLower(strings.TrimSuffix(host, "."))
	dot := strings.LastIndexByte(host, '.')
	if dot <= 0 {
		return false
	}
	_, known := publicsuffix.PublicSuffix("name" + host[dot:])
	return known && !strings.HasSuffix(host, ".arpa")
}
