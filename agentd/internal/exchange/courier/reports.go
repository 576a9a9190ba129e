package courier

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/core"
)

// A mediator, or whatever else serves an endpoint, may answer with a problem report
// of its own. It cannot tell who sent a forward, so the report may well be plaintext.
// That it came back on the same connection is all that vouches for it. So it counts
// for no more than an HTTP error would: the message stays queued, and nothing is rejected.

// A parcel is a frame as it leaves for a peer, in forwards if it goes through mediators.
type parcel struct {
	wire.Frame
	peer     peers.Peer
	forwards []string // their ids
}

// answeredBy reports whether in is the peer's own answer to the parcel.
func (p parcel) answeredBy(in *wire.Inbound) bool {
	return sentBy(in, p.peer) && (isPickupAnswer(in) || (onlyAnswers(in) && slices.Contains(answered(in), p.ID)))
}

func isReport(m *didcomm.Message) bool {
	return strings.HasPrefix(m.Type, "https://didcomm.org/report-problem/")
}

// readReport returns the problem report in data, whoever sent it, or nil.
func (c *Courier) readReport(ctx context.Context, data []byte) *didcomm.Unpacked {
	unpacked, err := c.Packer.Unpack(ctx, data)
	if err != nil || !isReport(unpacked.Message) {
		return nil
	}
	return unpacked
}

// refusalIn returns the error that an endpoint's report states about the parcel.
func (p parcel) refusalIn(report *didcomm.Unpacked) *wire.Refusal {
	if !p.concerns(report) {
		return nil
	}
	var problem core.Problem
	_ = report.Message.DecodeBody(&problem) // A report that is hard to read is still no delivery.
	if !problem.IsError() {
		return nil
	}
	return wire.RefusalIn(problem)
}

// concerns reports whether a report is the endpoint's word on the parcel: it names
// the parcel, or nothing. What the peer itself says of its messages is for the inbox.
func (p parcel) concerns(report *didcomm.Unpacked) bool {
	m := report.Message
	named := slices.Concat([]string{m.ParentThread, m.Thread}, m.Ack)
	names := func(id string) bool {
		return slices.ContainsFunc(named, func(name string) bool { return strings.EqualFold(name, id) })
	}
	switch {
	case slices.ContainsFunc(p.forwards, names):
		return true
	case report.Authenticated() && (p.peer.Is(m.From) || (report.Prior != "" && p.peer.Is(report.Prior))):
		return false
	}
	namesNothing := m.ParentThread == "" && len(m.Ack) == 0 && m.ThreadID() == m.ID
	return namesNothing || names(p.ID) || names(p.Thread)
}

// reportPatience is how long a mediator has to refuse a forward after its socket has
// taken it. Websocket libraries answer a ping before their program has read what came first.
const reportPatience = time.Second

// A watch awaits a mediator's report on a parcel that was sent over a link.
type watch struct {
	parcel
	// refusal is guarded by the link's lock, and refused is closed when it is set.
	refusal *wire.Refusal
	refused chan struct{}
}

// confirmForward is [confirm] for a link to a mediator. It fails if the mediator reports a problem in time.
func confirmForward(ctx context.Context, r route, p parcel) error {
	l, w := r.link, &watch{parcel: p, refused: make(chan struct{})}
	l.mu.Lock()
	l.watches = append(l.watches, w)
	l.mu.Unlock()
	defer func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.watches = slices.DeleteFunc(l.watches, func(other *watch) bool { return other == w })
	}()
	err := confirm(ctx, l, p.Frame)
	if err == nil {
		err = w.wait(ctx)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if w.refusal != nil {
		return statusError{url: r.URI, report: w.refusal}
	}
	return err
}

// wait returns once the mediator has refused the parcel, or has had its time to.
func (w *watch) wait(ctx context.Context) error {
	select {
	case <-w.refused:
	case <-time.After(reportPatience):
	case <-ctx.Done():
		return ctx.Err()
	}
	return nil
}

// takeReport reports whether a frame is a mediator's problem report. One that refuses a
// parcel on its way fails that delivery, and any other is logged. None is answered.
func (c *Courier) takeReport(l *link, frame []byte) (taken bool) {
	if l.mediatorOf == nil {
		return false
	}
	report := c.readReport(c.ctx, frame)
	if report == nil {
		return false
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, w := range l.watches {
		if refusal := w.refusalIn(report); refusal != nil {
			taken = true
			if w.refusal == nil {
				w.refusal = refusal
				close(w.refused)
			}
		}
	}
	if taken || (report.Authenticated() && l.mediatorOf.Is(report.Message.From)) {
		return taken // The peer's own is for the inbox.
	}
	if time.Since(l.reported) >= time.Minute {
		l.reported = time.Now()
		var problem core.Problem
		_ = report.Message.DecodeBody(&problem) // Without a code, the line still tells of it.
		c.Log.Warn("a mediator reported a problem, and may have dropped a message",
			"peer", l.mediatorOf.DID, "code", wire.Clip(problem.Code))
	}
	return true
}
