// Package delegation lets one of the organization's agents lend another part of
// its authority, for a time, by a token that can be verified and revoked.
package delegation

import (
	"context"
	"crypto/hmac"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/peeragent/agentd/agentd/internal/agents/oauth"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/metrics"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/budgets"
	"github.com/peeragent/agentd/internal/b64"
	"github.com/peeragent/agentd/internal/strictjson"
)

const (
	shortest = 60
	longest  = int(oauth.LongestDelegation / time.Second)
	// deepest bounds the budgets that one payment is checked against.
	deepest = 256
	// keptFor is how long an expired chain can still be verified as expired.
	keptFor = 90 * 24 * time.Hour
)

const (
	chains   state.Temporary[chain]    = "delegations"
	children state.Temporary[struct{}] = "delegation_children" // parent|child
)

// terms are what a token states, and its signature covers.
type terms struct {
	ChainID   string    `json:"chainId"`
	Delegator string    `json:"delegatorAgentId"`
	Delegatee string    `json:"delegateeAgentId"`
	Scopes    []string  `json:"scopes"`
	Issued    time.Time `json:"issuedAt,omitzero"`
	Expires   time.Time `json:"expiresAt"`
}

type chain struct {
	terms
	Revoked *time.Time `json:"revokedAt"`
	Lineage []string   `json:"lineage"`
	Depth   int        `json:"depth"`
	// Above names the budgets that the delegator's token spent from. Format 1 has none.
	Above []string `json:"above,omitempty"`
	// Parent is the chain that it was made from, and Sources are those of the delegator's token. Format 1 has neither.
	Parent  string   `json:"parent,omitempty"`
	Sources []string `json:"sources,omitempty"`
}

// sources returns all whose revocation ends the chain. Where those are not
// known, they are taken to be the first epochs of the agents that it passed through.
func (c chain) sources() []string {
	if c.Sources == nil {
		return c.Lineage
	}
	return c.Sources
}

// revokedAt returns when the chain, or what it was made with, was revoked.
func (c chain) revokedAt(tx *state.Tx) *time.Time {
	if c.Revoked != nil {
		return c.Revoked
	}
	if at := oauth.RevokedAt(tx, c.sources()); at != nil && at.Before(c.Expires) {
		return at
	}
	return nil
}

// holders names the chain's own budget and every one above it. Where those are not
// known, they are taken to be those of all the agents that it passed through.
func (c chain) holders() []string {
	holders := append([]string{budgets.OfDelegation(c.ChainID)}, c.Above...)
	if c.Above != nil {
		return holders
	}
	for _, id := range c.Lineage {
		if id != c.Delegatee && id != c.Delegator {
			holders = append(holders, budgets.OfAgent(id))
		}
	}
	return append(holders, budgets.OfAgent(c.Delegator))
}

func (c chain) save(tx *state.Tx) { chains.Put(tx, c.ChainID, c, c.Expires.Add(keptFor)) }

// The results of a verification.
const (
	valid   = "valid"
	invalid = "invalid"
	expired = "expired"
	revoked = "revoked"
)

func (c chain) result(tx *state.Tx) string {
	switch {
	case c.revokedAt(tx) != nil:
		return revoked
	case !tx.Now.Before(c.Expires):
		return expired
	case !oauth.AllActive(tx, c.Lineage):
		return invalid
	}
	return valid
}

// A Service keeps delegations.
type Service struct {
	*oauth.Server
	// PublicVerify lets anyone verify a token.
	PublicVerify bool

	created, revocations prometheus.Counter
	verified             *prometheus.CounterVec
	depth                prometheus.Observer
}

// New returns a service whose metrics are labelled with a tenant.
func New(server *oauth.Server, m *metrics.Metrics, tenant string) *Service {
	const label = "tenant_id"
	return &Service{
		Server:      server,
		created:     m.Counter("agentidp_delegations_created_total", "Delegation chains created.", label).WithLabelValues(tenant),
		revocations: m.Counter("agentidp_delegations_revoked_total", "Delegations revoked.", label).WithLabelValues(tenant),
		verified:    m.Counter("agentidp_delegations_verified_total", "Verifications, by result.", label, "result").MustCurryWith(prometheus.Labels{label: tenant}),
		depth: m.NewHistogramVec(prometheus.HistogramOpts{
			Name: "agentidp_delegation_chain_depth", Help: "How deeply new chains are nested.", Buckets: []float64{1, 2, 3, 5, 8, 13},
		}, []string{label}).WithLabelValues(tenant),
	}
}

// token is the terms, and their HMAC-SHA256 under a secret of the delegator's
// that the wallet derives. The store alone therefore yields no token.
func (s *Service) token(t terms) (string, error) {
	payload, err := strictjson.Marshal(t)
	return oauth.DelegationPrefix + b64.Encode(payload) + "." + b64.Encode(s.Wallet.MAC("delegator "+t.Delegator, payload)), err
}

var (
	errMalformed = fault.New(http.StatusBadRequest, "MALFORMED_TOKEN", "it is not a delegation token")
	errNotFound  = fault.New(http.StatusNotFound, "CHAIN_NOT_FOUND", "there is no such delegation chain")
)

