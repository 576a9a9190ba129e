package threads

import (
	"errors"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/tap"
)

// A Recovered message is one from a peer's transcript, whose signature holds.
type Recovered struct {
	*didcomm.Message
	Proof Proof
	// Own is set if this node signed it.
	Own bool
	// Reply is its body, unless it opens the thread.
	Reply *tap.Reply
}

// ErrUnbound is the error of an Authorize that is not for the request beside it.
var ErrUnbound = errors.New("this node's Authorize does not belong to the request that the peer shows")

// Recover applies a reply from a transcript, and reports whether it was news.
func (r *Router) Recover(tx *state.Tx, from peers.Peer, m Recovered) (news bool, err error) {
	record, ok := r.Load(tx, from.ID, m.Reply.Thread)
	if !ok {
		return false, wire.Refuse(wire.CodeInvalid, "there is no such thread")
	}
	t := record.Common()
	switch {
	case t.knows(m.Message):
		return false, nil
	case m.Own:
		err = recall(tx, record, m)
	default:
		err = r.apply(tx, record, from, heard{Message: m.Message, Proof: m.Proof, recovered: true}, m.Reply)
	}
	if err == nil {
		t.NoteRecovered(tx, m)
	}
	return err == nil, err
}

// recall does again what sending one of this node's own replies did.
func recall(tx *state.Tx, record Record, m Recovered) error {
	t := record.Common()
	switch request := MemoOf(m.Message).Request; {
	case m.Reply.Kind == tap.KindAuthorize && request != "" && t.Request != "" && request != t.Request:
		return ErrUnbound
	case m.Reply.Kind == tap.KindReject || m.Reply.Kind == tap.KindCancel:
		t.conclude(m.Reply)
	case m.Reply.Kind.ChangesAgents():
		t.Change(m.Message, m.From, m.Reply, false)
	}
	if err := record.Recall(tx, m); err != nil {
		return err
	}
	tx.As(state.ActorNode, func() { t.Note(tx, string(m.Reply.Kind), m.ID) })
	t.Backdate(m.Message)
	t.keepSent(tx, unaddressed(m.Message))
	record.Save(tx)
	return nil
}

// Bound reports whether a recovered Authorize names the request that it is for.
// One from a release without memos does not.
func (t Thread) Bound(authorize *didcomm.Message) bool {
	request := MemoOf(authorize).Request
	return request != "" && request == t.Request
}

// Backdate gives the timeline's last step the time of the recovered message behind it.
func (t Thread) Backdate(m *didcomm.Message) {
	last := &t.History[len(t.History)-1]
	if stated := outbox.Stated(m); stated.Before(last.Time) {
		last.Time = stated
	}
	if len(t.History) == 1 {
		t.Created = last.Time
	}
}

// NoteRecovered logs a message that the thread had lacked.
func (t Thread) NoteRecovered(tx *state.Tx, m Recovered) {
	author := state.ActorPeer
	if m.Own {
		author = state.ActorNode
	}
	events.Append(tx, string(t.Kind)+".recovered", t.ID, events.Data{
		"what": string(tap.KindOf(m.Type)), "by": author, "peer": peers.DIDOf(tx, t.PeerID),
	})
}

// Restart is [Thread.Start] for a request that this node made and forgot.
func (t Thread) Restart(tx *state.Tx, peerID string, m *didcomm.Message, agents []tap.Agent) {
	tx.As(state.ActorNode, func() { t.Start(tx, peerID, m, agents) })
	t.Backdate(m)
	t.Arrived, t.Recovered = true, true
	t.keepSent(tx, unaddressed(m))
}

func unaddressed(m *didcomm.Message) *didcomm.Message {
	bare := *m
	bare.From, bare.To = "", nil
	return &bare
}

// Confirm takes a peer's proof that it has this node's request. The request is
// not sent again, and a refusal of a late copy means nothing.
func Confirm(tx *state.Tx, record Record) {
	t := record.Common()
	if t.Role != api.Requester || t.Arrived {
		return
	}
	waiting := t.Now().Undecided() || t.Facts.Refused
	if !waiting && !outbox.Undelivered(tx, t.PeerID, t.Kind.Class(), t.ThreadID) {
		return
	}
	outbox.Withdraw(tx, t.PeerID, t.Kind.Class(), t.ThreadID)
	t.Arrived, t.Facts.Refused = true, false
	if t.Now().Undecided() {
		t.Reason = ""
	}
	record.Save(tx)
}

// Rebind gives an invitation's thread to the peer that had claimed it, and
// reports whether it was still free.
func (r *Router) Rebind(tx *state.Tx, from peers.Peer, threadID string) bool {
	record, ok := r.Load(tx, "", threadID)
	if !ok || record.Common().PeerID != "" {
		return false
	}
	r.Invitations.Claim(tx, record.Common(), from) // It may have expired since, which is no obstacle.
	record.Common().Bind(tx, from.ID)
	record.Bound(tx)
	record.Save(tx)
	return true
}

// Taken reports whether any thread has the given id, whoever its peer.
func Taken(tx *state.Tx, id string) bool {
	return Connection.table().Has(tx, id) || Transaction.table().Has(tx, id)
}
