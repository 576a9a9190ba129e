package aps

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// A Class is a kind of operation, with its own trust threshold and rate.
type Class string

// The classes.
const (
	Read     Class = "read"
	Invoke   Class = "invoke"
	Delegate Class = "delegate"
	Transact Class = "transact"
	Admin    Class = "admin"
)

// Classes lists the classes from the least trust to the most.
func Classes() []Class { return []Class{Read, Invoke, Delegate, Transact, Admin} }

// ParseClass returns the class with the given name.
func ParseClass(name string) (Class, error) {
	if !slices.Contains(Classes(), Class(name)) {
		return "", fmt.Errorf("unknown class %.40q; use read, invoke, delegate, transact or admin", name)
	}
	return Class(name), nil
}

// A Tier is a level of trust, from 0 (unverified) to [MaxTier] (sovereign).
type Tier int

// MaxTier is the highest tier.
const MaxTier Tier = 4

// A Standing is what is known of an agent or, as a threshold, what is asked of it.
type Standing struct {
	Tier Tier `json:"trust_tier"`
	// Reputation is from 0 to 1. Nil means unknown, which is not the same as 0.
	Reputation   *float64 `json:"reputation_score,omitzero"`
	Attestations []string `json:"attestations,omitempty"`
}

func (s Standing) validate() error {
	switch score := s.score(); {
	case s.Tier < 0 || s.Tier > MaxTier:
		return fmt.Errorf("a trust tier is from 0 to %d", MaxTier)
	case !(score >= 0 && score <= 1):
		return errors.New("a reputation score is from 0 to 1")
	case len(s.Attestations) > 32 || slices.ContainsFunc(s.Attestations, func(name string) bool { return len(name) > 64 }):
		return errors.New("there may be 32 attestation names of 64 bytes each")
	}
	return nil
}

func (s Standing) score() float64 {
	if s.Reputation == nil {
		return 0
	}
	return *s.Reputation
}

// Join returns the better of two standings in each signal.
func (s Standing) Join(other Standing) Standing {
	s.Tier = max(s.Tier, other.Tier)
	if s.Reputation == nil || other.score() > s.score() {
		s.Reputation = other.Reputation
	}
	s.Attestations = slices.Compact(slices.Sorted(slices.Values(slices.Concat(s.Attestations, other.Attestations))))
	return s
}

// Capped returns what counts of s when its issuer may vouch only up to
// ceiling: no higher tier, and no attestation that only higher tiers need.
func (s Standing) Capped(ceiling Tier) Standing {
	s.Tier = min(s.Tier, ceiling)
	s.Attestations = slices.DeleteFunc(slices.Clone(s.Attestations), func(name string) bool {
		for _, class := range Classes() {
			if threshold := standardThresholds[class]; slices.Contains(threshold.Attestations, name) {
				return threshold.Tier > ceiling
			}
		}
		return false
	})
	return s
}

// Lacks lists in words what s is missing to meet threshold.
func (s Standing) Lacks(threshold Standing) []string {
	var missing []string
	if s.Tier < threshold.Tier {
		missing = append(missing, fmt.Sprintf("trust tier %d (has %d)", threshold.Tier, s.Tier))
	}
	if s.score() < threshold.score() {
		has := "none"
		if s.Reputation != nil {
			has = fmt.Sprintf("%.3g", s.score())
		}
		missing = append(missing, fmt.Sprintf("reputation %.3g (has %s)", threshold.score(), has))
	}
	absent := slices.DeleteFunc(slices.Clone(threshold.Attestations), func(name string) bool { return slices.Contains(s.Attestations, name) })
	if len(absent) > 0 {
		missing = append(missing, "attestations "+strings.Join(absent, ", "))
	}
	return missing
}

// standardThresholds is the table of section 23.3.3.
var standardThresholds = Thresholds{
	Read:     {},
	Invoke:   {1, new(0.3), []string{"identity_verified"}},
	Delegate: {2, new(0.5), []string{"identity_verified", "platform_registered"}},
	Transact: {3, new(0.7), []string{"identity_verified", "platform_registered", "financial_cleared"}},
	Admin:    {4, new(0.9), []string{"identity_verified", "platform_registered", "admin_authorized"}},
}

// Thresholds raise the standard's thresholds. Nothing in them can lower one,
// and the nil value is the standard's own table.
type Thresholds map[Class]Standing

// Of returns the threshold in force for a class.
func (t Thresholds) Of(class Class) Standing {
	if raised, ok := t[class]; ok {
		return standardThresholds[class].Join(raised)
	}
	return standardThresholds[class]
}

// Validate refuses a threshold that is out of range or below the standard's.
// A zero tier and a nil reputation leave the standard's in place.
func (t Thresholds) Validate() error {
	for class, raised := range t {
		if _, err := ParseClass(string(class)); err != nil {
			return err
		}
		if err := raised.validate(); err != nil {
			return fmt.Errorf("%s: %w", class, err)
		}
		least := standardThresholds[class]
		if (raised.Tier != 0 && raised.Tier < least.Tier) || (raised.Reputation != nil && raised.score() < least.score()) {
			return fmt.Errorf("%s: APS forbids a threshold below tier %d and reputation %g", class, least.Tier, least.score())
		}
	}
	return nil
}

// Granted lists the classes whose thresholds s meets.
func (t Thresholds) Granted(s Standing) []Class {
	return slices.DeleteFunc(Classes(), func(class Class) bool { return len(s.Lacks(t.Of(class))) > 0 })
}
