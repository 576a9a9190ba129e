// Package messaging speaks DIDComm's small protocols: trust ping, feature
// discovery, problem reports and basic messages.
package messaging

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/inbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/core"
	"github.com/peeragent/agentd/protocols/oob"
	"github.com/peeragent/agentd/protocols/tap"
	"github.com/peeragent/agentd/storage"
)

const (
	texts       state.Temporary[api.Text] = "texts"
	textOrigins state.Temporary[struct{}] = "text_origins" // peer id|message id
	textsKept                             = 30 * 24 * time.Hour
	longestText                           = 16 << 10
)

// A Service answers and sends the small protocols.
type Service struct {
	*wire.Codec
	Inbox *inbox.Inbox
}

// Route sets the protocols' routes.
func (s *Service) Route() {
	s.Inbox.Handle(core.TypePing, inbox.Route{Class: aps.Read, Prepare: inbox.Parsed(ping)})
	s.Inbox.Handle(core.TypeQueries, inbox.Route{Class: aps.Read, Prepare: inbox.Parsed(s.queries)})
	s.Inbox.Handle(core.TypeBasicMessage, inbox.Route{Class: aps.Read, Prepare: inbox.Parsed(text)})
	for _, messageType := range []string{core.TypePingResponse, core.TypeDisclose} {
		s.Inbox.Handle(messageType, inbox.Route{Prepare: inbox.Parsed(Answered)})
	}
}

// Reply answers a question, which is of no use to anyone for long.
func Reply(tx *state.Tx, from peers.Peer, in *wire.Inbound, messageType string, body any) {
	m := outbox.New(tx, messageType, body)
	m.Thread, m.Expires = in.Message.ThreadID(), didcomm.TimeOf(tx.Now.Add(time.Hour))
	outbox.Reply(tx, from.ID, m)
}

func ping(tx *state.Tx, from peers.Peer, in *wire.Inbound, body core.Ping) error {
	if body.ResponseRequested == nil || *body.ResponseRequested {
		Reply(tx, from, in, core.TypePingResponse, struct{}{})
	}
	return nil
}

func (s *Service) queries(tx *state.Tx, from peers.Peer, in *wire.Inbound, body core.Queries) error {
	protocols := []string{strings.TrimSuffix(oob.TypeInvitation, "/invitation"), tap.Context}
	for _, messageType := range s.Inbox.Types() {
		if !strings.HasPrefix(messageType, tap.Context) {
			protocols = append(protocols, messageType[:strings.LastIndexByte(messageType, '/')])
		}
	}
	slices.Sort(protocols)
	var features []core.Feature
	add := func(featureType string, ids ...string) {
		for _, id := range ids {
			features = append(features, core.Feature{FeatureType: featureType, ID: id})
		}
	}
	add("protocol", slices.Compact(protocols)...)
	add("goal-code", oob.GoalConnect, oob.GoalPayment, oob.GoalTransfer)
	add("header", "return_route", "please_ack", "from_prior")
	Reply(tx, from, in, core.TypeDisclose, body.Answer(features))
	return nil
}

func text(tx *state.Tx, from peers.Peer, in *wire.Inbound, body core.BasicMessage) error {
	if from.Stranger != "" {
		return wire.Refuse(aps.TrustInsufficient, "this node keeps no messages from strangers")
	}
	if len(body.Content) > longestText {
		return wire.Refuse(wire.CodeLimit, "a basic message is limited to %d bytes", longestText)
	}
	origin := state.Key(from.ID, state.Part(in.Message.ID))
	if _, kept := textOrigins.Get(tx, origin); kept {
		return nil // Its sender retried it after the inbox had forgotten it.
	}
	textOrigins.Put(tx, origin, struct{}{}, tx.Now.Add(textsKept))
	id := state.NewID()
	texts.Put(tx, id, api.Text{ID: id, Peer: from.DID, Content: body.Content, Time: tx.Now}, tx.Now.Add(textsKept))
	events.Append(tx, "message.received", id, events.Data{"peer": from.DID})
	return nil
}

// known returns a peer that the operator may write to.
func (s *Service) known(tx *state.Tx, peerDID string) (peers.Peer, error) {
	peer, ok := peers.Find(tx, peerDID)
	if !ok {
		if s.Self.Get().Is(peerDID) || did.Validate(peerDID) != nil {
			return peer, fault.Invalid("%.200q is not another party's DID", peerDID)
		}
		peer = peers.Ensure(tx, peerDID)
	}
	return peer, s.Inbox.Trust.Allows(tx, peer, aps.Read)
}

// Send queues a basic message.
func (s *Service) Send(ctx context.Context, in api.Text) (api.Text, error) {
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.Text, error) {
		peer, err := s.known(tx, in.Peer)
		if err != nil {
			return in, err
		}
		m := outbox.New(tx, core.TypeBasicMessage, core.BasicMessage{Content: in.Content})
		m.ParentThread = peer.Invitation
		outbox.Open(tx, peer.ID, aps.Read, m)
		events.Append(tx, "message.sent", m.ID, events.Data{"peer": peer.DID})
		in.ID, in.Time = m.ID, tx.Now
		return in, nil
	})
}

// Texts returns a page of the basic messages received.
func (s *Service) Texts(ctx context.Context, paging api.Paging) (api.Page[api.Text], error) {
	return state.Read(ctx, s.DB, func(tx *state.Tx) (api.Page[api.Text], error) {
		return state.ListTemporary(tx, texts, storage.Range{Reverse: true}, paging, state.AsIs)
	})
}

// Pack signs and encrypts a message as this node.
func (s *Service) Pack(ctx context.Context, in api.PackRequest) (api.Envelope, error) {
	m, err := didcomm.ParseMessage(in.Message)
	if err != nil {
		return api.Envelope{}, err
	}
	if m.From != "" && m.From != s.Self.DID() {
		return api.Envelope{}, fault.Invalid(`"from" must be this node's DID, or absent`)
	}
	if m.From = s.Self.DID(); in.To != "" && len(m.To) == 0 {
		m.To = []string{did.Of(in.To)}
	}
	packed, err := s.Packer.Pack(ctx, m, didcomm.PackOptions{To: in.To, Dialect: cmp.Or(in.Dialect, didcomm.Standard)})
	if err != nil {
		return api.Envelope{}, err
	}
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.Envelope, error) {
		// It is the node's signature on anything, so the log shows who asked for it.
		events.Append(tx, "message.packed", m.ID, events.Data{"type": m.Type})
		return api.Envelope{Envelope: string(packed)}, nil
	})
}
