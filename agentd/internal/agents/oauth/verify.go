package oauth

import (
	"context"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/budgets"
	"github.com/peeragent/agentd/internal/a2a"
)

// The "typ" of what the node signs, which keeps one from passing for another.
const (
	typeAccess = "at+jwt"
	TypePush   = "push+jwt"
	TypeCard   = "JOSE"
)

// DelegationPrefix starts a delegation token.
const DelegationPrefix = "dlg."

// leeway is how far an outside issuer's clock may differ.
const leeway = time.Minute

type claims struct {
	jwt.Claims
	Scope    words  `json:"scope,omitempty"`
	Scp      words  `json:"scp,omitempty"`
	Roles    words  `json:"roles,omitempty"`
	ClientID string `json:"client_id,omitempty"`
	Act      *actor `json:"act,omitempty"`
	// Origin is the outside issuer of the token that this one was first exchanged from.
	Origin string `json:"sub_iss,omitempty"`
	// Chain is the delegation that the token stands in for at the gateway's upstream.
	Chain string `json:"chain_id,omitempty"`
	// Sources are the epochs and the earlier tokens that this one came from.
	Sources []string `json:"agentd_src,omitempty"`
}

// lineage returns the agents that one of the node's own tokens passed through.
func (c claims) lineage() (agents []string) {
	for a := c.Act; a != nil; a = a.Act {
		agents = append(agents, a.Subject)
	}
	if c.Origin == "" {
		agents = append(agents, c.Subject)
	}
	return agents
}

// sources returns all whose revocation ends one of the node's own tokens.
// A token of the first release lists none, and is of its agents' first epochs.
func (c claims) sources() []string {
	if c.Sources == nil {
		return append(c.lineage(), c.ID)
	}
	return append(slices.Clip(c.Sources), c.ID)
}

// An actor acts for a token's subject. The one before it is nested (RFC 8693, section 4.1).
type actor struct {
	Subject string `json:"sub"`
	Act     *actor `json:"act,omitempty"`
}

// words is a list, or a string with spaces between its items.
type words []string

func (w words) MarshalJSON() ([]byte, error) { return json.Marshal(strings.Join(w, " ")) }

func (w *words) UnmarshalJSON(data []byte) error {
	var text string
	if json.Unmarshal(data, &text) != nil {
		return json.Unmarshal(data, (*[]string)(w))
	}
	*w = strings.Fields(text)
	return nil
}

// Verify checks a bearer token that must be for one of audiences.
func (s *Server) Verify(ctx context.Context, token string, audiences ...string) (Principal, error) {
	if strings.HasPrefix(token, DelegationPrefix) && s.Delegations != nil {
		return s.Delegations.Principal(ctx, token)
	}
	var p Principal
	var err error
	if p.issuer, err = s.open(ctx, token, false, audiences, &p.claims); err != nil {
		return Principal{}, err
	}
	c := p.claims
	p.Scopes, p.Expires, p.Derived = slices.Concat(c.Scope, c.Scp, c.Roles), c.Expiry.Time(), c.Act != nil
	if p.issuer != nil {
		p.Name = "oidc:" + c.Issuer + "#" + c.Subject
		return p, nil
	}
	p.Lineage, p.Sources = c.lineage(), c.sources()
	p.Chain = c.Chain
	if c.Origin == "" {
		p.Holders = []string{budgets.OfAgent(c.Subject)}
	} else {
		p.issuer = s.outside(c.Origin, false) // An exchange does not open the API to an issuer's tokens.
	}
	return state.Read(ctx, s.DB, func(tx *state.Tx) (Principal, error) {
		agent, _ := Active(tx, c.ClientID)
		if !AllActive(tx, p.Lineage) || (c.Origin != "" && p.issuer == nil) {
			return Principal{}, Unauthorized("an agent or issuer behind the token is disabled")
		}
		if RevokedAt(tx, p.Sources) != nil {
			return Principal{}, Unauthorized("the token is revoked")
		}
		p.Name, p.Agent = "agent:"+agent.Name, agent.ID
		return p, nil
	})
}

// Outside reports whether the principal's authority comes from an outside issuer.
func (p Principal) Outside() bool { return p.issuer != nil }

// VerifyPush checks the JWT of a push notification, and decodes its claims into more.
func (s *Server) VerifyPush(ctx context.Context, token, audience string, more any) error {
	_, err := s.open(ctx, token, true, []string{audience}, more)
	return err
}

func (s *Server) outside(url string, push bool) *Issuer {
	if i := slices.IndexFunc(s.Issuers, func(i *Issuer) bool { return i.URL == url && i.Push == push }); i >= 0 {
		return s.Issuers[i]
	}
	return nil
}

// open checks a JWT's issuer, signature, audience and dates. It returns the issuer, or nil for this node.
func (s *Server) open(ctx context.Context, token string, push bool, audiences []string, into any) (*Issuer, error) {
	var standard jwt.Claims
	parsed, err := jwt.ParseSigned(token, a2a.Algorithms)
	if err != nil || parsed.UnsafeClaimsWithoutVerification(&standard) != nil {
		return nil, Unauthorized("send a valid token as `Authorization: Bearer TOKEN`")
	}
	header, now, slack := parsed.Headers[0], s.DB.Now(), time.Duration(0)
	issuer, typ := s.outside(standard.Issuer, push), header.ExtraHeaders[jose.HeaderType]
	var set jose.JSONWebKeySet
	switch {
	case standard.Issuer == s.URL && !push && typ == typeAccess:
		issuer = nil
		set, err = s.keySet(ctx)
	case issuer != nil && typ != TypeCard && (push || typ != TypePush):
		set, err = issuer.keys(ctx, header.KeyID, now)
		audiences, slack = append(slices.Clip(audiences), issuer.Audience), leeway
	default:
		return nil, Unauthorized("the token's issuer is not trusted for this")
	}
	switch {
	case err != nil:
		return nil, err
	case !slices.ContainsFunc(set.Keys, func(key jose.JSONWebKey) bool {
		return key.KeyID == header.KeyID && parsed.Claims(key.Public(), into) == nil
	}):
		return nil, Unauthorized("the token's signature or claims are not valid")
	case !addressedTo(standard.Audience, audiences):
		return nil, Unauthorized("the token is for another audience; exchange it, and do not pass it on")
	case standard.Expiry == nil || !now.Before(standard.Expiry.Time().Add(slack)) || now.Add(leeway).Before(standard.NotBefore.Time()):
		return nil, Unauthorized("the token has expired, or is not valid yet")
	}
	return issuer, nil
}
