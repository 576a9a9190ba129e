package threads

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/internal/b64"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
	"github.com/peeragent/agentd/storage"
)

const (
	evidence state.Table[keptProof] = "evidence" // thread's id|number
	// bundles keeps each envelope that carried several messages. It holds nothing of what they say.
	bundles state.Table[aps.Envelope] = "evidence_bundles" // minute|hash of its signature
)

// A keptProof is a [Proof] as it is stored, which takes less room.
type keptProof struct {
	Proof
	// Payload is the signed text, out of base64. JWS then holds only what followed it.
	Payload string `json:"payload,omitempty"`
	// Bundle is the key of its envelope, if that is shared, and Inclusion is its place in that.
	Bundle    string         `json:"bundle,omitempty"`
	Inclusion *aps.Inclusion `json:"inclusion,omitzero"`

	identity bool // whether it carries identity data, which is known only when it is written
}

// beforePayload is how a JWS of this program's begins. One in another form is kept whole.
const beforePayload = `{"payload":"`

func keep(tx *state.Tx, p Proof) keptProof {
	k := keptProof{Proof: p}
	if payload, rest, ok := cutPayload(p.JWS); ok {
		k.Payload, k.JWS = string(payload), rest
		k.identity = tap.CarriesIdentity(payload) || tap.CarriesIdentity([]byte(beforePayload+rest))
	} else {
		k.identity = carriesIdentity(&p)
	}
	if e := p.Envelope; e != nil && e.Inclusion != nil {
		k.Bundle = state.Key(strconv.FormatInt(tx.Now.Unix()/60, 16), state.Hash(e.Proof.Signature))
		k.Envelope, k.Inclusion = nil, e.Inclusion
		if !bundles.Has(tx, k.Bundle) {
			shared := *e
			shared.Inclusion = nil
			bundles.Put(tx, k.Bundle, shared)
		}
	}
	return k
}

// cutPayload takes a JWS apart, if it can be put together again byte for byte.
func cutPayload(jws string) (payload []byte, rest string, ok bool) {
	rest, ok = strings.CutPrefix(jws, beforePayload)
	end := strings.IndexByte(rest, '"')
	if !ok || end <= 0 {
		return nil, "", false
	}
	payload, err := b64.Decode(rest[:end]) // It takes only what Encode writes.
	return payload, rest[end:], err == nil && utf8.Valid(payload)
}

// whole returns the proof as it was received.
func (k keptProof) whole(tx *state.Tx) Proof {
	p := k.Proof
	if k.Payload != "" {
		p.JWS = beforePayload + b64.Encode([]byte(k.Payload)) + k.JWS
	}
	if k.Bundle == "" {
		return p
	}
	envelope, ok := bundles.Get(tx, k.Bundle)
	if !ok {
		tx.Check(fmt.Errorf("%w: the envelope of a kept message is missing", storage.ErrDamaged))
	}
	envelope.Inclusion = k.Inclusion
	p.Envelope = &envelope
	return p
}

// proofs returns a thread's evidence.
func proofs(tx *state.Tx, id string) (list []Proof) {
	for _, kept := range state.Records(tx, evidence, state.Prefix(id)) {
		list = append(list, kept.whole(tx))
	}
	return list
}
