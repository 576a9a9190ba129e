package courier

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/sessions"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/didcomm/transport"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/core"
)

// A route is one way to a peer: a link, or an HTTP endpoint. Either may lead
// through mediators.
type route struct {
	did.Endpoint
	link *link
	// collected is set if the peer answers Message Pickup there.
	collected bool
}

func (r route) mediated() bool { return len(r.RoutingKeys) > 0 }

// fresh reports whether the route is a link that was dialled for it. The other
// end takes such a link's frames in order, until the first message in a session.
func (r route) fresh() bool { return r.link != nil && r.URI != "" && !r.mediated() }

func isSocketURL(url string) bool { return strings.HasPrefix(url, "ws") }

var errNoEndpoint = errors.New("the peer has no endpoint that this node can use, so it must collect its messages; " +
	"if it has one, run `agentd peer add DID --url ENDPOINT`")

// endpoints lists where to reach a peer: the operator's URL, or else those of
// its DID document, or else those it stated in a signed message. Once the peer
// has said that it left the operator's URL, those it stated come after that.
func (c *Courier) endpoints(ctx context.Context, peer peers.Peer) ([]did.Endpoint, error) {
	if peer.URL != "" {
		endpoints := []did.Endpoint{{URI: peer.URL}}
		if c.Sessions.Left(ctx, peer) {
			for _, uri := range peer.Endpoints {
				endpoints = append(endpoints, did.Endpoint{URI: uri})
			}
		}
		return endpoints, nil
	}
	endpoints, err := c.Packer.Endpoints(ctx, peer.DID)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", aps.AgentNotFound, err)
	}
	if len(endpoints) == 0 {
		for _, uri := range peer.Endpoints {
			endpoints = append(endpoints, did.Endpoint{URI: uri})
		}
	}
	endpoints = slices.DeleteFunc(endpoints, func(e did.Endpoint) bool { return !peers.ValidEndpoint(e.URI) })
	endpoints = peer.InPreferredOrder(endpoints)
	// A carrier that this node was told not to use is better than none.
	if preferred := slices.DeleteFunc(slices.Clone(endpoints), func(e did.Endpoint) bool {
		return (isSocketURL(e.URI) && !c.Websockets) || (!isSocketURL(e.URI) && !c.HTTP)
	}); len(preferred) > 0 {
		return preferred, nil
	}
	if len(endpoints) == 0 {
		return nil, errNoEndpoint
	}
	return endpoints, nil
}

func (c *Courier) clientFor(peer peers.Peer) *transport.Client {
	if peer.AllowsTLS12() {
		return c.Client.WithTLS12()
	}
	return c.Client
}

// dial opens a link to an endpoint. A link to a mediator is not bound, since
// it does not lead to the peer itself.
func (c *Courier) dial(ctx context.Context, peer peers.Peer, endpoint did.Endpoint) (route, error) {
	socket, err := c.clientFor(peer).Dial(ctx, endpoint.URI, true)
	if refused, ok := errors.AsType[transport.UpgradeError](err); ok {
		reply := transport.Reply{Status: refused.Status, RetryAfter: refused.RetryAfter}
		return route{}, statusError{Reply: reply, url: endpoint.URI}
	}
	if err != nil {
		return route{}, err
	}
	r := route{Endpoint: endpoint, link: &link{Socket: socket}}
	if r.mediated() {
		r.link.mediatorOf = &peer
	} else {
		c.bind(r.link, peer, "")
	}
	c.tasks.Go(func() { c.serve(r.link) })
	return r, nil
}

// hop returns the headers for one delivery on a route.
func (c *Courier) hop(r route, peer peers.Peer) wire.Hop {
	switch {
	case r.mediated():
		return wire.Hop{}
	case r.link == nil:
		// Where they can be, answers are collected instead, so that they are acknowledged.
		return wire.Hop{ReturnRoute: peer.Plain && !c.listening() && !r.collected}
	}
	acks, _ := r.link.takeAcks(peer.ID)
	return wire.Hop{PleaseAck: true, ReturnRoute: true, Ack: acks}
}

// A statusError is an endpoint's refusal that the peer is not proved to have made.
type statusError struct {
	transport.Reply
	url string
	// otherDID is set if the node there could not read a message for the peer's DID.
	otherDID bool
	// report is the endpoint's own problem report, if it made one.
	report *wire.Refusal
}

