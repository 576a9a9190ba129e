package agentd

import (
	"io"
	"net/http"
	"time"
)

// lingering discards the rest of a refused body, for up to a second, on a
// connection that is about to close. Closing over unread bytes resets it, and
// the client loses the refusal. net/http waits only on one that was kept alive.
func lingering(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !r.Close || r.ContentLength == 0 {
			next.ServeHTTP(w, r)
			return
		}
		body := r.Body
		r.Body = io.NopCloser(body)
		next.ServeHTTP(w, r)
		if http.NewResponseController(w).SetReadDeadline(time.Now().Add(time.Second)) == nil {
			_, _ = io.Copy(io.Discard, body) // The answer stands however this ends.
		}
	})
}
