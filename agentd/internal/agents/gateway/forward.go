package gateway

import (
	"bytes"
	"cmp"
	"io"
	"log/slog"
	"net/http"
	"net/http/httputil"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/internal/agents/oauth"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/internal/a2a"
)

// ownPrefix starts the headers by which the gateway tells the upstream who called.
const ownPrefix = "agentd-"

// isOwnHeader reports whether only the gateway may set a header. Many servers read "_" as "-".
func isOwnHeader(name string) bool {
	name = strings.ReplaceAll(strings.ToLower(name), "_", "-")
	return strings.HasPrefix(name, ownPrefix) || strings.HasPrefix(name, "x-forwarded-") || name == "forwarded"
}

var (
	unprintable = regexp.MustCompile(`[^ -$&-~]`)
	versionLike = regexp.MustCompile(`^[\d.]{1,16}$`)
)

// outgoing returns a copy of a request, in which the gateway's own headers say who sent it.
func (g *Gateway) outgoing(r *http.Request, caller oauth.Principal) *http.Request {
	out := r.Clone(r.Context())
	for name := range out.Header {
		if isOwnHeader(name) {
			delete(out.Header, name)
		}
	}
	dropOwnCookies(out.Header)
	scheme, host := "http", r.Host
	if r.TLS != nil || g.BehindProxy {
		scheme = "https"
	}
	if public, err := url.Parse(g.URL); err == nil && g.BehindProxy {
		host = public.Host
	}
	for name, value := range map[string]string{
		"X-Forwarded-For": g.addressOf(r), "X-Forwarded-Proto": scheme, "X-Forwarded-Host": host,
		ownPrefix + "Caller": caller.Name, ownPrefix + "Agent-Id": caller.Agent, ownPrefix + "Delegation": caller.Chain,
	} {
		if value != "" {
			out.Header.Set(name, unprintable.ReplaceAllStringFunc(value, url.PathEscape))
		}
	}
	// The SDKs' servers look for the version only in the header.
	if version := r.URL.Query().Get(versionHeader); r.Header.Get(versionHeader) == "" && versionLike.MatchString(version) {
		out.Header.Set(versionHeader, version)
	}
	return out
}

// addressOf returns a caller's IP address.
func (g *Gateway) addressOf(r *http.Request) string {
	remote, _ := netip.ParseAddrPort(r.RemoteAddr)
	addr := remote.Addr()
	if hops := strings.Join(r.Header.Values("X-Forwarded-For"), ","); g.BehindProxy {
		// Only the last entry is the proxy's own word.
		last := strings.TrimSpace(hops[strings.LastIndexByte(hops, ',')+1:])
		bare, _ := netip.ParseAddr(last)
		withPort, _ := netip.ParseAddrPort(last)
		addr = cmp.Or(bare, withPort.Addr(), addr)
	}
	return addr.Unmap().WithZone("").String()
}

// joinQueries returns the upstream's own query, and the caller's parameters that are not in it.
func joinQueries(own, callers string) string {
	if own == "" || callers == "" {
		return own + callers
	}
	fixed, _ := url.ParseQuery(own) // It holds those that can be read.
	pairs := slices.DeleteFunc(strings.Split(callers, "&"), func(pair string) bool {
		name, _, _ := strings.Cut(pair, "=")
		name, err := url.QueryUnescape(name)
		return err != nil || fixed.Has(name)
	})
	return strings.Join(append([]string{own}, pairs...), "&")
}

