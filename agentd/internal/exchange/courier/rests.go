package courier

import (
	"errors"
	"maps"
	"time"
)

// rests holds, by URL, the endpoints of a peer that have sent Retry-After. Each is
// left alone for that long, whatever becomes of the peer's other endpoints.
type rests map[string]rest

type rest struct {
	until time.Time
	cause statusError
}

// after returns the rests that follow a failure.
func (r rests) after(cause error, now time.Time) rests {
	status, _ := errors.AsType[statusError](cause)
	if status.RetryAfter <= 0 || r.refusal(status.url, now) != nil {
		return r
	}
	if r == nil {
		r = rests{}
	}
	maps.DeleteFunc(r, func(_ string, old rest) bool { return !now.Before(old.until) })
	r[status.url] = rest{now.Add(min(status.RetryAfter, time.Hour)), status}
	return r
}

// refusal returns an endpoint's last answer, with the wait that remains, or nil if it may be tried.
func (r rests) refusal(url string, now time.Time) error {
	resting := r[url]
	if !now.Before(resting.until) {
		return nil
	}
	resting.cause.RetryAfter = resting.until.Sub(now)
	return resting.cause
}
