package aps

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/shopspring/decimal"

	"github.com/peeragent/agentd/didcomm/did"
)

// The message types of delegation.
const (
	TypeGrant  = Protocol + "/A2A-CapabilityGrant"
	TypeInvoke = Protocol + "/A2A-Invoke"
	TypeResult = Protocol + "/A2A-InvokeResult"
)

// maxChain is how many tokens a chain may have.
const maxChain = 8

// The scopes of a token. With none it serves any session and workflow.
const (
	ScopeSession  = "session"
	ScopeWorkflow = "workflow"
)

// A Token is a CapabilityToken (section 23.4.1).
type Token struct {
	Type         string       `json:"type"`
	ID           string       `json:"id"`
	Issuer       string       `json:"issuer_did"`
	Subject      string       `json:"subject_did"`
	Capabilities []Capability `json:"capabilities"`
	Constraints  Constraints  `json:"constraints"`
	Issued       time.Time    `json:"issued_at"`
	// Parent is the hash of the token that this one is delegated from.
	Parent string `json:"parent_hash,omitempty"`
	// Endpoints are where a root's issuer takes messages, so that a later
	// issuer who has never met it can tell it of a revocation.
	Endpoints []string `json:"issuer_endpoints,omitempty"`
}

// Constraints bound a token. Zero values are no bound, except that every
// token has a time limit.
type Constraints struct {
	TimeLimit time.Time `json:"time_limit"`
	Cost      CostLimit `json:"cost_limit,omitzero"`
	// Scope ties the token to the session or the workflow that ScopeID names.
	Scope          string `json:"scope,omitempty"`
	ScopeID        string `json:"scope_id,omitempty"`
	MaxInvocations int64  `json:"max_invocations,omitzero"`
	Redelegation   bool   `json:"redelegation"`
}

// A CostLimit bounds what all the uses of a token may consume.
type CostLimit struct {
	MaxTokens   int64 `json:"max_tokens,omitzero"`
	MaxCurrency Cost  `json:"max_currency,omitzero"`
}

// A Cost is an amount of a currency.
type Cost struct {
	Amount   Number `json:"amount"`
	Currency string `json:"currency"`
}

// IsZero reports whether no cost is stated.
func (c Cost) IsZero() bool { return c.Currency == "" && c.Amount.IsZero() }

// A Number is an exact decimal that APS writes as a JSON number. Canonical
// JSON keeps 15 significant digits, so that is all one may have.
type Number struct{ decimal.Decimal }

// MarshalJSON writes a bare number.
func (n Number) MarshalJSON() ([]byte, error) { return []byte(n.String()), nil }

// UnmarshalJSON reads a number, or one in a string.
func (n *Number) UnmarshalJSON(data []byte) error { return n.UnmarshalText(bytes.Trim(data, `"`)) }

// UnmarshalText reads a number that is not negative.
func (n *Number) UnmarshalText(text []byte) error {
	value, err := decimal.NewFromString(string(text[:min(len(text), 32)]))
	if err != nil || len(text) > 32 || value.IsNegative() || value.NumDigits() > 15 || value.Exponent() < -15 || value.Exponent() > 15 {
		return fmt.Errorf("%.32q is not an amount of up to 15 digits", text)
	}
	n.Decimal = value
	return nil
}

const tokenType = "CapabilityToken"

// NewToken returns a token. parent is the chain it is delegated from, or nil.
func NewToken(id, issuer, subject string, capabilities []Capability, constraints Constraints, parent Chain, now time.Time) Token {
	constraints.TimeLimit = stamp(constraints.TimeLimit)
	t := Token{
		Type: tokenType, ID: "urn:aps:cap:" + id, Issuer: issuer, Subject: subject,
		Capabilities: capabilities, Constraints: constraints, Issued: stamp(now),
	}
	if len(parent) > 0 {
		t.Parent = parent[len(parent)-1].Hash()
	}
	return t
}

// Signer implements [Claims].
func (t Token) Signer() string { return t.Issuer }

func (Token) signing() (string, time.Time) { return "signature", time.Time{} }

func (t Token) validate() error {
	const largest = 1 << 53
	switch c := t.Constraints; {
	case t.ID == "" || len(t.ID) > 128 || len(t.Capabilities) == 0 || len(t.Capabilities) > 32 || slices.Contains(t.Capabilities, ""):
		return errors.New("a token has an id, and from 1 to 32 capabilities")
	case c.TimeLimit.IsZero() || min(c.MaxInvocations, c.Cost.MaxTokens) < 0 || max(c.MaxInvocations, c.Cost.MaxTokens) >= largest:
		return errors.New("a token has a time limit, and no limit below zero")
	case !slices.Contains([]string{"", ScopeSession, ScopeWorkflow}, c.Scope) || (c.Scope == "") != (c.ScopeID == ""):
		return errors.New(`a token's scope is "session" or "workflow", with its scope_id`)
	case !c.Cost.MaxCurrency.IsZero() && len(c.Cost.MaxCurrency.Currency) != 3:
		return errors.New("a cost limit has a three-letter currency")
	}
	return expect(t.Type, tokenType, t.Issuer, t.Subject)
}

