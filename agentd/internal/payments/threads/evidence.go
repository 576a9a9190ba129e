package threads

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// A Proof is a received message as evidence. It keeps the key that verified
// it, which the sender's document may later drop.
type Proof struct {
	Received time.Time      `json:"received"`
	KeyID    string         `json:"key_id"`
	Key      did.JWK        `json:"key"`
	JWS      string         `json:"jws,omitempty"`
	Message  jsontext.Value `json:"message,omitzero,omitempty"`
	Envelope *aps.Envelope  `json:"envelope,omitzero"`
	// Third is set if a third agent sent it, and not the thread's peer.
	Third bool `json:"third,omitzero"`
	// Examined is about the message's presentations; see [Router.Examine].
	Examined Examined `json:"examined,omitzero"`
}

// ProofOf returns the evidence of a message. envelope may be nil.
func ProofOf(u *didcomm.Unpacked, envelope *aps.Envelope) (Proof, error) {
	if u.JWS != nil {
		return Proof{KeyID: u.Signer.ID, Key: u.Signer.Public.JWK(), JWS: string(u.JWS), Envelope: envelope}, nil
	}
	message, err := u.Message.MarshalJSON()
	return Proof{KeyID: u.Sender.ID, Key: u.Sender.Public.JWK(), Message: message}, err
}

// Keep notes a received message in the timeline and keeps its proof.
func (t Thread) Keep(tx *state.Tx, m *didcomm.Message, proof Proof) {
	tx.As(state.ActorPeer, func() { t.Note(tx, string(tap.KindOf(m.Type)), m.ID) })
	if t.Received++; !t.Erased {
		proof.Received = tx.Now
		kept := keep(tx, proof)
		if kept.identity {
			t.HoldIdentity(tx)
		}
		evidence.Put(tx, state.Key(t.ID, fmt.Sprintf("%04d", t.Received)), kept)
	}
}

// Evidence returns the messages received in the thread with the given id.
func Evidence(tx *state.Tx, id string) []api.Evidence {
	list := []api.Evidence{}
	for _, p := range proofs(tx, id) {
		e := api.Evidence{Received: p.Received, KeyID: p.KeyID, Key: p.Key, JWS: p.JWS, Message: json.RawMessage(p.Message)}
		if p.Envelope != nil {
			var err error
			e.Envelope, err = strictjson.Marshal(p.Envelope)
			tx.Check(err)
		}
		list = append(list, e)
	}
	return list
}

// Envelopes returns the messages of a thread that came in a session, as exhibits. An
// arbiter may see those, so one that carries identity data is left out.
func Envelopes(tx *state.Tx, id string) (opened []aps.OpenedEnvelope) {
	for _, p := range proofs(tx, id) {
		if p.Envelope != nil && !p.Third && !carriesIdentity(&p) {
			opened = append(opened, aps.OpenedEnvelope{Envelope: *p.Envelope, Payload: p.JWS})
		}
	}
	return opened
}
