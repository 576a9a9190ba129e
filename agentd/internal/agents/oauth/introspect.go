package oauth

import (
	"context"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
)

// A report is an answer of RFC 7662. That of an inactive token says nothing else.
type report struct {
	Active   bool   `json:"active"`
	Type     string `json:"token_type,omitempty"`
	Scope    string `json:"scope,omitempty"`
	ClientID string `json:"client_id,omitempty"`
	Subject  string `json:"sub,omitempty"`
	Origin   string `json:"sub_iss,omitempty"`
	Act      *actor `json:"act,omitzero"`
	Issuer   string `json:"iss,omitempty"`
	Audience string `json:"aud,omitempty"`
	Issued   int64  `json:"iat,omitzero"`
	Expires  int64  `json:"exp,omitzero"`
	ID       string `json:"jti,omitempty"`
}

// introspect serves RFC 7662. Beyond the rate it still answers, and logs nothing.
func (s *Server) introspect(r *http.Request, client client) (any, error) {
	token := r.PostForm.Get("token")
	if token == "" {
		return nil, errNoToken
	}
	answer, err := s.report(r.Context(), token, client)
	if err != nil && fault.Of(err).Status != http.StatusUnauthorized {
		return nil, err
	}
	return answer, s.DB.Update(client.acting(r.Context()), func(tx *state.Tx) error {
		if limiters.Allow(tx, state.Key(introspectionPath, client.ID), rate) {
			events.Append(tx, "oauth.introspected", answer.ID, events.Data{"active": strconv.FormatBool(answer.Active)})
		}
		return nil
	})
}

// report describes a token of this node's to an agent that has a part in it, or could exchange it.
func (s *Server) report(ctx context.Context, token string, client client) (report, error) {
	c, isAccess, err := s.ownClaims(ctx, token)
	if err != nil || (!isAccess && !strings.HasPrefix(token, DelegationPrefix)) {
		return report{}, err
	}
	audiences := s.audiencesOf(client.Agent)
	if slices.Contains(c.lineage(), client.ID) {
		audiences = c.Audience
	}
	p, err := s.Verify(ctx, token, audiences...)
	if err != nil {
		return report{}, err
	}
	answer := report{Active: true, Type: "Bearer", Scope: strings.Join(p.Scopes, " "), ClientID: p.Agent, Issuer: s.URL, Expires: p.Expires.Unix()}
	if isAccess {
		answer.ID, answer.Audience, answer.Issued = c.ID, c.Audience[0], c.IssuedAt.Time().Unix()
		answer.Subject, answer.Origin, answer.Act = c.Subject, c.Origin, c.Act
	} else {
		answer.ID, answer.Audience = p.Chain, s.URL
		answer.Subject, answer.Act = p.Delegator, &actor{Subject: p.Agent}
	}
	return answer, nil
}
