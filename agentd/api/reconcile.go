package api

import (
	"time"
)

// A ReconciliationState is where a [Reconciliation] stands.
type ReconciliationState string

// The states.
const (
	// Reconciling waits for the peer's next page.
	Reconciling ReconciliationState = "reconciling"
	// Reconciled has taken all that the peer gave.
	Reconciled ReconciliationState = "reconciled"
	// Unreconciled could not be finished, for the reason in Problem.
	Unreconciled ReconciliationState = "unreconciled"
	// ReconciliationAccepted was ended by the operator, who took the records as they stand.
	ReconciliationAccepted ReconciliationState = "accepted"
)

// A Reconciliation fetches from a peer the signed messages of their common
// threads, and takes those that this node lacks.
type Reconciliation struct {
	Peer  string              `json:"peer"`
	State ReconciliationState `json:"state" enum:"reconciling,reconciled,unreconciled,accepted"`
	// Holding is set while this node decides nothing for the peer by itself.
	Holding bool `json:"holding"`
	// Since is how far back it looks. With none, it covers every thread.
	Since   time.Time `json:"since,omitzero"`
	Started time.Time `json:"started"`
	// Threads counts those that the peer has shown.
	Threads int `json:"threads"`
	// Recovered counts the messages that this node lacked.
	Recovered int `json:"recovered"`
	// Problem says what it waits for, or why it could not be finished.
	Problem string `json:"problem,omitempty"`
}

// ReconciliationRequest starts a reconciliation.
type ReconciliationRequest struct {
	// Accept asks the peer nothing. It ends the hold, with the records as they stand.
	Accept bool `json:"accept,omitzero"`
}