// forward sends what [Gateway.outgoing] made to target's host and path, and streams the answer back.
// If it returns an error, it has not answered.
func (g *Gateway) forward(w http.ResponseWriter, out *http.Request, target *url.URL, body []byte, inspect func(*http.Response) error) (failure error) {
	control := http.NewResponseController(w)
	_, _ = control.SetReadDeadline(time.Time{}), control.SetWriteDeadline(time.Time{}) // A task may stream for hours.
	(&httputil.ReverseProxy{
		Transport: slashFollower{g.Local.Transport, body}, FlushInterval: -1, ModifyResponse: inspect,
		ErrorLog: slog.NewLogLogger(g.Log.Handler(), slog.LevelDebug),
		Rewrite: func(p *httputil.ProxyRequest) {
			address := *target
			address.RawQuery = p.Out.URL.RawQuery
			p.Out.URL, p.Out.Host, p.Out.Trailer = &address, "", nil
			p.Out.ContentLength, p.Out.TransferEncoding = int64(len(body)), nil
			// The proxy has removed X-Forwarded-*, and any header that the caller named in Connection.
			for name, values := range out.Header {
				if isOwnHeader(name) {
					p.Out.Header[name] = values
				}
			}
			// What follows an upgrade could not be checked, nor a compressed answer read.
			for _, name := range []string{"Upgrade", "Connection", "Accept-Encoding"} {
				p.Out.Header.Del(name)
			}
		},
		ErrorHandler: func(_ http.ResponseWriter, _ *http.Request, err error) {
			g.troubles.warn("cannot pass a request to the upstream", "error", err)
			failure = errUpstream
		},
	}).ServeHTTP(w, out)
	return failure
}

// A slashFollower sends a body, and again if it is redirected to the same path with or without
// a final slash. Many servers do that, and a caller could not follow it through the gateway.
type slashFollower struct {
	next http.RoundTripper
	body []byte
}

func (s slashFollower) RoundTrip(r *http.Request) (*http.Response, error) {
	send := func(path, rawPath string) (*http.Response, error) {
		out := r.Clone(r.Context())
		out.URL.Path, out.URL.RawPath, out.Body = path, rawPath, nil
		if len(s.body) > 0 {
			out.Body = io.NopCloser(bytes.NewReader(s.body))
		}
		return s.next.RoundTrip(out)
	}
	response, err := send(r.URL.Path, r.URL.RawPath)
	if err != nil || (response.StatusCode != http.StatusTemporaryRedirect && response.StatusCode != http.StatusPermanentRedirect) {
		return response, err
	}
	to, _ := r.URL.Parse(response.Header.Get("Location"))
	if to == nil || to.Host != r.URL.Host || (to.Path != r.URL.Path+"/" && to.Path+"/" != r.URL.Path) {
		return response, nil
	}
	response.Body.Close()
	return send(to.Path, to.RawPath)
}

// hideUpstream keeps the upstream's address out of a response's headers, and
// keeps it from setting this node's cookies and its rules for browsers.
func (g *Gateway) hideUpstream(response *http.Response, card *a2a.Card) {
	header := response.Header
	for name := range header {
		if strings.HasPrefix(name, "Access-Control-") {
			delete(header, name)
		}
	}
	header["Set-Cookie"] = slices.DeleteFunc(header["Set-Cookie"], isOwnCookie)
	for _, name := range []string{"Location", "Content-Location"} {
		to, err := response.Request.URL.Parse(header.Get(name))
		if header.Get(name) == "" || (err == nil && !g.isInternal(to, card)) {
			continue
		}
		public := g.URL + Path
		if err == nil && to.RawQuery != "" {
			public += "?" + to.RawQuery
		}
		header.Set(name, public)
		if response.StatusCode/100 == 3 {
			g.troubles.warn("the upstream redirects calls; set gateway.upstream_path to where it takes them")
			response.Body.Close() // It repeats the address.
			response.Body, response.ContentLength = http.NoBody, 0
			header.Set("Content-Length", "0")
		}
	}
}

// isInternal reports whether an address is the upstream's, by any of its names.
func (g *Gateway) isInternal(address *url.URL, card *a2a.Card) bool {
	if strings.HasPrefix(address.String(), g.URL+"/") {
		return false
	}
	host := address.Hostname()
	stated, err := card.Endpoint("")
	return host == g.Upstream.Hostname() || access.Loopback(host) || (err == nil && host == stated.Hostname())
}
