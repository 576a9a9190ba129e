package api

import "time"

// An Event is one record of the node's log, which is also its audit trail.
// Events hold no party's personal details, so those can be erased.
type Event struct {
	// Seq numbers the events from 1, without gaps.
	Seq  uint64    `json:"seq"`
	Time time.Time `json:"time"`
	// Type is like "transaction.authorized", and Subject the id that it is about.
	Type    string `json:"type"`
	Subject string `json:"subject,omitempty"`
	// Actor is an API key's name, "peer", "customer" or "node".
	Actor string            `json:"actor"`
	Data  map[string]string `json:"data,omitempty"`
	// Previous is the hash of the event before, and Hash the SHA-256 of this
	// one's JSON without Hash.
	Previous string `json:"previous"`
	Hash     string `json:"hash,omitempty"`
	// ConsentCode is added to a "consent.requested" event while the code can be
	// used, for readers who may decide. It is not stored, and not hashed.
	ConsentCode string `json:"consent_code,omitempty"`
	// Withheld is the scope that the reader lacks, if the subject and the data are left out.
	Withheld string `json:"withheld,omitempty"`
}

// EventFilter selects events. They are listed oldest first, unless Newest is set.
type EventFilter struct {
	Paging
	After   uint64 `query:"after" doc:"Only events with a higher number."`
	Type    string `query:"type" maxLength:"64" doc:"Only events whose type starts with this, or matches it if it has a *."`
	Subject string `query:"subject" maxLength:"8192"`
	Newest  bool   `query:"newest"`
}

// A Checkpoint is the node's signature on its log up to one event.
type Checkpoint struct {
	Seq  uint64    `json:"seq"`
	Hash string    `json:"hash"`
	Time time.Time `json:"time"`
	// Key is the Ed25519 key that signed, as a Multikey.
	Key       string `json:"key"`
	Signature []byte `json:"signature"`
}

// AuditRequest asks for the log to be checked.
type AuditRequest struct {
	// Checkpoints that were kept elsewhere show if the log was cut short along
	// with its own checkpoints.
	Checkpoints []Checkpoint `json:"checkpoints,omitempty"`
}

// An Audit is the result of checking the log.
type Audit struct {
	Valid bool `json:"valid"`
	// Events and Checkpoints count what was checked, and Hash is the last sound event's.
	Events      uint64 `json:"events"`
	Checkpoints int    `json:"checkpoints"`
	Hash        string `json:"hash"`
	Problem     string `json:"problem,omitempty"`
}
