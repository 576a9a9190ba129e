package console

import (
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/operator/admin"
)

// live sends a server-sent event whenever the log has moved on, and when it has been quiet.
func (c *Console) live(w http.ResponseWriter, r *http.Request) {
	shown, _ := strconv.ParseUint(r.FormValue("after"), 10, 64)
	w.Header().Set("Cache-Control", "no-store")
	out := admin.NewSink(w, "text/event-stream")
	for message := ":\n\n"; r.Context().Err() == nil; message = "data: look\n\n" {
		if _, err := io.WriteString(out, message); err != nil {
			return
		}
		if _, err := c.caller(r); err != nil {
			return
		}
		time.Sleep(300 * time.Millisecond) // A busy node must not keep a browser busy.
		shown, _ = state.Await(r.Context(), c.Events.DB, events.Topic, 5*time.Second, func(tx *state.Tx) (uint64, bool, error) {
			return events.Last(tx).Seq, events.Last(tx).Seq != shown, nil
		})
	}
}
