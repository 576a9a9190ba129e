package courier

import (
	"cmp"
	"context"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/inbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/sessions"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/didcomm/transport"
	"github.com/peeragent/agentd/protocols/aps"
)

// Handler returns the node's DIDComm endpoint.
func (c *Courier) Handler() http.Handler {
	options := transport.HandlerOptions{Post: c.onPost, Acks: true, MaxSize: c.MaxSize, MaxSockets: c.MaxSockets}
	if c.Websockets {
		options.Socket = func(r *http.Request, socket *transport.Socket) {
			if c.enter() {
				defer c.tasks.Done()
				c.serve(&link{Socket: socket, address: c.addressOf(r)})
			}
		}
	}
	return transport.NewHandler(options)
}

// An arrival is one envelope on its way in.
type arrival struct {
	address netip.Prefix
	link    *link // nil over HTTP

	in      *wire.Inbound // nil if no sender was proved
	receipt inbox.Receipt
	refusal *wire.Refusal
	answer  wire.Frame // to send straight back, if it has data
	// refusedParts is set if the refusal concerns only those messages of a bundle.
	refusedParts []refusedPart
}

// open unpacks an arrival, and reports whether it has content to take in.
func (c *Courier) open(ctx context.Context, a *arrival, data []byte) bool {
	var err error
	if a.in, err = c.Open(ctx, data); a.in != nil {
		if c.answer(a.in); onlyAnswers(a.in) || isPickupAnswer(a.in) {
			return false
		}
	}
	if err != nil {
		c.refuse(ctx, a, err)
	}
	return err == nil
}

// take commits an opened arrival, or refuses it.
func (c *Courier) take(ctx context.Context, a *arrival) {
	var err error
	switch {
	case a.in.Parts != nil:
		err = c.takeBundle(ctx, a)
	case a.in.Envelope == nil && sessions.Handles(a.in.Message.Type):
		err = c.shakeHands(ctx, a)
	default:
		a.receipt, err = c.accept(ctx, a.in)
		taken := err == nil && a.receipt.Fresh && a.receipt.Declined == nil
		if taken && isPickup(a.in.Message.Type) {
			err = c.answerPickup(ctx, a)
		}
	}
	if err != nil {
		c.refuse(ctx, a, err)
	}
}

// accept hands one message to the inbox, and counts it.
func (c *Courier) accept(ctx context.Context, in *wire.Inbound) (inbox.Receipt, error) {
	start := time.Now()
	receipt, err := c.Inbox.Accept(ctx, in)
	if err != nil || !receipt.Fresh {
		return receipt, err
	}
	c.Metrics.Received.Inc()
	c.Metrics.Handling.Observe(time.Since(start).Seconds())
	c.heardFrom(receipt.Peer.ID, in.Message)
	if receipt.Declined != nil {
		c.Metrics.Refusals.WithLabelValues(receipt.Declined.Code).Inc()
		c.Log.Info("message declined", "from", receipt.Peer.DID, "code", receipt.Declined.Code)
	}
	return receipt, nil
}

func (c *Courier) shakeHands(ctx context.Context, a *arrival) error {
	if a.in.Message.Type == aps.TypeHello && !c.known(ctx, a.in) && !c.tolerate(a.address) {
		a.in = nil // It gets no problem report, which would cost a signature.
		return errAddressLimit
	}
	answer, err := c.Sessions.Respond(ctx, a.in)
	if err == nil {
		answer.Ack = []string{a.in.Message.ID}
		a.answer, err = c.replyTo(ctx, a.in, answer)
	}
	return err
}

var errAddressLimit = wire.Refuse(aps.RateLimited, "this address is over its limit of messages from unknown senders").For(time.Second)

// refuse answers with a problem report if the sender is proved. The refusals
// of unknown senders are limited by address, since their DIDs cost nothing.
func (c *Courier) refuse(ctx context.Context, a *arrival, cause error) {
	a.refusal = wire.RefusalOf(cause)
	c.Metrics.Refusals.WithLabelValues(a.refusal.Code).Inc()
	if a.refusal.Clock && c.known(ctx, a.in) {
		c.clockLog.Do(func() {
			c.Log.Warn("refusing a peer's messages", "peer", a.in.Outer.Message.From, "cause", a.refusal.Detail)
		})
	}
	if a.refusal.Code == wire.CodeUnavailable {
		c.Log.Error("cannot take a message", "error", cause)
	} else if c.Log.Debug("message refused", "address", a.address, "error", cause); !c.known(ctx, a.in) && !c.tolerate(a.address) {
		a.refusal = errAddressLimit
		return
	}
	if a.in != nil {
		a.answer, _ = c.refusalFrame(ctx, a.in, a.refusal, a.refusedParts) // Without it, the status alone must do.
	}
}

func (c *Courier) known(ctx context.Context, in *wire.Inbound) bool {
	if in == nil {
		return false
	}
	known, _ := state.Read(ctx, c.DB, func(tx *state.Tx) (bool, error) {
		peer, ok := peers.Find(tx, in.Outer.Message.From)
		return ok && peer.Stranger == "", nil
	})
	return known
}

// tolerate spends one of an address's messages from unknown senders.
func (c *Courier) tolerate(address netip.Prefix) bool {
	limiter, ok := c.addresses.Get(address)
	if !ok {
		limiter = rate.NewLimiter(rate.Limit(c.StrangersPerMinute)/60, c.StrangersPerMinute)
		c.addresses.Add(address, limiter)
	}
	return limiter.AllowN(c.DB.Now(), 1)
}

