package didcomm_test

import (
	"encoding/json"
	"testing"

	"github.com/peeragent/agentd/didcomm"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestTimesInISO8601(t *testing.T) {
	for _, text := range []string{
		"2001-09-09T01:46:40Z", "2001-09-09T01:46:40.999Z", "2001-09-09T03:46:40+02:00", "2001-09-08T20:46:40-0500",
		"2001-09-09t01:46:40z", "2001-09-09 01:46:40", "20010909T014640Z",
	} {
		m := Must(didcomm.ParseMessage([]byte(`{"id":"1","type":"t","created_time":"` + text + `","expires_time":"` + text + `"}`)))
		Equal(t, [2]didcomm.Time{m.Created, m.Expires}, [2]didcomm.Time{1e9, 1e9})
	}
	// The last two would otherwise be read as a message that never expires.
	for _, text := range []string{"2001-13-09T01:46:40Z", "Tuesday", "1970-01-01T00:00:00Z", "0001-01-01T00:00:00Z"} {
		Contains(t, json.Unmarshal([]byte(`"`+text+`"`), new(didcomm.Time)), "a time is")
	}
}
