package courier

import (
	"context"
	"slices"
	"strings"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/core"
)

// An answer goes back on the carrier that its question came by, outside any
// session and outside the outbox. It names its question in "ack" or, if it is
// a refusal and so acknowledges nothing, in "refused".

type refusalHeaders struct {
	Refused string `json:"refused"`
	// Parts, if set, are the only messages of a bundle that are refused.
	Parts []refusedPart `json:"refused_messages,omitempty"`
}

type refusedPart struct {
	Index   int          `json:"index"`
	Problem core.Problem `json:"problem"`
}

// refusedID returns the frame that in refuses, or "".
func refusedID(in *wire.Inbound) string {
	var headers refusalHeaders
	if m := in.Outer.Message; m.Type != core.TypeProblem || m.DecodeExtra(&headers) != nil {
		return ""
	}
	return headers.Refused
}

// answered lists the frames that in answers. Ids are the same in any case, and this node's are in lower case.
func answered(in *wire.Inbound) (ids []string) {
	if id := refusedID(in); id != "" {
		return []string{strings.ToLower(id)}
	}
	for _, id := range in.Outer.Message.Ack {
		ids = append(ids, strings.ToLower(id))
	}
	return ids
}

// onlyAnswers reports whether in has no content for the inbox.
func onlyAnswers(in *wire.Inbound) bool {
	return slices.Contains([]string{core.TypeEmpty, aps.TypeHelloAck, aps.TypeAuthResp}, in.Outer.Message.Type) || refusedID(in) != ""
}

func sentBy(in *wire.Inbound, peer peers.Peer) bool {
	return peer.Is(in.Outer.Message.From) || (in.Outer.Prior != "" && peer.Is(in.Outer.Prior))
}

// A refusedError is a refusal that the peer itself is proved to have made.
type refusedError struct{ *wire.Refusal }

// verdict returns the refusal that an answer states, or nil.
func verdict(answer *wire.Inbound) error {
	if answer == nil || refusedID(answer) == "" {
		return nil
	}
	var problem core.Problem
	if err := answer.Outer.Message.DecodeBody(&problem); err != nil {
		return err
	}
	return refusedError{wire.RefusalIn(problem)}
}

// replyTo packs m as the answer to in, in the form that in's sender reads.
func (c *Courier) replyTo(ctx context.Context, in *wire.Inbound, m *didcomm.Message) (wire.Frame, error) {
	sender := peers.Peer{DID: in.Outer.Message.From, KnowsUsAs: in.AddressedAs}
	dialect, err := state.Read(ctx, c.DB, func(tx *state.Tx) (didcomm.Dialect, error) {
		peer, _ := peers.Find(tx, sender.DID)
		switch {
		case peer.Plain && peer.Dialect != "" && (peer.DialectFixed || in.Outer.Dialect == didcomm.Signed):
			return peer.Dialect, nil
		case in.Outer.Dialect == didcomm.Signed && (peer.LastSession != "" || c.Inbox.ForbidUnencrypted):
			return didcomm.Standard, nil
		}
		return in.Outer.Dialect, nil
	})
	if err != nil {
		dialect = didcomm.Standard // The sender must still hear that the store is away.
	}
	sender.Naming = in.Outer.Naming(sender.Naming)
	return c.Direct(ctx, sender, *m, wire.Hop{}, didcomm.PackOptions{Dialect: dialect})
}

func (c *Courier) refusalFrame(ctx context.Context, in *wire.Inbound, refusal *wire.Refusal, parts []refusedPart) (wire.Frame, error) {
	m, err := didcomm.NewMessage(state.NewID(), core.TypeProblem, c.DB.Now(), refusal.Problem())
	if err != nil {
		return wire.Frame{}, err
	}
	m.ParentThread = in.Message.ThreadID()
	if m.Extra, err = strictjson.Marshal(refusalHeaders{in.Outer.Message.ID, parts}); err != nil {
		return wire.Frame{}, err
	}
	return c.replyTo(ctx, in, m)
}

func (c *Courier) pureAck(ctx context.Context, peer peers.Peer, ids []string) (wire.Frame, error) {
	m, err := didcomm.NewMessage(state.NewID(), core.TypeEmpty, c.DB.Now(), struct{}{})
	if err != nil {
		return wire.Frame{}, err
	}
	if peer.Plain {
		return c.Wrap(ctx, peer, *m, wire.Hop{Ack: ids})
	}
	return c.Direct(ctx, peer, *m, wire.Hop{Ack: ids}, didcomm.PackOptions{Encryption: didcomm.Authcrypt})
}
