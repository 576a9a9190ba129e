package courier

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net/http"
	"net/http/httptrace"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/didcomm/transport"
	"github.com/peeragent/agentd/internal/web"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/core"
)

// reach tries the peer's endpoints in turn, as its lane would. If none works, it
// reports the one that got furthest.
func (w *walk) reach(ctx context.Context) bool {
	endpoints, err := w.endpoints(ctx, w.peer)
	if own := w.linkTo(w.peer.ID, ""); own != nil && errors.Is(err, errNoEndpoint) {
		opened := passed("endpoint", "it has none, and keeps a websocket open to this node")
		return w.note(opened) && w.note(w.greet(ctx, route{link: own}, time.Time{})...)
	}
	if err != nil {
		return w.note(failed("endpoint", err, "ask its operator for the endpoint in their `agentd status`, "+
			"and run `agentd peer add %s --url ENDPOINT`; a wallet with none must write first, and collect its messages", w.peer.DID))
	}
	var furthest []finding
	for _, endpoint := range endpoints {
		findings := w.try(ctx, endpoint)
		if findings[len(findings)-1].advice == "" {
			return w.note(findings...)
		}
		if len(findings) > len(furthest) {
			furthest = findings
		}
	}
	return w.note(furthest...)
}

// try walks one endpoint, up to the first step that fails.
func (w *walk) try(ctx context.Context, endpoint did.Endpoint) []finding {
	reached, secured := passed("endpoint", "%s answers", endpoint.URI), passed("tls", "none, since it is on loopback")
	if len(endpoint.RoutingKeys) > 0 {
		reached.detail += ", as its mediator"
	}
	knock, err := w.knock(ctx, endpoint.URI)
	switch refusal, proxied := errors.AsType[*transport.ProxyError](err); {
	case proxied:
		return []finding{failed("endpoint", err, "%s", proxyAdvice(refusal))}
	case web.TLSFailed(err):
		return []finding{reached, failed("tls", err, "%s", tlsAdvice(err, w.peer))}
	case errors.Is(err, transport.ErrForbidden):
		return []finding{failed("endpoint", err, "off loopback an endpoint needs https or wss, "+
			"and a private address must be in network.allow_ranges")}
	case err != nil:
		return []finding{failed("endpoint", err, "check that the peer runs, and DNS, any firewall and network.proxy; "+
			"if it has moved, run `agentd peer add %s --url ENDPOINT`", w.peer.DID)}
	case knock.tls != 0:
		secured = passed("tls", "%s, with a trusted certificate", tls.VersionName(knock.tls))
	}
	r := route{Endpoint: endpoint}
	if isSocketURL(endpoint.URI) {
		if r, err = w.dial(ctx, w.peer, endpoint); err != nil {
			return []finding{failed("endpoint", err, "have any proxy in front of it pass websocket upgrades, or use its http endpoint")}
		}
		defer r.link.Close()
	}
	greeted := w.greet(ctx, r, knock.date)
	if greeted[0].step == reached.step { // It answered, but as no DIDComm endpoint does.
		return greeted
	}
	return append([]finding{reached, secured}, greeted...)
}

func proxyAdvice(refusal *transport.ProxyError) string {
	switch refusal.Status {
	case 0:
		return "check that the proxy in network.proxy runs, and its host and port"
	case http.StatusProxyAuthRequired:
		return "put the proxy's user and password in network.proxy, as http://user:password@host:port"
	case http.StatusForbidden:
		return "have the proxy allow the peer; if it allows hosts by name, set network.proxy_resolves"
	}
	return "the proxy cannot reach the peer: check that the peer runs; list one inside your network in network.no_proxy"
}

// A knock is what an endpoint's server shows to any request.
type knock struct {
	tls  uint16
	date time.Time
}

func (w *walk) knock(ctx context.Context, uri string) (k knock, err error) {
	ctx, cancel := context.WithTimeout(ctx, 8*time.Second)
	defer cancel()
	if isSocketURL(uri) {
		uri = "http" + strings.TrimPrefix(uri, "ws")
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodOptions, uri, nil)
	if err != nil {
		return k, err
	}
	request.Close = true
	trace := &httptrace.ClientTrace{GotConn: func(info httptrace.GotConnInfo) {
		if conn, ok := info.Conn.(*tls.Conn); ok {
			k.tls = conn.ConnectionState().Version
		}
	}}
	response, err := w.clientFor(w.peer).HTTP().Do(request.WithContext(httptrace.WithClientTrace(ctx, trace)))
	if err != nil {
		return k, err
	}
	defer response.Body.Close()
	k.date, _ = http.ParseTime(response.Header.Get("Date")) // Without it, the clock is not known.
	return k, nil
}

