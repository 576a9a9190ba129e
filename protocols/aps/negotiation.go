package aps

import (
	"errors"
	"maps"
	"slices"
	"time"
)

// An Offer is one side's assessment of the other, and what it will allow.
type Offer struct {
	// Sequence rises with every offer that a side makes, so an old one is ignored.
	Sequence     int64    `json:"sequence"`
	Tier         Tier     `json:"offered_trust_tier"`
	Reputation   *float64 `json:"reputation_score"`
	Attestations []string `json:"attestations"`
	Operations   []Class  `json:"requested_operations"`
	// Rates are the messages a minute that the side agrees to, where they
	// differ from the standard's.
	Rates map[Class]int `json:"rate_limits,omitempty"`
}

// NewOffer returns the offer to an agent of the given standing.
func NewOffer(standing Standing, granted []Class, rates map[Class]int) Offer {
	return Offer{Tier: standing.Tier, Reputation: standing.Reputation, Attestations: standing.Attestations, Operations: granted, Rates: rates}
}

// Standing returns the assessment in the offer.
func (o Offer) Standing() Standing { return Standing{o.Tier, o.Reputation, o.Attestations} }

// Grants reports whether the offer allows a class.
func (o Offer) Grants(class Class) bool { return slices.Contains(o.Operations, class) }

// SameTerms reports whether two offers differ only in their sequence numbers.
func (o Offer) SameTerms(other Offer) bool {
	return o.Tier == other.Tier && o.Standing().score() == other.Standing().score() &&
		slices.Equal(o.Attestations, other.Attestations) && slices.Equal(o.Operations, other.Operations) && maps.Equal(o.Rates, other.Rates)
}

// Validate checks that an offer is within bounds.
func (o Offer) Validate() error {
	errs := []error{o.Standing().validate()}
	for _, class := range slices.AppendSeq(slices.Clone(o.Operations), maps.Keys(o.Rates)) {
		if _, err := ParseClass(string(class)); err != nil {
			return err
		}
	}
	if len(o.Operations) > len(Classes()) {
		errs = append(errs, errors.New("an operation is repeated"))
	}
	for class, perMinute := range o.Rates {
		_, err := class.Rate(perMinute)
		errs = append(errs, err)
	}
	return errors.Join(errs...)
}

// Agree returns the classes that both offers allow, which is the lower of the
// two assessments (section 23.3.2).
func Agree(ours, theirs Offer) []Class {
	return slices.DeleteFunc(slices.Clone(ours.Operations), func(class Class) bool { return !theirs.Grants(class) })
}

// A Negotiation opens or updates the trust of a session (section 23.3.4).
type Negotiation struct {
	Type      string    `json:"type"`
	SessionID string    `json:"session_id"`
	From      string    `json:"from_did"`
	Timestamp time.Time `json:"timestamp"`
	Offer
}

const negotiationType = "A2A-TrustNegotiation"

// NewNegotiation returns the negotiation that makes an offer.
func NewNegotiation(sessionID, from string, offer Offer, now time.Time) Negotiation {
	return Negotiation{negotiationType, sessionID, from, stamp(now), offer}
}

// Signer implements [Claims].
func (n Negotiation) Signer() string { return n.From }

func (Negotiation) signing() (string, time.Time) { return "proof", time.Time{} }

func (n Negotiation) validate() error {
	return errors.Join(expect(n.Type, negotiationType, n.From), n.Validate())
}

// A TrustAnswer is a TrustAccept or, with a code, a TrustReject. It carries
// the answering side's own offer, so one round trip settles both directions.
type TrustAnswer struct {
	SessionID string  `json:"session_id"`
	Granted   []Class `json:"granted_operations"`
	Code      Code    `json:"code,omitempty"`
	Offer     Offer   `json:"offer"`
}

// Answer returns the message type and body that answer a negotiation.
func (n Negotiation) Answer(ours Offer) (string, TrustAnswer) {
	answer := TrustAnswer{SessionID: n.SessionID, Granted: Agree(ours, n.Offer), Offer: ours}
	if len(answer.Granted) == 0 {
		answer.Code = TrustInsufficient
		return TypeTrustReject, answer
	}
	return TypeTrustAccept, answer
}
