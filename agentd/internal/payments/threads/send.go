package threads

import (
	"cmp"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/tap"
)

// Send queues a reply to the thread's peer, if it has one yet, and to its third agents.
func (t Thread) Send(tx *state.Tx, reply *tap.Reply) *didcomm.Message {
	return t.SendWith(tx, reply, Memo{})
}

// SendWith is [Thread.Send] for a reply whose memo has something to say.
func (t Thread) SendWith(tx *state.Tx, reply *tap.Reply, memo Memo) *didcomm.Message {
	m := t.Compose(tx, reply)
	if reply.Kind == tap.KindAuthorize && reply.Revert == "" {
		memo.Request = t.Request
	}
	t.Post(tx, m, memo, t.Thirds(tx))
	return m
}

// Compose returns the message for a reply, and neither notes nor queues it.
func (t Thread) Compose(tx *state.Tx, reply *tap.Reply) *didcomm.Message {
	reply.Thread = cmp.Or(t.ReplyThread, t.ThreadID)
	m, err := tap.NewMessage(state.NewID(), reply, tx.Now)
	if !tx.Check(err) {
		return &didcomm.Message{}
	}
	m.Thread = reply.Thread
	if t.Role == api.Authorizer {
		m.ParentThread = t.Invitation
	}
	return m
}

// Post notes a composed reply in the timeline, and queues it for the peer and some third agents.
func (t Thread) Post(tx *state.Tx, m *didcomm.Message, memo Memo, thirds []Third) {
	t.Note(tx, string(tap.KindOf(m.Type)), m.ID)
	for _, third := range thirds {
		t.Copy(tx, *m, third.Peer)
	}
	t.Tell(tx, m, memo)
}

// Tell queues a message for the thread's peer alone.
func (t Thread) Tell(tx *state.Tx, m *didcomm.Message, memo Memo) {
	encoded := t.Transcribe(tx, m, memo)
	switch {
	case t.PeerID == "":
	case t.Role == api.Requester:
		outbox.Follow(tx, t.PeerID, t.Kind.Class(), m)
	default:
		encoded.Reply(tx, t.PeerID)
	}
}

// Copy queues a message for a third agent.
func (t Thread) Copy(tx *state.Tx, m didcomm.Message, to peers.Peer) {
	m.Thread, m.ParentThread, m.Extra = t.ThreadID, "", nil
	if !to.Plain {
		Memo{Copy: true}.write(tx, &m)
	}
	outbox.Reply(tx, to.ID, &m)
}
