package oauth

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/internal/a2a"
	"github.com/peeragent/agentd/protocols/aps"
)

// LongestDelegation is also how long a delegation can outlast the token that made it.
const LongestDelegation = 24 * time.Hour

// A source is the id of something that authority came through: an access token, or an
// agent's epoch. Each token and delegation lists all of its own, so one record here ends
// everything that was made from a source, on every replica. The record says when that
// was, and lapses once all of those have expired.
const revokedSources state.Temporary[time.Time] = "oauth_revoked"

// RevokedAt returns when one of sources was revoked, or nil.
func RevokedAt(tx *state.Tx, sources []string) *time.Time {
	for _, source := range sources {
		if at, ok := revokedSources.Get(tx, source); ok {
			return &at
		}
	}
	return nil
}

// rate bounds the records that one agent's revocations leave, and apart from those its introspections.
var rate = aps.Rate{PerMinute: 1200, Burst: 200}

const limiters state.Limiters = "oauth_limiters" // path|agent

var (
	errNoToken = refusal{"invalid_request", "token is missing"}
	errTooFast = refusal{"temporarily_unavailable", "the client revokes too fast, and the token stands; try again"}
	// ErrNotAParty refuses an agent that has no part in the token that it would revoke.
	ErrNotAParty error = refusal{"unauthorized_client", "only an agent that the token was issued to or came from can revoke it"}
)

// revoke serves RFC 7009. A token shows its own type, so the hint is not read.
// One that the node did not issue, or that has already ended, is no error.
func (s *Server) revoke(r *http.Request, client client) (any, error) {
	token := r.PostForm.Get("token")
	if token == "" {
		return nil, errNoToken
	}
	c, isAccess, err := s.ownClaims(r.Context(), token)
	if err != nil {
		return nil, err
	}
	return struct{}{}, s.DB.Update(client.acting(r.Context()), func(tx *state.Tx) error {
		switch {
		case !limiters.Allow(tx, state.Key(revocationPath, client.ID), rate):
			return errTooFast
		case isAccess:
			return revokeAccess(tx, c, client.ID)
		case strings.HasPrefix(token, DelegationPrefix) && s.Delegations != nil:
			return s.Delegations.RevokeToken(tx, token, client.ID)
		}
		return nil
	})
}

func revokeAccess(tx *state.Tx, c claims, by string) error {
	if !slices.Contains(c.lineage(), by) {
		return ErrNotAParty
	}
	until := c.Expiry.Time().Add(LongestDelegation + leeway)
	if tx.Now.Before(until) && RevokedAt(tx, c.sources()) == nil {
		revokedSources.Put(tx, c.ID, tx.Now.Truncate(time.Second), until)
		events.Append(tx, "oauth.revoked", c.ID, events.Data{"client": c.ClientID, "subject": c.Subject})
	}
	return nil
}

// ownClaims returns the claims of an access token that this node signed, for any
// audience. It may have expired, since a delegation that it made can still stand.
func (s *Server) ownClaims(ctx context.Context, token string) (c claims, ok bool, err error) {
	set, err := s.keySet(ctx)
	if parsed, malformed := jwt.ParseSigned(token, a2a.Algorithms); malformed == nil {
		ok = parsed.Headers[0].ExtraHeaders["typ"] == typeAccess && parsed.Claims(set, &c) == nil
	}
	return c, ok, err
}