// find returns a token's chain. A forged token has none.
func (s *Service) find(tx *state.Tx, token string) (chain, error) {
	var stated terms
	rest, prefixed := strings.CutPrefix(token, oauth.DelegationPrefix)
	encoded, signature, _ := strings.Cut(rest, ".")
	if payload, err := b64.Decode(encoded); err != nil || !prefixed || signature == "" || strictjson.Unmarshal(payload, &stated) != nil {
		return chain{}, errMalformed
	}
	c, ok := chains.Get(tx, stated.ChainID)
	if genuine, err := s.token(c.terms); err != nil || !ok || !hmac.Equal([]byte(genuine), []byte(token)) {
		return chain{}, errNotFound
	}
	return c, nil
}

// Principal returns who a delegation token stands for, while it is valid.
func (s *Service) Principal(ctx context.Context, token string) (oauth.Principal, error) {
	return state.Read(ctx, s.DB, func(tx *state.Tx) (oauth.Principal, error) {
		c, err := s.find(tx, token)
		if err != nil || c.result(tx) != valid {
			return oauth.Principal{}, oauth.Unauthorized("the delegation is unknown, expired or revoked")
		}
		agent, _ := oauth.Active(tx, c.Delegatee)
		return oauth.Principal{
			Name: "agent:" + agent.Name + " by delegation " + c.ChainID, Agent: agent.ID, Scopes: c.Scopes,
			Lineage: c.Lineage, Holders: c.holders(), Expires: c.Expires, Derived: true, Chain: c.ChainID, Depth: c.Depth,
			Sources: c.sources(), Delegator: c.Delegator,
		}, nil
	})
}

func (s *Service) create(tx *state.Tx, by oauth.Principal, delegatee string, scopes []string, seconds int) (chain, error) {
	_, exists := oauth.Active(tx, delegatee)
	parent, _ := chains.Get(tx, by.Chain)
	switch err := by.Narrow(scopes, nil); {
	case parent.Revoked != nil || oauth.RevokedAt(tx, by.Sources) != nil: // since the caller's token was checked
		return chain{}, oauth.Unauthorized("the token is revoked")
	case seconds < shortest || seconds > longest:
		return chain{}, fault.New(http.StatusBadRequest, "INVALID_TTL", "ttlSeconds is a whole number from %d to %d", shortest, longest)
	case err != nil:
		return chain{}, fault.New(http.StatusBadRequest, "INVALID_SCOPES", "%v", err)
	case by.Depth >= deepest:
		return chain{}, fault.New(http.StatusBadRequest, "VALIDATION_ERROR", "delegations may be nested %d deep", deepest)
	case delegatee == by.Agent:
		return chain{}, fault.New(http.StatusUnprocessableEntity, "SELF_DELEGATION", "an agent cannot delegate to itself")
	case !exists:
		return chain{}, fault.New(http.StatusNotFound, "AGENT_NOT_FOUND", "there is no active agent %.80q", delegatee)
	}
	now := tx.Now.Truncate(time.Second)
	c := chain{
		terms: terms{uuid.NewString(), by.Agent, delegatee, scopes, now, now.Add(time.Duration(seconds) * time.Second)},
		Depth: by.Depth + 1, Lineage: slices.Compact(slices.Sorted(slices.Values(append([]string{delegatee}, by.Lineage...)))),
		Above: by.Holders, Parent: by.Chain, Sources: by.Sources,
	}
	if by.Derived && by.Expires.Before(c.Expires) {
		c.Expires = by.Expires.UTC()
	}
	if c.save(tx); by.Chain != "" {
		children.Put(tx, state.Key(by.Chain, c.ChainID), struct{}{}, c.Expires)
	}
	events.Append(tx, "delegation.created", c.ChainID, events.Data{
		"delegator": c.Delegator, "delegatee": c.Delegatee, "scopes": strings.Join(scopes, " "), "expires": c.Expires.Format(time.RFC3339), "parent": by.Chain,
	})
	tx.OnCommit(func() {
		s.created.Inc()
		s.depth.Observe(float64(c.Depth))
	})
	return c, nil
}

// RevokeToken ends a token's chain and its descendants, for any agent that it passed through.
func (s *Service) RevokeToken(tx *state.Tx, token, agent string) error {
	c, err := s.find(tx, token)
	if err != nil {
		return nil //nolint:nilerr // RFC 7009 has an invalid token be no error.
	}
	if !slices.Contains(c.Lineage, agent) {
		return oauth.ErrNotAParty
	}
	s.revoke(tx, c.ChainID, true)
	return nil
}

// revoke ends a chain and, with cascade, its descendants. It reports whether any was still in force.
func (s *Service) revoke(tx *state.Tx, id string, cascade bool) (changed bool) {
	for queue := []string{id}; len(queue) > 0; queue = queue[1:] {
		if c, ok := chains.Get(tx, queue[0]); ok && c.Revoked == nil {
			c.Revoked, changed = new(tx.Now.Truncate(time.Second)), true
			c.save(tx)
			events.Append(tx, "delegation.revoked", c.ChainID, nil)
			tx.OnCommit(s.revocations.Inc)
		}
		for key := range state.ScanTemporary(tx, children, state.Prefix(queue[0])) {
			if cascade {
				queue = append(queue, strings.TrimPrefix(key, queue[0]+"|"))
			}
		}
	}
	return changed
}
