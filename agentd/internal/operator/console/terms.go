package console

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"net/http"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/customers"
	"github.com/peeragent/agentd/agentd/internal/payments/transactions"
)

// A decision holds only for what its page showed. The form carries a digest of
// those terms, and the commit that acts compares it with the record as it then is.

var errChanged = fault.New(http.StatusConflict, "changed",
	"this has changed since the page was shown; read it again, and then decide")

// An existsError refuses to add a record that is already there, at page.
type existsError struct{ page string }

func (existsError) Error() string { return "there is already a record with this id" }

// bound returns a context in which nothing commits unless the terms are still those
// shown, and the record that the form adds is new.
func (f *form) bound(ctx context.Context, shown string) context.Context {
	switch {
	case f.existing != nil:
		return state.WithPrecondition(ctx, func(tx *state.Tx) error {
			if page := f.existing(tx); page != "" {
				return existsError{page}
			}
			return nil
		})
	case f.terms != nil:
		return state.WithPrecondition(ctx, func(tx *state.Tx) error {
			present, err := f.terms(tx)
			if err == nil && present != shown {
				return errChanged
			}
			return err
		})
	}
	return ctx
}

func digestOf(terms ...any) string {
	encoded, err := json.Marshal(terms)
	if err != nil {
		return rand.Text() // It matches nothing.
	}
	return state.Hash(string(encoded))
}

// threadTerms leaves out what depends on the reader, and what changes without changing a decision.
func threadTerms(t api.Thread) []any {
	return []any{t.ID, t.Peer, t.Partner, t.State, t.Agents, t.Flags}
}

func transactionTerms(t api.Transaction) string {
	return digestOf(
		threadTerms(t.Thread), t.Transaction, t.AssetName, t.Connection, t.Side, t.AuthorizedAmount,
		t.SettlementAsset, t.SettlementAddress, t.Refund, t.Policies, t.Presentations, t.Warnings,
	)
}

func connectionTerms(c api.Connection) string {
	return digestOf(threadTerms(c.Thread), c.Requester, c.Principal, c.Constraints, c.Limits, c.Agreement, c.Attached)
}

// onTransaction binds a form to a transaction as it is shown.
func (f *form) onTransaction(t api.Transaction) *form {
	f.Shown = transactionTerms(t)
	f.terms = func(tx *state.Tx) (string, error) {
		present, err := transactions.Lookup(tx, t.ID)
		return transactionTerms(present), err
	}
	return f
}

// onConnection binds a form to a connection as it is shown.
func (f *form) onConnection(c api.Connection) *form {
	f.Shown = connectionTerms(c)
	f.terms = func(tx *state.Tx) (string, error) {
		present, err := connections.Lookup(tx, c.ID)
		if err != nil {
			return "", err
		}
		return connectionTerms(connections.View(tx, present)), nil
	}
	return f
}

// onCustomer binds a form to the settings that a customer's page filled it with.
func (f *form) onCustomer(c api.Customer) *form {
	f.Shown = digestOf(c.ID, c.Name, c.AcceptDeposits, c.Limits)
	f.terms = func(tx *state.Tx) (string, error) {
		present, _ := customers.Find(tx, c.ID)
		return digestOf(present.ID, present.Name, present.AcceptDeposits, present.Limits), nil
	}
	return f
}
