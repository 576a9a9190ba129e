package wire

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/core"
)

// The codes of refusals that APS has none for.
const (
	CodeInvalid     = "e.p.msg.invalid"
	CodeUnsupported = "e.p.msg.unsupported"
	CodeReusedID    = "e.p.msg.id-reused"
	CodeTime        = "e.p.req.time"
	CodeLimit       = "e.p.me.res.limit"
	CodeUnavailable = "e.m.me.res.unavailable"
	CodeNotLive     = "e.m.live-mode-not-supported"
)

// A Refusal is why a message was not taken.
type Refusal struct {
	// Code is an APS code, or one of the above.
	Code   string
	Detail string
	// RetryAfter is set for a passing refusal, after which the same message may
	// be taken. Any other refusal is lasting.
	RetryAfter time.Duration
	// Clock is set if this node refuses because the two clocks differ. Either may be wrong.
	Clock bool
}

// Refuse returns a lasting refusal.
func Refuse[C ~string](code C, format string, args ...any) *Refusal {
	return &Refusal{Code: string(code), Detail: Clip(fmt.Sprintf(format, args...))}
}

// For makes the refusal a passing one.
func (r *Refusal) For(wait time.Duration) *Refusal {
	r.RetryAfter = max(wait, time.Millisecond)
	return r
}

// Passing reports whether the message may be sent again.
func (r *Refusal) Passing() bool { return r.RetryAfter > 0 }

func (r *Refusal) Error() string {
	return strings.TrimSpace(r.Code+" "+aps.Code(r.Code).Name()) + ": " + r.Detail
}

// RefusalOf words any error for the sender of a message.
func RefusalOf(err error) *Refusal {
	if refusal, ok := errors.AsType[*Refusal](err); ok {
		return refusal
	}
	if coded, ok := errors.AsType[*aps.Error](err); ok {
		refusal := Refuse(coded.Code, "%s", coded.Detail)
		if coded.Code == aps.SessionExpired || coded.Code == aps.EnvelopeInvalid {
			return refusal.For(0) // These concern one delivery, not the message in it.
		}
		return refusal
	}
	switch {
	case errors.Is(err, did.ErrUnreachable):
		// What went wrong would tell a prober about this node's network.
		return Refuse(aps.AgentNotFound, "%v", did.ErrUnreachable).For(5 * time.Second)
	case errors.Is(err, did.ErrNotFound):
		return Refuse(aps.AgentNotFound, "%v", err)
	case errors.Is(err, didcomm.ErrLimit):
		return Refuse(CodeLimit, "%v", err)
	case errors.Is(err, didcomm.ErrSender), errors.Is(err, didcomm.ErrIntegrity):
		return Refuse(aps.AuthFailed, "%v", err)
	case errors.Is(err, didcomm.ErrMalformed), errors.Is(err, didcomm.ErrNoKey), errors.Is(err, did.ErrInvalid):
		return Refuse(CodeInvalid, "%v", err)
	}
	return Refuse(CodeUnavailable, "the node cannot take messages just now").For(time.Second)
}

// Status returns the HTTP status of the refusal.
func (r *Refusal) Status() int {
	switch code := aps.Code(r.Code); {
	case code == aps.RateLimited:
		return http.StatusTooManyRequests
	case code == aps.SessionExpired || code == aps.AuthFailed:
		return http.StatusUnauthorized
	case code == aps.Blacklisted || code == aps.TrustInsufficient:
		return http.StatusForbidden
	case r.Code == CodeReusedID:
		return http.StatusConflict
	case r.Code == CodeUnavailable || (code == aps.AgentNotFound && r.Passing()):
		return http.StatusServiceUnavailable
	}
	return http.StatusBadRequest
}

// Problem returns the body of the refusal's problem report.
func (r *Refusal) Problem() core.Problem {
	detail, _ := jsontext.AppendQuote(nil, r.Detail)
	p := core.Problem{Code: r.Code, Comment: "{1}", Args: []jsontext.Value{detail}}
	if name := aps.Code(r.Code).Name(); name != "" {
		p.Code, p.APSCode, p.Comment = "e.p.aps."+strings.ToLower(r.Code), r.Code, r.Code+" "+name+": {1}"
	}
	if r.Passing() {
		p.Code, p.RetryAfterMS = strings.Replace(p.Code, "e.p.", "e.m.", 1), (r.RetryAfter + time.Millisecond - 1).Milliseconds()
	}
	return p
}

// RefusalIn returns the refusal that a peer's problem report states.
func RefusalIn(p core.Problem) *Refusal {
	code := cmp.Or(p.APSCode, p.Code)
	r := Refuse(fmt.Sprintf("%.80s", code), "%s", strings.TrimPrefix(p.Text(), code+" "+aps.Code(code).Name()+": "))
	if p.RetryAfterMS > 0 || aps.Code(code) == aps.SessionExpired || aps.Code(code) == aps.RateLimited {
		return r.For(time.Duration(min(p.RetryAfterMS, (24*time.Hour).Milliseconds())) * time.Millisecond)
	}
	return r
}

// Clip bounds text that a peer had a hand in.
func Clip(text string) string {
	const longest = 1500
	if len(text) > longest {
		text = text[:longest] + "…"
	}
	return strings.ToValidUTF8(text, "")
}

// Invalid returns the refusal of a message whose content is at fault. A DID
// that cannot be resolved just now is no such fault, and stays a passing one.
func Invalid(err error) error {
	if errors.Is(err, did.ErrUnreachable) {
		return err
	}
	return Refuse(CodeInvalid, "%v", err)
}
