package reconcile

import (
	"context"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/inbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/didcomm"
)

const (
	// mostThreads and pageBytes bound a page. Its envelopes make it two and a half times as large.
	mostThreads = 200
	pageBytes   = 256 << 10
	// signingBytes is room for what signing adds to a message besides its encoding.
	signingBytes = 2 << 10
)

// prepareRequest reads and signs a page before the commit, which only queues it.
func (s *Service) prepareRequest(ctx context.Context, in *wire.Inbound) (inbox.Apply, error) {
	var asked request
	if err := in.Message.DecodeBody(&asked); err != nil {
		return nil, wire.Invalid(err)
	}
	if len(asked.Threads) > mostThreads || len(asked.Cursor) > 256 {
		return nil, wire.Refuse(wire.CodeLimit, "a request may name %d threads, and only a cursor that a page gave", mostThreads)
	}
	var answer page
	var lines [][]threads.Line
	err := s.DB.View(ctx, func(tx *state.Tx) error {
		answer, lines = s.gather(tx, peers.IDOf(tx, in.Message.From), asked)
		return nil
	})
	for i := range lines {
		if err == nil {
			answer.Threads[i].Messages, err = s.sign(ctx, in.Message.From, lines[i])
		}
	}
	return func(tx *state.Tx, from peers.Peer) error {
		send(tx, from.ID, typePage, in.Message.ThreadID(), answer)
		r, _ := runs.Get(tx, from.ID)
		switch {
		case !asked.Mutual || from.Stranger != "":
		case r.State == api.Reconciling:
			askAgain(tx, from.ID, nudgeAfter)
		default:
			s.invited(tx, from.ID, asked.Since)
		}
		return nil
	}, err
}

// gather returns a page with its messages apart, since they are yet to be signed.
func (s *Service) gather(tx *state.Tx, peerID string, asked request) (p page, lines [][]threads.Line) {
	p.KeptSince = state.LeftFormat1(tx)
	p.Lost, _ = threads.Lost(tx, peerID)
	places := s.places(tx, peerID, asked)
	room := pageBytes
	for i, place := range places {
		t, _ := place.Peek(tx)
		all := t.Transcript(tx)
		fitting, left := fit(all, room)
		omitted := len(fitting) < len(all)
		if i == mostThreads || (omitted && len(lines) > 0) {
			p.Next = places[i-1].Cursor
			break
		}
		if len(all) > 0 {
			p.Threads, lines = append(p.Threads, transcript{Omitted: omitted}), append(lines, fitting)
		}
		room = left
	}
	return p, lines
}

// places lists the threads that a request selects: one more than a page holds, if there are more.
func (s *Service) places(tx *state.Tx, peerID string, asked request) (places []threads.Place) {
	if asked.Threads == nil {
		since := asked.Since
		if !since.IsZero() {
			since = outbox.QueuedSince(tx, peerID, since.UTC().Add(-s.Skew))
		}
		return threads.Active(tx, peerID, since, asked.Cursor, mostThreads+1)
	}
	for _, id := range asked.Threads {
		if ref, ok := threads.Find(tx, peerID, id); ok {
			places = append(places, threads.Place{Ref: ref})
		}
	}
	return places
}

// fit returns the lines that there is room for, and the room left.
func fit(lines []threads.Line, room int) (fitting []threads.Line, left int) {
	for _, line := range lines {
		size := len(line.JWS)
		if line.Own != nil {
			encoded, _ := line.Own.MarshalJSON() // It was read from this form.
			size = len(encoded)*4/3 + signingBytes
		}
		if size <= room {
			fitting, room = append(fitting, line), room-size
		}
	}
	return fitting, room
}

// sign signs this node's own messages with its present key, for the peer's present DID.
func (s *Service) sign(ctx context.Context, peerDID string, lines []threads.Line) (messages []string, err error) {
	for _, line := range lines {
		if m := line.Own; m != nil {
			m.From, m.To = s.Self.DID(), []string{peerDID}
			jws, err := s.Packer.Pack(ctx, m, didcomm.PackOptions{Sign: true})
			if err != nil {
				return nil, err
			}
			line.JWS = string(jws)
		}
		messages = append(messages, line.JWS)
	}
	return messages, nil
}