func tlsAdvice(err error, peer peers.Peer) string {
	switch _, unverified := errors.AsType[*tls.CertificateVerificationError](err); {
	case unverified:
		return "ask its operator to mend the certificate; if a private authority issued it, add that to tls.ca"
	case !strings.Contains(err.Error(), "protocol version"):
		return "check that the endpoint's port speaks TLS"
	case peer.Plain:
		return "ask its operator to turn on TLS 1.3, or run `agentd peer add " + peer.DID + " --tls12`"
	}
	advice := "ask its operator to turn on TLS 1.3, which APS peers need"
	if peer.LastSession == "" {
		advice += "; if it does not speak APS, run `agentd peer add " + peer.DID + " --plain --tls12`"
	}
	return advice
}

// greet shakes hands with an APS peer, or pings a plain one, and compares the clocks.
// served is the date that the peer's server gave, if it gave one.
func (w *walk) greet(ctx context.Context, r route, served time.Time) []finding {
	step, greeted := "handshake", passed("handshake", "it proved its DID, and there is a session")
	var err error
	if w.peer.Plain {
		step, greeted = "dialect", passed("dialect", "it took a ping in the %s dialect", cmp.Or(w.peer.Dialect, didcomm.Standard))
		_, err = w.ask(ctx, r, w.peer, core.TypePing, core.Ping{ResponseRequested: new(false)})
	} else {
		err = w.handshake(ctx, r, w.peer)
	}
	const setClocks = "set both machines' clocks by NTP"
	ahead := time.Since(served) // An HTTP date is by the system's clock.
	switch {
	case err != nil && strings.Contains(err.Error(), "clocks differ"):
		return []finding{failed("clock", err, setClocks)}
	case err != nil:
		return []finding{w.whyNot(step, r, err)}
	case !w.peer.Plain:
		return []finding{greeted, passed("clock", "within %s of this node's", w.Skew)}
	case served.IsZero() || r.mediated():
		return []finding{greeted, passed("clock", "the peer does not show it")}
	case ahead.Abs() > w.Skew:
		return []finding{greeted, failed("clock", w.ClocksDiffer(ahead), setClocks)}
	}
	return []finding{greeted, passed("clock", "within %s of this node's", w.Skew)}
}

// whyNot explains a handshake or a ping that failed.
func (w *walk) whyNot(step string, r route, err error) finding {
	if errors.Is(err, errLinkClosed) && r.URI != "" {
		err = w.whyClosed(r.URI, w.peer, err)
	}
	refusal, refused := errors.AsType[refusedError](err)
	status, _ := errors.AsType[statusError](err)
	coded, _ := errors.AsType[*aps.Error](err)
	switch id := w.peer.DID; {
	case refused && refusal.Code == string(aps.Blacklisted):
		return failed("their trust", err, "ask its operator to look at `agentd peer show %s`, and to unblock this node", w.Self.DID())
	case coded != nil && coded.Code == aps.Blacklisted:
		return failed("our trust", err, "see `agentd peer show %s`", id)
	case status.report != nil && r.mediated():
		return failed("endpoint", err, "its mediator refuses messages for it; ask the wallet's owner to register with the mediator again")
	case status.otherDID:
		return failed(step, err, "check the DID and the endpoint against the peer's `agentd status`")
	case status.Status == http.StatusNotFound || status.Status == http.StatusMethodNotAllowed:
		return failed("endpoint", err, "that URL takes no DIDComm messages; an agentd node's ends in /didcomm")
	case status.Status >= http.StatusInternalServerError && status.Status != http.StatusInternalServerError:
		return failed("endpoint", err, "the peer is on hold, or is down behind its proxy; try again later")
	case status.report == nil && (status.Status == http.StatusUnauthorized || status.Status == http.StatusForbidden) && !w.peer.Plain:
		return failed("endpoint", err, "that URL wants a login, as an admin listener does; "+
			"check it against the endpoint in the peer's `agentd status`, and only for a wallet add --plain")
	case refused:
		return failed(step, err, "show this refusal to the peer's operator")
	case w.peer.Plain:
		return failed(step, err, "try another dialect with `agentd peer add %s --dialect D`: standard, veramo, aries, compact or signed", id)
	}
	return failed(step, err, "if it is a wallet or a TAP node that does not speak APS, run `agentd peer add %s --plain`", w.peer.DID)
}
