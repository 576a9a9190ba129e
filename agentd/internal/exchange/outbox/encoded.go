package outbox

import (
	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/tap"
)

// An Encoded is a message as it is stored. One that is both kept and queued is encoded and searched once.
type Encoded struct {
	JSON jsontext.Value
	// Identity is set if it carries identity data.
	Identity bool

	message *didcomm.Message
}

// Encode returns a message as it is now.
func Encode(tx *state.Tx, m *didcomm.Message) Encoded {
	encoded, err := m.MarshalJSON()
	tx.Check(err)
	return Encoded{JSON: encoded, Identity: tap.CarriesIdentity(encoded), message: m}
}
