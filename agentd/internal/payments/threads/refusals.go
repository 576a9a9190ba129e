package threads

import (
	"cmp"
	"slices"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/protocols/tap"
)

// Refused takes a peer's lasting refusal of a message in a thread. A refused
// request is rejected. So is a refused Authorize, which the peer did not take in.
func (r *Router) Refused(tx *state.Tx, from peers.Peer, threadID, messageID string, refusal *wire.Refusal) {
	for _, record := range r.reach(tx, from, threadID) {
		switch t := record.Common(); {
		case undisclosed(tx, record, from, messageID, refusal):
		case t.Received >= mostReplies:
		case t.PeerID == from.ID:
			refused(tx, record, messageID, refusal)
		case r.Inbox.Trust.Self.Get().Is(t.sponsor(from)) && !t.Erased:
			t.Flag(tx, "an agent that this node added refused a message: "+refusal.Error())
			record.Save(tx)
		}
	}
}

func refused(tx *state.Tx, record Record, messageID string, refusal *wire.Refusal) {
	t := record.Common()
	ofRequest := t.Role == api.Requester && (strings.EqualFold(messageID, t.ThreadID) || messageID == "")
	if ofRequest && t.Arrived {
		return
	}
	t.Received++
	refusedAuthorize := slices.ContainsFunc(t.History, func(s api.Step) bool {
		return strings.EqualFold(s.Message, messageID) && s.What == string(tap.KindAuthorize) && s.By != state.ActorPeer
	})
	t.Note(tx, stepRefused, messageID)
	code := cmp.Or(tap.ParseCode(refusal.Code), tap.CodeRejectedByPeer)
	switch {
	case ofRequest && t.State.Undecided():
		t.Refuse(code, refusal.Error())
	case ofRequest && !t.Facts.Authorized:
		t.Facts.Refused = true // It had ended here already.
	case record.Refused(tx, messageID, refusal):
	case refusedAuthorize && t.State == tap.Authorized && t.Role != api.ThirdAgent:
		t.Reject(code, refusal.Error())
		tx.As(state.ActorNode, func() { t.Send(tx, &tap.Reply{Kind: tap.KindReject, Code: code, Reason: t.Reason}) })
	case !t.Erased:
		t.Flag(tx, "the peer refused a message: "+refusal.Error())
	}
	record.Save(tx)
}
