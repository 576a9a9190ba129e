package access

import (
	"net/netip"
	"net/url"
)

// Loopback reports whether a host is this machine.
func Loopback(host string) bool {
	addr, _ := netip.ParseAddr(host)
	return host == "localhost" || addr.IsLoopback()
}

// SecureURL reports whether text is an HTTPS URL, or an HTTP one on loopback, without a password.
func SecureURL(text string) bool {
	u, err := url.Parse(text)
	return err == nil && u.Host != "" && u.User == nil && (u.Scheme == "https" || (u.Scheme == "http" && Loopback(u.Hostname())))
}
