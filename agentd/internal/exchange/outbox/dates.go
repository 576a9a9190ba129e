package outbox

import (
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/internal/strictjson"
)

// Renewable reports whether the entry may be dated anew: it is a fact, or the operator retried it.
func (e Entry) Renewable() bool { return !e.Retried.IsZero() || e.Fact() }

// Dated returns the entry's message as it is sent now. One that is older than
// maxAge and [Entry.Renewable] is dated anew, under the same id. See [Stated].
func (e Entry) Dated(now time.Time, maxAge time.Duration) (*didcomm.Message, error) {
	m, err := e.Decode()
	if err != nil || now.Sub(m.Created.Time()) <= maxAge || !e.Renewable() {
		return m, err
	}
	headers := struct {
		Stated didcomm.Time   `json:"stated_time"`
		Others jsontext.Value `json:",embed"`
	}{}
	if err := m.DecodeExtra(&headers); err != nil {
		return nil, err
	}
	headers.Stated = didcomm.TimeOf(Stated(m))
	m.Created = didcomm.TimeOf(now)
	m.Extra, err = strictjson.Marshal(headers)
	return m, err
}
