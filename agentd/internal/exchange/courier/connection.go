package courier

import (
	"errors"
	"math/rand/v2"
	"net/http"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/sessions"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/core"
)

// collectInterval is how often a node with no listener and no websocket asks a
// peer for its messages.
const collectInterval = time.Second

// connection is the part of a lane that keeps a way to the peer open.
type connection struct {
	route   route
	dialled string     // the URL of the last link that led to the peer itself
	peer    peers.Peer // as it was when the route was chosen
	// attempt counts changes of route or session. The many deliveries that one
	// outage fails all carry the same number, and so count as one failure.
	attempt   int
	endpoint  int // which of the peer's endpoints is in use
	endpoints int
	failures  int // in a row
	outage    backoff
	rests     rests
	// warned is when an outage was last logged, and announcedDown whether its end is yet to be.
	warned        time.Time
	announcedDown bool
	// settings is what the operator had set when the outage began.
	settings  settings
	announced *link // the link on which a node with no listener last asked for its messages
	collectAt time.Time
	collected bool // whether the peer has answered a request to collect
}

type settings struct {
	did, url string
	plain    bool
	learned  int
}

// A backoff spaces out attempts at something that keeps failing.
type backoff struct {
	since, last, until time.Time
	cause              error
}

// after returns the back-off that follows another failure. The wait is a
// quarter of the time that failures have lasted, from 50 ms to 5 minutes and
// with jitter, or as long as the peer asked, up to an hour.
func (b backoff) after(cause error, now time.Time) backoff {
	if b.since.IsZero() {
		b.since = now
	}
	wait := min(max(now.Sub(b.since)/4, 50*time.Millisecond), 5*time.Minute)
	wait = wait/2 + rand.N(wait) //nolint:gosec // Jitter is no secret.
	if refusal, ok := errors.AsType[refusedError](cause); ok {
		wait = max(wait, refusal.RetryAfter)
	} else if status, ok := errors.AsType[statusError](cause); ok {
		wait = max(wait, status.RetryAfter)
	}
	return backoff{b.since, now, now.Add(min(wait, time.Hour)), cause}
}

// concernsMessage reports whether the status may be about this message alone,
// so that others should not wait for it.
func (e statusError) concernsMessage() bool {
	if e.report != nil && strings.Contains(e.report.Code, ".msg") {
		return true
	}
	return e.Status == http.StatusBadRequest || e.Status == http.StatusRequestEntityTooLarge ||
		e.Status == http.StatusUnprocessableEntity || e.Status == http.StatusInternalServerError
}

// connect readies l.route and, for an APS peer, a session. It reports whether
// it shook hands. Nothing is collected from a peer that is blocked.
func (l *lane) connect(peer peers.Peer, blocked bool) (shook bool, err error) {
	if now := (settings{peer.DID, peer.URL, peer.Plain, len(peer.Endpoints)}); now != l.settings {
		l.settings, l.rests = now, nil
		l.down.Store(false)
	}
	if l.back.Swap(false) {
		l.rests = nil
	}
	if l.down.Load() && l.c.DB.Now().Before(l.outage.until) {
		l.lookAt(l.outage.until)
		return false, l.outage.cause
	}
	if err = l.chooseRoute(peer); errors.Is(err, errNoEndpoint) {
		return false, err
	}
	if shook = err == nil && l.c.Sessions.Due(peer); shook {
		l.attempt++
		err = l.c.handshake(l.c.ctx, l.route, peer)
		if refusal, ok := errors.AsType[refusedError](err); ok && refusal.Code == string(aps.Blacklisted) {
			l.c.refuseRequests(peer, refusal.Refusal)
		}
	} else if err == nil && !l.c.listening() && !blocked {
		err = l.keepInTouch(peer)
	}
	if refusal, ok := errors.AsType[refusedError](err); ok && refusal.Code == string(aps.SessionExpired) {
		l.lostSession(peer, l.attempt)
	} else if err != nil {
		l.failed(err)
	}
	return shook && err == nil, err
}

