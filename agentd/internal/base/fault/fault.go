// Package fault makes the errors that the admin API shows to an operator.
package fault

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/storage"
)

// New returns an error with a status and a stable code.
func New(status int, code, format string, args ...any) *api.Error {
	return &api.Error{Status: status, Title: http.StatusText(status), Code: code, Detail: fmt.Sprintf(format, args...)}
}

// Invalid is the error of a request that can never work as it stands.
func Invalid(format string, args ...any) error {
	return New(http.StatusBadRequest, "invalid", format, args...)
}

// InvalidMember is [Invalid] for one member of the request, such as "limits.per_day".
// The format continues a sentence that the member's name begins: "must be a DID".
func InvalidMember(member, format string, args ...any) error {
	advice := fmt.Sprintf(format, args...)
	e := New(http.StatusBadRequest, "invalid", "%s %s", member, advice)
	e.Member, e.Advice = member, advice
	return e
}

// InvalidAt is [InvalidMember] for a cause that is a sentence of its own, and is the error's detail.
func InvalidAt(member, format string, args ...any) error {
	e := New(http.StatusBadRequest, "invalid", format, args...)
	e.Member, e.Advice = member, "is not valid: "+e.Detail
	return e
}

// NotFound is the error of an unknown id. list is the command that shows the known ones.
func NotFound(what, id, list string) error {
	return New(http.StatusNotFound, "not_found", "there is no %s %.200q; see `agentd %s`", what, id, list)
}

// Ambiguous is the error of a short id or a symbol that stands for several things.
func Ambiguous(format string, args ...any) error {
	return New(http.StatusBadRequest, "ambiguous", format, args...)
}

// Conflict is the error of a request that the present state does not allow.
func Conflict(format string, args ...any) error {
	return New(http.StatusConflict, "conflict", format, args...)
}

// Unreachable is the error of another party that did not answer as it should.
func Unreachable(format string, args ...any) error {
	return New(http.StatusBadGateway, "unreachable", format, args...)
}

// Of words any error for the API.
func Of(err error) *api.Error {
	if known, ok := errors.AsType[*api.Error](err); ok {
		return known
	}
	if coded, ok := errors.AsType[*aps.Error](err); ok {
		return New(http.StatusConflict, string(coded.Code), "%v", err)
	}
	is := func(targets ...error) bool {
		for _, target := range targets {
			if errors.Is(err, target) {
				return true
			}
		}
		return false
	}
	switch {
	case is(storage.ErrUnavailable, context.Canceled, context.DeadlineExceeded):
		return New(http.StatusServiceUnavailable, "unavailable", "%v; try again", err)
	case is(storage.ErrDamaged):
		return New(http.StatusInternalServerError, "damaged", "%v; restore the node from a backup", err)
	case is(did.ErrNotFound, did.ErrUnreachable):
		return New(http.StatusUnprocessableEntity, string(aps.AgentNotFound), "%v", aps.AgentNotFound.Errorf("%v", err))
	case is(did.ErrInvalid, didcomm.ErrMalformed, didcomm.ErrLimit, didcomm.ErrNoKey, didcomm.ErrIntegrity, didcomm.ErrSender):
		return New(http.StatusBadRequest, "invalid", "%v", err)
	}
	return New(http.StatusInternalServerError, "internal", "%v", err)
}

// Public is [Of] for a caller who is not the operator, and must not learn
// about the node's insides.
func Public(err error) *api.Error {
	e := Of(err)
	if e.Status >= http.StatusInternalServerError && e.Status != http.StatusBadGateway {
		return New(http.StatusServiceUnavailable, "unavailable", "the node cannot answer just now; try again")
	}
	return e
}

// Write answers a request with an error.
func Write(w http.ResponseWriter, e *api.Error) {
	if e.Scope != "" {
		w.Header().Set("WWW-Authenticate", InsufficientScope(e.Scope))
	}
	write(w, e.Status, "application/problem+json", e)
}

// InsufficientScope returns the challenge of RFC 6750 for a 403, with the scope that would do, if one would.
func InsufficientScope(scope string) string {
	if scope == "" {
		return `Bearer error="insufficient_scope"`
	}
	return fmt.Sprintf(`Bearer error="insufficient_scope", scope=%q`, scope)
}

// JSON answers a request with a document.
func JSON(w http.ResponseWriter, status int, document any) {
	write(w, status, "application/json", document)
}

func write(w http.ResponseWriter, status int, contentType string, document any) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	_ = json.MarshalWrite(w, document, jsontext.AllowInvalidUTF8(true)) // The caller has gone if this fails.
}

// Publish serves a JSON document that anyone may read, from any origin.
func Publish(document func(*http.Request) (any, error)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Access-Control-Allow-Origin", "*")
		content, err := document(r)
		if err != nil {
			Write(w, Public(err))
			return
		}
		JSON(w, http.StatusOK, content)
	})
}