// addressOf returns a caller's address, or the /64 that one IPv6 user has.
func (c *Courier) addressOf(r *http.Request) netip.Prefix {
	remote, _ := netip.ParseAddrPort(r.RemoteAddr)
	addr := remote.Addr()
	if hops := strings.Join(r.Header.Values("X-Forwarded-For"), ","); c.BehindProxy {
		// Only the last entry is the proxy's own word.
		forwarded, _ := netip.ParseAddr(strings.TrimSpace(hops[strings.LastIndexByte(hops, ',')+1:]))
		addr = cmp.Or(forwarded, addr)
	}
	prefix, _ := addr.Unmap().Prefix(min(addr.Unmap().BitLen(), 64))
	return prefix
}

// returnRoute reports whether a message asks for answers on its own carrier,
// and if only one thread's, which.
func returnRoute(in *wire.Inbound) (thread string, asked bool) {
	switch in.Outer.Message.ReturnRoute {
	case "all":
		return "", true
	case "thread":
		var headers struct {
			Thread string `json:"return_route_thread"`
		}
		_ = in.Message.DecodeExtra(&headers) // The message's own thread is the default.
		return cmp.Or(headers.Thread, in.Message.ThreadID()), true
	}
	return "", false
}

func (c *Courier) onFrame(l *link, frame []byte) {
	if c.Hold.Held() { // Another replica began the hold after this socket was opened.
		l.Refuse(http.StatusServiceUnavailable, "the node cannot answer just now; try again")
		return
	}
	if c.takeReport(l, frame) {
		return
	}
	a := &arrival{address: l.address, link: l}
	if c.open(c.ctx, a, frame) {
		c.take(c.ctx, a)
	}
	switch {
	case a.refusal != nil && a.in != nil && isReport(a.in.Outer.Message) && len(a.in.Outer.Message.PleaseAck) == 0:
		// To answer a report with a report could go on for ever.
	case a.answer.Data != nil:
		_ = l.Send(a.answer.Data) // If it is lost, the sender asks again.
		if a.refusal != nil && a.refusal.Code == string(aps.Blacklisted) {
			c.reachBlocked(l, a.in)
		}
	case a.refusal != nil:
		l.Refuse(a.refusal.Status(), a.refusal.Error())
	case a.receipt.Peer.ID != "":
		for _, id := range c.acksAsked(c.ctx, a) {
			c.acknowledge(l, a.receipt.Peer, id)
		}
		if thread, asked := returnRoute(a.in); asked && a.receipt.Fresh && !isPickup(a.in.Message.Type) {
			c.bind(l, a.receipt.Peer, thread)
		}
	}
}

func (c *Courier) onPost(r *http.Request, envelope []byte, respond func(transport.Reply) bool) {
	// A message that arrived whole is taken in even if its sender hangs up.
	ctx := context.WithoutCancel(r.Context())
	a := &arrival{address: c.addressOf(r)}
	if c.open(ctx, a, envelope) {
		if thread, asked := returnRoute(a.in); asked && a.in.Envelope == nil && !sessions.Handles(a.in.Message.Type) {
			if c.takeAndReturn(ctx, a, thread, respond) {
				return
			}
		} else {
			c.take(ctx, a)
		}
		c.acknowledgePost(ctx, a)
	}
	reply := transport.Reply{Status: http.StatusAccepted, MediaType: a.answer.MediaType, Body: a.answer.Data}
	if a.refusal != nil {
		reply.Status, reply.RetryAfter = a.refusal.Status(), a.refusal.RetryAfter
		if reply.Body == nil {
			reply.Body = []byte(a.refusal.Error() + "\n")
		}
	} else if reply.Body != nil {
		reply.Status = http.StatusOK
	}
	respond(reply)
}

// takeAndReturn takes a plain peer's post and answers it with a queued message,
// by preference the reply to it. It reports whether it responded.
func (c *Courier) takeAndReturn(ctx context.Context, a *arrival, only string, respond func(transport.Reply) bool) bool {
	// The reply's line is claimed before the reply exists, or the lane would take it.
	own, _ := state.Read(ctx, c.DB, func(tx *state.Tx) (string, error) {
		return outbox.ReplyLine(peers.IDOf(tx, a.in.Message.From), cmp.Or(only, a.in.Message.ThreadID())), nil
	})
	held := c.claim(own)
	defer func() {
		if held {
			c.unclaim(own)
		}
		c.wake(a.receipt.Peer.ID)
	}()
	if c.take(ctx, a); !a.receipt.Fresh || a.refusal != nil || a.answer.Data != nil {
		return false
	}
	entry, _ := state.Read(ctx, c.DB, func(tx *state.Tx) (outbox.Entry, error) {
		if entry, ok := outbox.Head(tx, own); ok && held {
			return entry, nil
		}
		for _, queue := range outbox.Busy(tx, a.receipt.Peer.ID) {
			for key, load := range outbox.Heads(tx, a.receipt.Peer.ID, queue) {
				if (only == "" || outbox.InThread(key, only)) && c.claim(outbox.Line(key)) {
					return load(), nil
				}
			}
		}
		return outbox.Entry{}, nil
	})
	if entry.Key == "" {
		return false
	}
	if line := outbox.Line(entry.Key); line != own || !held {
		defer c.unclaim(line)
	}
	frame, err := c.wrap(ctx, a.receipt.Peer, entry, wire.Hop{Ack: c.acksAsked(ctx, a)}, unheardAge)
	if err == nil && respond(transport.Reply{Status: http.StatusOK, MediaType: frame.MediaType, Body: frame.Data}) {
		_ = c.delivered(ctx, entry) // If this fails, it is delivered again.
	}
	return err == nil
}
