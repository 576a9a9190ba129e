package aps_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/shopspring/decimal"

	"github.com/peeragent/agentd/didcomm/did"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/aps"
)

func TestCapabilityGlobs(t *testing.T) {
	for _, c := range []struct {
		pattern, other aps.Capability
		covers         bool
	}{
		{"api:invoke:translate", "api:invoke:translate", true},
		{"api:invoke:translate", "api:read:translate", false},
		{"api:invoke:*", "api:invoke:translate", true},
		{"file:read:/data/*", "file:read:/data/a", true},
		{"file:read:/data/*", "file:read:/data/a/b", false},
		{"file:read:/data/**", "file:read:/data/a/b", true},
		{"file:read:/data/**", "file:read:/database", false},
		{"file:read:/data/**", "file:read:/data/*/b", true},
		{"file:read:/data/*", "file:read:/data/**", false},
		{"file:read:/data/a*", "file:read:/data/*", false},
		{"file:read:/data/?", "file:read:/data/a", false},
		{"file:read:/data/{a,b}", "file:read:/data/a", false},
	} {
		if c.pattern.Covers(c.other) != c.covers {
			t.Errorf("%s covers %s: want %v", c.pattern, c.other, c.covers)
		}
	}
	for _, escape := range []string{"/data/../etc", "/data/%2e%2e/etc", "/data/%2E./etc", `/data/..\etc`, "/data//a", "/data/./a", "/data/..;/a", "/data/%252e"} {
		Contains(t, Err(aps.ParseCapability("file:read:"+escape)), "is not a capability")
	}
}

// A pattern that covers another covers everything that the other does.
func FuzzCapability(f *testing.F) {
	f.Add("f:r:/a/**", "f:r:/a/*/c", "f:r:/a/b/c")
	f.Add("f:r:**/c", "f:r:a/**/c", "f:r:a/c")
	f.Fuzz(func(t *testing.T, parent, child, name string) {
		p, errP := aps.ParseCapability(parent)
		c, errC := aps.ParseCapability(child)
		n, errN := aps.ParseCapability(name)
		if errors.Join(errP, errC, errN) == nil && !n.IsPattern() && p.Covers(c) && c.Covers(n) && !p.Covers(n) {
			t.Fatalf("%s is covered by %s, and reaches %s", c, p, n)
		}
	})
}

func delegate(from, to agent, parent aps.Chain, capability aps.Capability, c aps.Constraints) aps.Chain {
	token := aps.NewToken(fmt.Sprint(len(parent)), from.did, to.did, []aps.Capability{capability}, c, parent, now)
	return append(slices.Clip(parent), Must(aps.Sign(token, from.key)))
}

func TestAChildNeverExceedsItsParent(t *testing.T) {
	a, b, c := newAgent(t, "a", time.Hour), newAgent(t, "b", time.Hour), newAgent(t, "c", time.Hour)
	cost := func(amount int64, currency string) aps.Cost {
		return aps.Cost{Amount: aps.Number{Decimal: decimal.NewFromInt(amount)}, Currency: currency}
	}
	limits := aps.Constraints{
		TimeLimit: now.Add(time.Hour), MaxInvocations: 5, Cost: aps.CostLimit{MaxTokens: 9, MaxCurrency: cost(2, "USD")},
		Scope: aps.ScopeWorkflow, ScopeID: "w", Redelegation: true,
	}
	root := delegate(a, b, nil, "api:invoke:*", limits)
	sound := delegate(b, c, root, "api:invoke:x", limits)
	OK(t, sound.Permits("api:invoke:x", "w", now))
	Contains(t, sound.Permits("api:invoke:y", "w", now), "does not grant")
	Contains(t, sound.Permits("api:invoke:x", "other", now), "another workflow")
	Contains(t, sound.Check(now.Add(time.Hour)), "expired")
	Contains(t, sound[1:].Check(now), "whole chain")
	Contains(t, delegate(c, c, root, "api:invoke:x", limits).Check(now), "parent's subject")
	Contains(t, delegate(b, c, root, "api:invoke:**", limits).Check(now), "parent lacks")
	for name, widen := range map[string]func(*aps.Constraints){
		"time":     func(c *aps.Constraints) { c.TimeLimit = c.TimeLimit.Add(time.Second) },
		"calls":    func(c *aps.Constraints) { c.MaxInvocations++ },
		"no calls": func(c *aps.Constraints) { c.MaxInvocations = 0 },
		"tokens":   func(c *aps.Constraints) { c.Cost.MaxTokens = 0 },
		"cost":     func(c *aps.Constraints) { c.Cost.MaxCurrency = cost(3, "USD") },
		"currency": func(c *aps.Constraints) { c.Cost.MaxCurrency = cost(1, "EUR") },
		"scope":    func(c *aps.Constraints) { c.Scope, c.ScopeID = "", "" },
	} {
		wider := limits
		if widen(&wider); codeOf(delegate(b, c, root, "api:invoke:x", wider).Check(now)) != aps.CapabilityDenied {
			t.Errorf("a child widened its %s", name)
		}
	}
	limits.Redelegation = false
	Contains(t, delegate(b, c, delegate(a, b, nil, "api:invoke:*", limits), "api:invoke:x", limits).Check(now), "may not be redelegated")
}

func TestWorkflowVerificationNamesTheBrokenLink(t *testing.T) {
	a, b := newAgent(t, "a", time.Hour), newAgent(t, "b", time.Hour)
	documents := func(id string) (*did.Document, error) { return did.NewCache(did.Options{}).Resolve(t.Context(), id) }
	chain := delegate(a, b, nil, "api:invoke:*", aps.Constraints{TimeLimit: now.Add(time.Hour)})
	step := func(id string, parents ...aps.Receipt) aps.Receipt {
		r := aps.NewReceipt(id, "w", parents, aps.Digest(nil), now)
		r.Agent, r.Client, r.Action, r.Token, r.OutputHash = a.did, b.did, "api:invoke:x", chain.Leaf().ID, aps.Digest([]byte(id))
		return r
	}
	first := step("first")
	left, right := step("left", first), step("right", first)
	verify := func(signer agent, change func(*aps.Receipt)) error {
		last := step("last", left, right)
		change(&last)
		w := aps.Workflow{ID: "w", Tokens: chain, Receipts: []aps.Signed[aps.Receipt]{Must(aps.Sign(last, signer.key))}}
		for _, r := range []aps.Receipt{first, left, right} {
			w.Receipts = append(w.Receipts, Must(aps.Sign(r, a.key)))
		}
		return w.Verify(documents)
	}
	OK(t, verify(a, func(r *aps.Receipt) {
		Equal(t, r.InputHash, aps.Digest([]byte(left.OutputHash+"\n"+right.OutputHash+"\n")))
	}))
	Contains(t, verify(a, func(r *aps.Receipt) { r.ParentIDs[0] = "lost" }), "wr:last", "step 1")
	Contains(t, verify(b, func(*aps.Receipt) {}), "wr:last", "step 2")
	Contains(t, verify(a, func(r *aps.Receipt) { slices.Reverse(r.ParentIDs) }), "wr:last", "step 3")
	Contains(t, verify(a, func(r *aps.Receipt) { r.Timestamp = now.Add(time.Hour) }), "wr:last", "step 4", "expired")
	Contains(t, verify(a, func(r *aps.Receipt) { r.Action = "file:read:x" }), "step 4")
	Contains(t, verify(a, func(r *aps.Receipt) { r.Token = "" }), "step 4")
}
