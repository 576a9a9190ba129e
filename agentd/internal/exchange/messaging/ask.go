package messaging

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/core"
)

const (
	questions state.Temporary[question] = "questions" // peer id|thread id
	patience                            = 5 * time.Second
)

// A question is in the store, because its answer may reach another replica.
type question struct {
	Answer  jsontext.Value `json:"answer,omitzero"`
	Refusal string         `json:"refusal,omitempty"`
}

func (q question) settled() bool { return q.Answer != nil || q.Refusal != "" }

func settle(tx *state.Tx, from peers.Peer, thread string, outcome question) {
	key := state.Key(from.ID, state.Part(thread))
	if q, asked := questions.Get(tx, key); asked && !q.settled() {
		questions.Put(tx, key, outcome, tx.Now.Add(time.Hour))
		tx.Notify(state.Key("question", key))
	}
}

// Answered is the handler of any message that answers a question of [Service.Ask].
func Answered(tx *state.Tx, from peers.Peer, in *wire.Inbound, body jsontext.Value) error {
	settle(tx, from, in.Message.Thread, question{Answer: body})
	return nil
}

// Ask sends a peer a question and waits for the body of its answer.
func (s *Service) Ask(ctx context.Context, peerDID, messageType string, body any) (jsontext.Value, error) {
	var peerID, thread string
	if err := s.DB.Update(ctx, func(tx *state.Tx) error {
		peer, err := s.known(tx, peerDID)
		m := outbox.New(tx, messageType, body)
		m.Expires, peerID, thread = didcomm.TimeOf(tx.Now.Add(time.Hour)), peer.ID, m.ID
		m.ParentThread = peer.Invitation
		if peer.Plain && strings.HasPrefix(s.Self.DID(), "did:key:") {
			m.ReturnRoute = "all" // Neither the question nor the DID tells where to answer.
		}
		if err == nil {
			outbox.Open(tx, peerID, aps.Read, m)
			questions.Put(tx, state.Key(peerID, thread), question{}, m.Expires.Time())
		}
		return err
	}); err != nil {
		return nil, err
	}
	var delivery string
	q, err := state.Await(ctx, s.DB, state.Key("question", peerID, thread), patience, func(tx *state.Tx) (question, bool, error) {
		q, _ := questions.Get(tx, state.Key(peerID, thread))
		delivery = outbox.Delivery(tx, peerID, aps.Read, thread)
		return q, q.settled(), nil
	})
	switch {
	case err != nil:
	case q.Refusal != "":
		err = fault.Unreachable("the peer refused: %s", q.Refusal)
	case q.Answer == nil:
		err = fault.Unreachable("no answer within %s: %s", patience, cmp.Or(delivery, "the peer took the message"))
	}
	return q.Answer, err
}

// Ping sends a trust ping and waits for its response.
func (s *Service) Ping(ctx context.Context, peerDID string) (api.Pong, error) {
	start := time.Now()
	_, err := s.Ask(ctx, peerDID, core.TypePing, core.Ping{ResponseRequested: new(true)})
	return api.Pong{Peer: peerDID, RoundTrip: api.Duration{Duration: time.Since(start).Round(time.Microsecond)}}, err
}

// Features asks a peer which protocols and goal codes it has.
func (s *Service) Features(ctx context.Context, peerDID string) (core.Disclose, error) {
	var disclosed core.Disclose
	answer, err := s.Ask(ctx, peerDID, core.TypeQueries, core.Queries{Queries: []core.Query{
		{FeatureType: "protocol", Match: "*"}, {FeatureType: "goal-code", Match: "*"},
	}})
	if err == nil && strictjson.Decode(answer, &disclosed) != nil {
		err = fault.Unreachable("the peer's answer is not a list of features")
	}
	return disclosed, err
}