// exceeds says how a child's constraints go beyond its parent's, or is "".
func (c Constraints) exceeds(parent Constraints) string {
	above := func(child, parent int64) bool { return parent != 0 && (child == 0 || child > parent) }
	own, limit := c.Cost.MaxCurrency, parent.Cost.MaxCurrency
	switch {
	case !parent.Redelegation:
		return "its parent may not be redelegated"
	case c.TimeLimit.After(parent.TimeLimit):
		return "it outlives its parent"
	case above(c.MaxInvocations, parent.MaxInvocations) || above(c.Cost.MaxTokens, parent.Cost.MaxTokens):
		return "it allows more invocations or tokens than its parent"
	case !limit.IsZero() && (own.Currency != limit.Currency || own.Amount.GreaterThan(limit.Amount.Decimal)):
		return "it allows a higher cost than its parent"
	case parent.Scope != "" && (c.Scope != parent.Scope || c.ScopeID != parent.ScopeID):
		return "it leaves its parent's scope"
	}
	return ""
}

// A Chain is a token with all those it is delegated from, the root first. The
// root's issuer is the agent that has the capability and performs it.
type Chain []Signed[Token]

// Root returns the first token, and Leaf the last. The chain must not be empty.
func (c Chain) Root() Token { return c[0].Claims }

// Leaf returns the last token.
func (c Chain) Leaf() Token { return c[len(c)-1].Claims }

// Check applies the rules of section 23.4.2 that need no key and no registry,
// as of a given time.
func (c Chain) Check(at time.Time) error {
	if len(c) == 0 || len(c) > maxChain || c.Root().Parent != "" || slices.ContainsFunc(c, Signed[Token].IsZero) {
		return CapabilityDenied.Errorf("a whole chain of 1 to %d tokens is needed", maxChain)
	}
	for i, signed := range c {
		t := signed.Claims
		if !at.Before(t.Constraints.TimeLimit) {
			return CapabilityDenied.Errorf("the token %s expired at %s", t.ID, t.Constraints.TimeLimit.Format(time.RFC3339))
		}
		if i == 0 {
			continue
		}
		parent := c[i-1].Claims
		fault := t.Constraints.exceeds(parent.Constraints)
		if t.Parent != c[i-1].Hash() || !did.Same(t.Issuer, parent.Subject) {
			fault = "it is not issued by its parent's subject"
		} else if slices.ContainsFunc(t.Capabilities, func(c Capability) bool { return !c.Covered(parent.Capabilities) }) {
			fault = "it has a capability that its parent lacks"
		}
		if fault != "" {
			return CapabilityDenied.Errorf("the token %s is invalid: %s", t.ID, fault)
		}
	}
	return nil
}

// Permits is [Chain.Check] for one use of a capability in a workflow.
func (c Chain) Permits(capability Capability, workflow string, at time.Time) error {
	if err := c.Check(at); err != nil {
		return err
	}
	switch leaf := c.Leaf(); {
	case capability.IsPattern() || !capability.Covered(leaf.Capabilities):
		return CapabilityDenied.Errorf("the token %s does not grant %s", leaf.ID, capability)
	case leaf.Constraints.Scope == ScopeWorkflow && leaf.Constraints.ScopeID != workflow:
		return CapabilityDenied.Errorf("the token %s is for another workflow", leaf.ID)
	}
	return nil
}

// Spent is what has been used of one token, by its holder and every descendant.
type Spent struct {
	Invocations int64           `json:"invocations"`
	Tokens      int64           `json:"tokens"`
	Cost        decimal.Decimal `json:"cost"`
}

// Plus returns the sum of two.
func (s Spent) Plus(more Spent) Spent {
	return Spent{s.Invocations + more.Invocations, s.Tokens + more.Tokens, s.Cost.Add(more.Cost)}
}

// Allows fails unless a total, whose cost is in the given currency, is within the token's limits.
func (t Token) Allows(total Spent, currency string) error {
	c, limit := t.Constraints, t.Constraints.Cost.MaxCurrency
	switch {
	case c.MaxInvocations != 0 && total.Invocations > c.MaxInvocations:
		return CapabilityDenied.Errorf("the token %s has had its %d invocations", t.ID, c.MaxInvocations)
	case c.Cost.MaxTokens != 0 && total.Tokens > c.Cost.MaxTokens:
		return CapabilityDenied.Errorf("the token %s has too little left of its %d tokens", t.ID, c.Cost.MaxTokens)
	case !limit.IsZero() && ((currency != "" && currency != limit.Currency) || total.Cost.GreaterThan(limit.Amount.Decimal)):
		return CapabilityDenied.Errorf("the call would exceed the cost limit of the token %s, %s %s", t.ID, limit.Amount, limit.Currency)
	}
	return nil
}

// A Grant gives its subject a token.
type Grant struct {
	Chain Chain `json:"chain"`
}

// An Invocation asks a capability's owner to perform it.
type Invocation struct {
	Capability Capability `json:"capability"`
	Chain      Chain      `json:"chain"`
	Workflow   string     `json:"workflow_id"`
	// Parents are the receipts of the work that this builds on. With any, Inputs
	// are their outputs in the same order; with none, there is one input.
	Parents     []Signed[Receipt] `json:"parents,omitempty"`
	Inputs      [][]byte          `json:"inputs"`
	ContentType string            `json:"content_type,omitempty"`
}

// A Result answers an [Invocation].
type Result struct {
	Output      []byte          `json:"output"`
	ContentType string          `json:"content_type,omitempty"`
	Receipt     Signed[Receipt] `json:"receipt"`
}
