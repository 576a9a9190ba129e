package a2a

import (
	"cmp"
	"errors"
	"net/url"
	"slices"
	"strings"
)

// ErrNoJSONRPC is the error of a card that offers only other bindings.
var ErrNoJSONRPC = errors.New("the card has no JSON-RPC interface")

// Endpoint returns the JSON-RPC address for a caller of a version: the first that is for
// that version, or else the first of all.
func (c *Card) Endpoint(version string) (*url.URL, error) {
	var first *url.URL
	for _, i := range c.preferred {
		address, err := url.Parse(i.URL)
		if err != nil || !i.IsJSONRPC() {
			continue
		}
		if strings.HasPrefix(cmp.Or(i.Version, "0.3"), version) {
			return address, nil
		}
		first = cmp.Or(first, address)
	}
	if first == nil {
		return nil, ErrNoJSONRPC
	}
	return first, nil
}

func (i Interface) isGRPC() bool { return strings.EqualFold(cmp.Or(i.Binding, i.Transport), "GRPC") }

// address reads the interface's URL, which for gRPC may be a bare host:port. It is nil if it is neither.
func (i Interface) address() *url.URL {
	text := i.URL
	if i.isGRPC() && !strings.Contains(text, "://") {
		text = "https://" + text
	}
	u, err := url.Parse(text)
	if err != nil || u.Host == "" || u.User != nil {
		return nil
	}
	return u
}

// Origin returns the one scheme and host that all of the card's HTTP addresses have.
// If it has only gRPC addresses, that is the first one's host.
func (c *Card) Origin() (*url.URL, error) {
	var origin, ofGRPC *url.URL
	for _, i := range c.Interfaces {
		u := i.address()
		switch {
		case u == nil:
			return nil, errors.New("an address of the card is not a URL, or for gRPC a host:port")
		case i.isGRPC() && strings.HasPrefix(i.URL, u.Scheme+"://") && strings.HasPrefix(u.Scheme, "http"):
			ofGRPC = cmp.Or(ofGRPC, &url.URL{Scheme: u.Scheme, Host: u.Host})
		case i.isGRPC():
			ofGRPC = cmp.Or(ofGRPC, &url.URL{Scheme: "https", Host: strings.TrimSuffix(u.Host, ":"+u.Port())})
		case origin != nil && (u.Scheme != origin.Scheme || u.Host != origin.Host):
			return nil, errors.New("the card's addresses are not URLs of one origin")
		default:
			origin = &url.URL{Scheme: u.Scheme, Host: u.Host}
		}
	}
	return cmp.Or(origin, ofGRPC), nil
}

// OnHost reports whether all of the card's addresses are on one host, at any port.
func (c *Card) OnHost(host string) bool {
	return !slices.ContainsFunc(c.Interfaces, func(i Interface) bool {
		u := i.address()
		return u == nil || !strings.EqualFold(u.Hostname(), host)
	})
}
