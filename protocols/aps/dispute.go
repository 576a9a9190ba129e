package aps

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"slices"
	"time"

	"github.com/peeragent/agentd/internal/strictjson"
)

// The message types of disputes and of abuse reports.
const (
	TypeDispute     = Protocol + "/A2A-Dispute"
	TypeResolution  = Protocol + "/A2A-DisputeResolution"
	TypeEscalation  = Protocol + "/A2A-DisputeEscalation"
	TypeOutcome     = Protocol + "/A2A-DisputeOutcome"
	TypeAbuseReport = Protocol + "/A2A-AbuseReport"
)

// The ages at which a dispute reaches its second and third stage (section 23.6.2).
const (
	EscalateAfter   = 24 * time.Hour
	AdjudicateAfter = 72 * time.Hour
)

const longestStatement = 4000

// A Dispute is a claimant's signed complaint about a workflow (section 23.6.1).
type Dispute struct {
	Type       string    `json:"type"`
	ID         string    `json:"id"`
	SessionID  string    `json:"session_id"`
	Workflow   string    `json:"workflow_id"`
	Claimant   string    `json:"claimant_did"`
	Respondent string    `json:"respondent_did"`
	Kind       string    `json:"dispute_type"`
	Evidence   Evidence  `json:"evidence"`
	Timestamp  time.Time `json:"timestamp"`
}

// Evidence names the exhibits that a dispute or an abuse report rests on.
type Evidence struct {
	Receipts     []string `json:"receipt_ids,omitempty"`
	Attestations []string `json:"attestation_ids,omitempty"`
	Envelopes    []string `json:"envelope_ids,omitempty"`
	Tokens       []string `json:"token_ids,omitempty"`
	Description  string   `json:"description,omitempty"`
}

// Signer implements [Claims].
func (d Dispute) Signer() string { return d.Claimant }

func (Dispute) signing() (string, time.Time) { return "signature", time.Time{} }

func (d Dispute) validate() error {
	switch {
	case !slices.Contains([]string{"output_quality", "resource_overuse", "capability_violation", "non_delivery"}, d.Kind):
		return errors.New("a dispute's type is output_quality, resource_overuse, capability_violation or non_delivery")
	case d.Workflow == "" || len(d.Workflow) > MaxWorkflowID || len(d.Evidence.Description) > longestStatement || d.Claimant == d.Respondent:
		return fmt.Errorf("a dispute names a workflow and two parties, and has a description of up to %d bytes", longestStatement)
	}
	return expect(d.Type, DocumentType(TypeDispute), d.Claimant, d.Respondent)
}

// Exhibits are evidence of the four admissible kinds (section 23.6.3).
type Exhibits struct {
	Receipts     []Signed[Receipt]     `json:"receipts,omitempty"`
	Attestations []Signed[Attestation] `json:"attestations,omitempty"`
	Envelopes    []OpenedEnvelope      `json:"envelopes,omitempty"`
	Tokens       []Signed[Token]       `json:"tokens,omitempty"`
}

// UnmarshalJSON refuses any other kind of exhibit.
func (e *Exhibits) UnmarshalJSON(data []byte) error {
	type closed Exhibits
	return strictjson.DecodeClosed(data, (*closed)(e))
}

// An OpenedEnvelope is an envelope without its ciphertext, and the payload it carried.
type OpenedEnvelope struct {
	Envelope Envelope `json:"envelope"`
	Payload  string   `json:"payload"`
}

// Listed returns the evidence that names exactly these exhibits.
func (e Exhibits) Listed(description string) Evidence {
	listed := Evidence{Description: description}
	for _, r := range e.Receipts {
		listed.Receipts = append(listed.Receipts, r.Claims.ID)
	}
	for _, a := range e.Attestations {
		listed.Attestations = append(listed.Attestations, a.Hash())
	}
	for _, opened := range e.Envelopes {
		listed.Envelopes = append(listed.Envelopes, opened.Envelope.ID)
	}
	for _, t := range e.Tokens {
		listed.Tokens = append(listed.Tokens, t.Claims.ID)
	}
	return listed
}

// A Case is a dispute with its exhibits and whatever has followed. Anyone can verify it.
type Case struct {
	Dispute     Signed[Dispute]      `json:"dispute"`
	Exhibits    Exhibits             `json:"exhibits"`
	Resolutions []Signed[Resolution] `json:"resolutions,omitempty"`
	Outcome     Signed[Outcome]      `json:"outcome,omitzero"`
}