func (e statusError) Error() string {
	if e.otherDID {
		return fmt.Sprintf("another DID answers at %s: the node there does not have the peer's keys; "+
			"if the peer has moved, run `agentd peer add DID --url ENDPOINT`, and if it has a new DID, add that as a new peer", e.url)
	}
	if e.report != nil {
		return fmt.Sprintf("%s answered with a problem report: %q", e.url, strings.TrimSuffix(e.report.Error(), ": "))
	}
	return fmt.Sprintf("%s answered %d %s", e.url, e.Status, http.StatusText(e.Status))
}

// exchange sends a frame and waits until the peer has it. It returns the
// peer's answer if there is one, or the peer's refusal as a [refusedError].
func (c *Courier) exchange(ctx context.Context, r route, peer peers.Peer, frame wire.Frame) (answer *wire.Inbound, err error) {
	p := parcel{Frame: frame, peer: peer}
	if r.mediated() {
		p.MediaType = didcomm.MediaEncrypted
		if p.Data, p.forwards, err = c.Packer.ForwardWithIDs(ctx, frame.Data, peer.DID, r.RoutingKeys, peer.Naming); err != nil {
			return nil, err
		}
	}
	switch {
	case r.link == nil:
		answer, err = c.post(ctx, r.URI, p)
	case r.mediated():
		err = confirmForward(ctx, r, p)
	case frame.Type == core.TypeEmpty || (peer.Plain && !r.link.Acks()):
		err = confirm(ctx, r.link, frame)
	default:
		answer, err = c.roundTrip(ctx, r.link, peer, frame)
	}
	if err != nil {
		return nil, r.link.explain(err)
	}
	return answer, c.explain(answer, verdict(answer))
}

// confirm delivers to an end that does not acknowledge, where the most that
// can be known is that the frame was read.
func confirm(ctx context.Context, l *link, frame wire.Frame) error {
	ctx, cancel := context.WithTimeout(ctx, ackTimeout)
	defer cancel()
	if err := l.Send(frame.Data); err != nil {
		return err
	}
	err := l.Confirm(ctx)
	if err != nil {
		l.Close()
	}
	return err
}

func (c *Courier) post(ctx context.Context, url string, p parcel) (*wire.Inbound, error) {
	reply, err := c.clientFor(p.peer).Post(ctx, url, p.MediaType, p.Data)
	if err != nil {
		return nil, err
	}
	accepted := reply.Status/100 == 2
	failure := statusError{Reply: reply, url: url, otherDID: notItsAddressee(reply)}
	failure.Body = nil
	var answer *wire.Inbound
	if outer, err := c.Unwrap(ctx, reply.Body); err == nil {
		in, err := c.OpenUnwrapped(ctx, outer)
		if err == nil && p.answeredBy(in) {
			answer = in
		} else if isReport(outer.Message) {
			failure.report = p.refusalIn(outer)
		}
		if err == nil && accepted && answer == nil && failure.report == nil && !onlyAnswers(in) {
			returned := &arrival{in: in} // It came by the return route.
			c.take(ctx, returned)
			c.queueAck(ctx, returned)
		}
	}
	if failure.report != nil || (!accepted && verdict(answer) == nil) {
		return nil, failure
	}
	return answer, nil
}

func isPickupAnswer(in *wire.Inbound) bool {
	return in.Message.Type == core.TypeStatus || in.Message.Type == core.TypeDelivery
}

// handshake makes a session over a route.
func (c *Courier) handshake(ctx context.Context, r route, peer peers.Peer) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	err := c.Sessions.Shake(ctx, peer, sessions.Exchange(func(ctx context.Context, m *didcomm.Message) (*wire.Inbound, error) {
		frame, err := c.Direct(ctx, peer, *m, wire.Hop{ReturnRoute: true}, didcomm.PackOptions{Dialect: didcomm.Standard})
		if err != nil {
			return nil, err
		}
		if m.Type == aps.TypeEstablished && r.fresh() {
			// The negotiation can follow at once. If this is lost, that gets A2A-004.
			return nil, r.link.Send(frame.Data)
		}
		answer, err := c.exchange(ctx, r, peer, frame)
		if answer != nil && answer.Outer.Prior != "" {
			peer.DID, peer.Priors = answer.Outer.Message.From, append(slices.Clip(peer.Priors), peer.DID)
		}
		return answer, err
	}))
	if err != nil {
		return err
	}
	// If the record did not follow the answer's DID, shaking hands again at once would never end.
	return c.DB.View(ctx, func(tx *state.Tx) error {
		if now, _ := peers.Peek(tx, peer.ID); !did.Same(now.DID, peer.DID) {
			return fmt.Errorf("%.300s answers in the peer's place, and this node has not taken it for the peer; see `agentd peer line`", peer.DID)
		}
		return nil
	})
}