func (l *lane) chooseRoute(peer peers.Peer) error {
	l.peer = peer
	if bound := l.c.linkTo(l.peerID, ""); bound != nil {
		l.route = route{link: bound}
		return nil
	}
	endpoints, err := l.c.endpoints(l.c.ctx, peer)
	if err != nil {
		return err
	}
	l.endpoints = len(endpoints)
	endpoint := endpoints[l.endpoint%l.endpoints]
	if l.route.link != nil && l.route.mediated() {
		if l.route.URI == endpoint.URI && l.route.link.open() {
			return nil
		}
		l.route.link.Close()
	}
	if err := l.rests.refusal(endpoint.URI, l.c.DB.Now()); err != nil {
		l.route = route{}
		return err
	}
	if l.route = (route{Endpoint: endpoint, collected: l.collected}); isSocketURL(endpoint.URI) {
		l.route, err = l.c.dial(l.c.ctx, peer, endpoint)
	}
	if l.route.fresh() {
		l.dialled = endpoint.URI
	}
	return err
}

// keepInTouch lets a node with no listener hear from a peer: by claiming the
// return route of a new link, or else by collecting over HTTP.
func (l *lane) keepInTouch(peer peers.Peer) (err error) {
	switch now := l.c.DB.Now(); {
	case l.route.mediated():
	case l.route.link == nil && now.Before(l.collectAt):
		l.lookAt(l.collectAt)
	case l.route.link == nil:
		var more bool
		if more, l.route.collected, err = l.c.collect(l.c.ctx, l.route, peer); !more {
			l.collectAt = now.Add(collectInterval)
		}
		if l.collected = l.route.collected; peer.Plain && (errors.As(err, new(statusError)) || errors.As(err, new(refusedError))) {
			err = nil // It has no Message Pickup, which need not stop what is sent to it.
		}
		if l.lookAt(l.collectAt); err == nil {
			l.failures, l.outage = 0, backoff{}
		}
	case l.announced != l.route.link:
		if _, err = l.c.ask(l.c.ctx, l.route, peer, core.TypeLiveDelivery, core.PickupRequest{LiveDelivery: true}); err == nil {
			l.announced = l.route.link
			l.succeeded()
		}
	}
	return err
}

func (l *lane) succeeded() {
	if l.announcedDown {
		l.announcedDown = false
		l.c.Log.Info("delivery resumed", "peer", l.settings.did)
	}
	l.failures, l.outage, l.collectAt = 0, backoff{}, time.Time{}
	l.down.Store(false)
}

func (l *lane) tryNextEndpoint() {
	l.attempt++
	l.endpoint++
}

// failed moves on to the peer's next endpoint, and backs off once all have failed.
func (l *lane) failed(cause error) {
	if l.route.link == nil || l.route.URI != "" || l.route.link.open() {
		l.tryNextEndpoint() // A link that had been working is simply dialled again.
	} else {
		l.attempt++
	}
	now := l.c.DB.Now()
	l.rests = l.rests.after(cause, now)
	if l.failures++; l.failures < l.endpoints && !errors.As(cause, new(refusedError)) {
		l.lookAt(now)
		return
	}
	if errors.Is(cause, errLinkClosed) && l.dialled != "" && l.failures > 1 {
		cause = l.c.whyClosed(l.dialled, l.peer, cause)
	}
	if l.outage.cause == nil && l.c.ctx.Err() == nil && time.Since(l.warned) >= time.Minute { // A flapping link must not flood the log.
		l.warned, l.announcedDown = time.Now(), true
		l.c.Log.Warn("cannot deliver; will keep trying", "peer", l.settings.did, "error", cause)
	}
	l.outage = l.outage.after(cause, now)
	l.down.Store(true)
	l.lookAt(l.outage.until)
}

// lostSession drops the session that the peer no longer has, so the next step shakes hands.
func (l *lane) lostSession(peer peers.Peer, attempt int) {
	if attempt != l.attempt {
		return
	}
	l.attempt++
	l.announced = nil
	lost, _ := peer.LiveSession(l.c.Self.DID(), l.c.DB.Now())
	err := l.c.DB.Update(l.c.ctx, func(tx *state.Tx) error {
		sessions.End(tx, l.peerID, func(s peers.Session) bool { return !s.Created.After(lost.Created) })
		return nil
	})
	if l.failures++; err != nil || l.failures > 3 {
		l.failed(errors.Join(errors.New("the peer keeps losing its session"), err))
	}
	state.Signal(l.wake)
}