// Verify checks every signature in a case, and that its parts belong together.
func (c Case) Verify(documents Documents) error {
	if err := verifyWith(documents, c.Dispute); err != nil {
		return fmt.Errorf("the dispute: %w", err)
	}
	named, shown := c.Dispute.Claims.Evidence, c.Exhibits.Listed("")
	if !slices.Equal(named.Receipts, shown.Receipts) || !slices.Equal(named.Attestations, shown.Attestations) ||
		!slices.Equal(named.Envelopes, shown.Envelopes) || !slices.Equal(named.Tokens, shown.Tokens) {
		return errors.New("the exhibits are not those that the dispute names")
	}
	err := cmp.Or(
		verifyEach(documents, "receipt", c.Exhibits.Receipts), verifyEach(documents, "attestation", c.Exhibits.Attestations),
		verifyEach(documents, "token", c.Exhibits.Tokens), verifyEach(documents, "resolution", c.Resolutions), c.verifyEnvelopes(documents))
	if err == nil && slices.ContainsFunc(c.Resolutions, func(r Signed[Resolution]) bool { return r.Claims.Dispute != c.Dispute.Hash() }) {
		return errors.New("a resolution belongs to another dispute")
	}
	if err != nil || c.Outcome.IsZero() {
		return err
	}
	return cmp.Or(c.Outcome.Claims.Fits(c.Dispute), verifyEach(documents, "outcome", []Signed[Outcome]{c.Outcome}))
}

func (c Case) verifyEnvelopes(documents Documents) error {
	for i, opened := range c.Exhibits.Envelopes {
		sender, err := documents(opened.Envelope.From)
		if err == nil {
			err = opened.Envelope.Verify([]byte(opened.Payload), sender)
		}
		if err != nil {
			return fmt.Errorf("envelope %d: %w", i+1, err)
		}
	}
	return nil
}

func verifyEach[T Claims](documents Documents, what string, list []Signed[T]) error {
	for i, signed := range list {
		if err := verifyWith(documents, signed); err != nil {
			return fmt.Errorf("%s %d: %w", what, i+1, err)
		}
	}
	return nil
}

// A Resolution is one party's proposal or, if Accepts is set, its acceptance of the other's.
type Resolution struct {
	Type string `json:"type"`
	// Dispute and Accepts are the hashes of those documents.
	Dispute   string    `json:"dispute_hash"`
	From      string    `json:"from_did"`
	Terms     string    `json:"terms,omitempty"`
	Accepts   string    `json:"accepts,omitempty"`
	Timestamp time.Time `json:"timestamp"`
}

// Signer implements [Claims].
func (r Resolution) Signer() string { return r.From }

func (Resolution) signing() (string, time.Time) { return "signature", time.Time{} }

func (r Resolution) validate() error {
	if (r.Terms == "") == (r.Accepts == "") || len(r.Terms) > longestStatement {
		return fmt.Errorf("a resolution either accepts a proposal or has terms of up to %d bytes", longestStatement)
	}
	return expect(r.Type, DocumentType(TypeResolution), r.From)
}

// An Outcome is an arbiter's decision.
type Outcome struct {
	Type    string `json:"type"`
	Dispute string `json:"dispute_hash"`
	Arbiter string `json:"arbiter_did"`
	// Against is the party at fault, or "" if neither is.
	Against   string    `json:"against_did,omitempty"`
	Reasons   string    `json:"reasons"`
	Timestamp time.Time `json:"timestamp"`
}

// Signer implements [Claims].
func (o Outcome) Signer() string { return o.Arbiter }

func (Outcome) signing() (string, time.Time) { return "signature", time.Time{} }

func (o Outcome) validate() error {
	if len(o.Reasons) > longestStatement {
		return fmt.Errorf("an outcome's reasons may have %d bytes", longestStatement)
	}
	return expect(o.Type, DocumentType(TypeOutcome), o.Arbiter)
}

// Fits checks that an outcome is a third party's, about this dispute.
func (o Outcome) Fits(dispute Signed[Dispute]) error {
	parties := []string{dispute.Claims.Claimant, dispute.Claims.Respondent}
	if o.Dispute != dispute.Hash() || slices.Contains(parties, o.Arbiter) || (o.Against != "" && !slices.Contains(parties, o.Against)) {
		return errors.New("an outcome is a third party's, and finds against one of the dispute's parties or neither")
	}
	return nil
}

// An AbuseReport tells an issuer of an agent's conduct (section 23.9.4).
type AbuseReport struct {
	Type      string    `json:"type"`
	Reporter  string    `json:"reporter_did"`
	Subject   string    `json:"subject_did"`
	Kind      string    `json:"abuse_type"`
	Evidence  Evidence  `json:"evidence"`
	Timestamp time.Time `json:"timestamp"`
}

// Signer implements [Claims].
func (r AbuseReport) Signer() string { return r.Reporter }

func (AbuseReport) signing() (string, time.Time) { return "signature", time.Time{} }

func (r AbuseReport) validate() error {
	if !slices.Contains([]string{"rate_limit_evasion", "spam", "credential_stuffing", "capability_abuse"}, r.Kind) {
		return errors.New("an abuse report's type is rate_limit_evasion, spam, credential_stuffing or capability_abuse")
	}
	return expect(r.Type, DocumentType(TypeAbuseReport), r.Reporter, r.Subject)
}

// DocumentType returns the "type" of the document that a message type carries.
func DocumentType(messageType string) string { return path.Base(messageType) }
