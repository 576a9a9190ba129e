package transport

import (
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/gorilla/websocket"
)

// An UpgradeError is an HTTP status that a server gave in place of a websocket.
type UpgradeError struct {
	Status     int
	RetryAfter time.Duration
}

func (e UpgradeError) Error() string {
	return fmt.Sprintf("the server answered %d %s", e.Status, http.StatusText(e.Status))
}

// Unwrap returns the websocket library's error for a refused upgrade.
func (UpgradeError) Unwrap() error { return websocket.ErrBadHandshake }

// upgradeError returns the cause of a failed dial, given the response if there was one.
func upgradeError(response *http.Response, err error) error {
	if response == nil || response.StatusCode == http.StatusSwitchingProtocols {
		return err
	}
	return UpgradeError{response.StatusCode, retryAfter(response.Header)}
}

// Refuse closes the socket with a reason, and with the close code that is
// nearest to an HTTP status.
func (s *Socket) Refuse(status int, reason string) {
	code := websocket.ClosePolicyViolation
	switch status {
	case http.StatusBadRequest:
		code = websocket.CloseInvalidFramePayloadData
	case http.StatusRequestEntityTooLarge:
		code = websocket.CloseMessageTooBig
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		code = websocket.CloseTryAgainLater
	}
	const longest = 123 // what a close frame has room for
	if len(reason) > longest {
		reason = reason[:longest-len("…")] + "…"
	}
	s.close(code, strings.ToValidUTF8(reason, ""))
}

// Farewell returns what the other end said when it closed the socket, as text
// that is safe to show. It is "" if that end has not closed it, or gave no cause.
func (s *Socket) Farewell() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.farewell
}

// closedByPeer takes the other end's close frame, and echoes its code.
func (s *Socket) closedByPeer(code int, reason string) error {
	var farewell string
	switch {
	case reason != "":
		farewell = fmt.Sprintf("code %d, %q", code, reason)
	case code > websocket.CloseGoingAway && code != websocket.CloseNoStatusReceived:
		farewell = fmt.Sprintf("code %d", code)
	}
	s.mu.Lock()
	s.farewell = farewell
	s.mu.Unlock()
	s.close(code, "")
	return nil
}
