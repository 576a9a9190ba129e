package threads

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/tap"
)

const (
	// sent keeps this node's messages unsigned, as evidence keeps the peer's.
	sent state.Table[sentMessage] = "sent" // thread's id|number
	// active lists each peer's threads by the day they last changed.
	active state.Index = "threads_by_peer" // peer id|kind|day|id
)

type sentMessage struct {
	Time    time.Time      `json:"time"`
	Message jsontext.Value `json:"message"`

	identity bool // whether it carries identity data, which is known only when it is written
}

// Transcribe gives one of this node's messages its memo, and keeps it for a peer that may
// lose its own copy. A plain peer could not ask for it. It returns the message, ready to queue.
func (t Thread) Transcribe(tx *state.Tx, m *didcomm.Message, memo Memo) outbox.Encoded {
	if peer, _ := peers.Peek(tx, t.PeerID); peer.Plain {
		encoded := outbox.Encode(tx, m)
		if encoded.Identity {
			t.HoldIdentity(tx)
		}
		return encoded
	}
	memo.Peer, memo.Copy = t.PeerID, t.Role == api.ThirdAgent
	if memo.Peer != "" || memo.Separately {
		memo.write(tx, m)
	}
	return t.keepSent(tx, m)
}

func (t Thread) keepSent(tx *state.Tx, m *didcomm.Message) outbox.Encoded {
	encoded := outbox.Encode(tx, m)
	if t.Erased {
		return encoded
	}
	if encoded.Identity {
		t.HoldIdentity(tx)
	}
	t.Sent++
	sent.Put(tx, state.Key(t.ID, fmt.Sprintf("%04d", t.Sent)), sentMessage{tx.Now, encoded.JSON, encoded.Identity})
	return encoded
}

func (t Thread) listActive(tx *state.Tx) {
	today := tx.Now.Format(time.DateOnly)
	if t.PeerID == "" || t.Active == today {
		return
	}
	if t.Active != "" {
		active.Delete(tx, state.Key(t.PeerID, string(t.Kind), t.Active, t.ID))
	}
	t.Active = today
	active.Add(tx, state.Key(t.PeerID, string(t.Kind), today, t.ID))
}

// A Place is a thread, and its place in the list of a peer's threads.
type Place struct {
	Ref
	Cursor string
}

// Active returns up to limit of a peer's threads that changed on the day of since
// or later, after a cursor. Connections come first, since transactions need them.
func Active(tx *state.Tx, peerID string, since time.Time, cursor string, limit int) (places []Place) {
	for _, kind := range []Kind{Connection, Transaction} {
		r := state.Prefix(peerID, string(kind))
		r.After = max(r.Prefix+since.UTC().Format(time.DateOnly), state.Key(peerID, cursor))
		for key := range active.Scan(tx, r) {
			if len(places) == limit {
				return places
			}
			ref := Ref{kind, key[strings.LastIndexByte(key, '|')+1:]}
			places = append(places, Place{ref, strings.TrimPrefix(key, peerID+"|")})
		}
	}
	return places
}

// A Line is one message of a transcript: the peer's as it signed it, or this
// node's own, which is yet to be signed.
type Line struct {
	JWS string
	Own *didcomm.Message

	time time.Time
}

// Transcript returns the messages that passed between this node and the thread's
// peer, in the order that this node saw them.
func (t Thread) Transcript(tx *state.Tx) (lines []Line) {
	if t.Role == api.ThirdAgent {
		return nil // It is a thread between two others.
	}
	for _, proof := range proofs(tx, t.ID) {
		if proof.JWS != "" && !proof.Third {
			lines = append(lines, Line{JWS: proof.JWS, time: proof.Received})
		}
	}
	if len(lines) == 0 && t.Role == api.Requester && !t.Erased && t.neverArrived(tx) {
		return nil
	}
	for _, s := range state.Scan(tx, sent, state.Prefix(t.ID)) {
		if m, err := didcomm.ParseMessage(s.Message); tx.Check(err) {
			lines = append(lines, Line{Own: m, time: s.Time})
		}
	}
	slices.SortStableFunc(lines, func(a, b Line) int { return a.time.Compare(b.time) })
	return append(lines, t.restateEnd(tx)...)
}

// neverArrived reports whether the peer refused this node's request or has yet to
// get it. Such a request must not slip in by a transcript.
func (t Thread) neverArrived(tx *state.Tx) bool {
	return t.Facts.Refused || outbox.Undelivered(tx, t.PeerID, t.Kind.Class(), t.ThreadID)
}

// restateEnd says again, in this node's words, how a thread ended whose messages
// are erased or were never kept. A peer that has the original knows it by its id.
func (t Thread) restateEnd(tx *state.Tx) (lines []Line) {
	if t.Transcribed && !t.Erased {
		return nil
	}
	for _, step := range t.History {
		kind := tap.Kind(step.What)
		ended := (kind == tap.KindCancel && t.Facts.Cancelled) || (kind == tap.KindReject && t.Facts.Rejected)
		if ended && step.Message != "" {
			m := t.Compose(tx, &tap.Reply{Kind: kind, Code: t.Code, Reason: t.Reason})
			m.ID, m.Created = step.Message, didcomm.TimeOf(step.Time)
			lines = append(lines, Line{Own: m})
		}
	}
	return lines
}
