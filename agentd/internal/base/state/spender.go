package state

import (
	"context"
	"strings"
)

// A Spender is the caller whose payments a transaction queues. It travels with the
// transaction, so that no way of sending can leave a budget out.
type Spender struct {
	// ID tells its payments from others'. It is empty for the operator and for staff.
	ID string
	// Holders name the budgets that it spends from, the nearest first.
	Holders []string
	// OwnKeys is set if its idempotency keys are apart from everyone else's.
	OwnKeys bool
}

const actingFor = " for "

// ActingFor returns the id of an agent that spends for a subject.
func ActingFor(agent, subject string) string { return agent + actingFor + subject }

// SubjectOf returns the id of whom a spender acts for, which may be itself.
func SubjectOf(id string) string {
	agent, subject, acts := strings.Cut(id, actingFor)
	if !acts || !strings.HasPrefix(agent, "agent:") { // An outside issuer's subject is any text.
		return id
	}
	return subject
}

type spenderKey struct{}

// WithSpender names who pays in the transactions that run under ctx.
func WithSpender(ctx context.Context, s Spender) context.Context {
	return context.WithValue(ctx, spenderKey{}, s)
}
