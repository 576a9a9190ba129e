// Package access decides who may call the node's API, and for what.
package access

import (
	"context"
	"crypto/subtle"
	"net/http"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
)

// A Scope is a right to a group of routes.
type Scope string

// The scopes.
const (
	// Read sees every record, and no secret.
	Read Scope = "read"
	// Send sends, cancels, settles and reverts this node's own transactions.
	// "tx:send:ID" allows that on one connection only.
	Send Scope = "tx:send"
	// Decide approves and rejects what peers ask for.
	Decide Scope = "decide"
	// Connect makes and accepts invitations, and requests and cancels connections.
	Connect Scope = "connect"
	// Invoke calls peers' capabilities and reads their output.
	Invoke Scope = "invoke"
	// Identity reads and discloses the identity data of customers and of other parties.
	Identity Scope = "identity"
	// Admin is everything.
	Admin Scope = "admin"
)

// Valid reports whether s is one of the scopes.
func (s Scope) Valid() bool {
	connection, narrowed := strings.CutPrefix(string(s), string(Send)+":")
	return slices.Contains([]Scope{Read, Send, Decide, Connect, Invoke, Identity, Admin}, s) || (narrowed && uuid.Validate(connection) == nil)
}

// On returns the scope narrowed to one connection.
func (s Scope) On(connection string) Scope {
	return Scope(strings.TrimSuffix(string(s)+":"+connection, ":"))
}

// A Caller is who makes a request.
type Caller struct {
	// Name is the caller's name in the event log.
	Name   string
	Scopes []string
	// Spender is who it pays as.
	Spender state.Spender

	recheck func() (Caller, error)
}

// OperatorName is the caller that holds the token in the node's home.
const OperatorName = "operator"

// Has reports whether the caller holds a scope, or one that covers it.
func (c Caller) Has(scope Scope) bool {
	return slices.ContainsFunc(c.Scopes, func(held string) bool {
		return held == string(Admin) || held == string(scope) || (held == string(Send) && strings.HasPrefix(string(scope), held+":"))
	})
}

// Sends reports whether the caller may send on any connection at all.
func (c Caller) Sends() bool {
	return c.Has(Send) || slices.ContainsFunc(c.Scopes, func(held string) bool { return strings.HasPrefix(held, string(Send)+":") })
}

// Connections returns the ids of the connections that the caller's scopes name.
func (c Caller) Connections() (ids []string) {
	for _, held := range c.Scopes {
		if id, narrowed := strings.CutPrefix(held, string(Send)+":"); narrowed {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

type callerKey struct{}

// WithCaller returns a context in which c makes the requests.
func WithCaller(ctx context.Context, c Caller) context.Context {
	ctx = context.WithValue(ctx, callerKey{}, c)
	return state.WithSpender(state.WithActor(ctx, c.Name), c.Spender)
}

// CallerOf returns who makes a request.
func CallerOf(ctx context.Context) Caller {
	c, _ := ctx.Value(callerKey{}).(Caller)
	return c
}

// Require fails unless the caller holds a scope.
func Require(ctx context.Context, scope Scope) error {
	if CallerOf(ctx).Has(scope) {
		return nil
	}
	refused := fault.New(http.StatusForbidden, "forbidden", "this needs the scope %q", scope)
	refused.Scope = string(scope)
	if !scope.Valid() { // It is narrowed to a caller's text that is no connection's id.
		refused.Scope = string(Send)
	}
	return refused
}

// Needs lets through the requests whose caller holds a scope.
func Needs(scope Scope, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := Require(r.Context(), scope); err != nil {
			fault.Write(w, fault.Of(err))
			return
		}
		next.ServeHTTP(w, r)
	})
}

var errUnauthorized = fault.New(http.StatusUnauthorized, "unauthorized", "send a valid key as `Authorization: Bearer KEY`")

// Recheck fails if the token of a long request has ended since [Guard] let it in.
func Recheck(ctx context.Context) error {
	caller, err := CallerOf(ctx).recheck()
	if err == nil && caller.Name == "" {
		return errUnauthorized
	}
	return err
}

// An Authenticator finds the caller behind a bearer token. It returns the
// zero Caller for a token that it does not know.
type Authenticator func(ctx context.Context, token string) (Caller, error)

// Operator knows the one token in the node's home, which may do everything.
func Operator(secret string) Authenticator {
	return func(_ context.Context, token string) (Caller, error) {
		if secret == "" || subtle.ConstantTimeCompare([]byte(token), []byte(secret)) != 1 {
			return Caller{}, nil
		}
		return Caller{Name: OperatorName, Scopes: []string{string(Admin)}}, nil
	}
}

// Bearer returns a request's bearer token, or "".
func Bearer(r *http.Request) string {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.TrimSpace(token)
}

// Challenge returns the challenge of RFC 6750 for a 401. It names no error to a request without a token.
func Challenge(r *http.Request) string {
	if Bearer(r) == "" {
		return "Bearer"
	}
	return `Bearer error="invalid_token"`
}

// Guard lets through the requests whose token one of authenticators knows.
func Guard(next http.Handler, authenticators ...Authenticator) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		for _, authenticate := range authenticators {
			caller, err := authenticate(r.Context(), Bearer(r))
			if err != nil {
				fault.Write(w, fault.Public(err))
				return
			}
			if caller.Name != "" {
				caller.recheck = func() (Caller, error) { return authenticate(r.Context(), Bearer(r)) }
				next.ServeHTTP(w, r.WithContext(WithCaller(r.Context(), caller)))
				return
			}
		}
		w.Header().Set("WWW-Authenticate", Challenge(r))
		fault.Write(w, errUnauthorized)
	})
}
