package transactions

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/shopspring/decimal"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/assets"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/rates"
	"github.com/peeragent/agentd/internal/reference"
	"github.com/peeragent/agentd/protocols/tap"
)

// errDryRun undoes the commit of a dry run.
var errDryRun = errors.New("dry run")

// SendBatch queues, in one commit, the rows that were not sent before. If any row is
// refused, none is sent. A dry run does all the same work, and is then undone.
func (s *Service) SendBatch(ctx context.Context, request api.BatchRequest) (api.Batch, error) {
	peer, err := s.recipient(ctx, api.TransactionRequest{Connection: request.Connection}, true)
	if err != nil {
		return api.Batch{}, err
	}
	batch, err := state.Write(ctx, s.DB, func(tx *state.Tx) (api.Batch, error) {
		batch, err := s.sendRows(ctx, tx, peer.ID, request)
		switch {
		case err != nil:
			return batch, err
		case request.DryRun:
			return batch, errDryRun
		}
		return batch, refusedRows(batch.Rows)
	})
	if errors.Is(err, errDryRun) {
		return batch, nil
	}
	return batch, err
}

func (s *Service) sendRows(ctx context.Context, tx *state.Tx, peerID string, request api.BatchRequest) (api.Batch, error) {
	c, err := connections.Lookup(tx, request.Connection)
	if err != nil {
		return api.Batch{}, err
	}
	batch := api.Batch{Currency: c.InForce().Currency, Usage: c.Used(tx, tx.Now)}
	seen := map[string]bool{}
	for _, row := range request.Rows {
		result := api.BatchResult{Reference: row.Reference}
		terms, err := assets.ResolveTerms(tx, row.TransactionTerms)
		one := api.TransactionRequest{Connection: c.ID, TransactionTerms: terms, IdempotencyKey: row.Reference}
		var sent api.Transaction
		key := reference.Plain(row.Reference)
		switch {
		case key == "":
			err = fault.Invalid("the reference is blank")
		case seen[key]:
			err = fault.Invalid("an earlier row has the same reference")
		case err == nil:
			var r *record
			if r, result.New, err = s.sendOnce(ctx, tx, peerID, one); err == nil {
				sent = view(tx, r)
			}
		}
		seen[key] = true
		result.AssetName = sent.AssetName

		switch {
		case err != nil && !rowsFault(err):
			return api.Batch{}, err
		case err != nil:
			result.New, result.Error = false, err.Error()
		case result.New:
			result.Value, result.Warnings = worthIn(tx, &c, sent, batch.Currency), sent.Warnings
		}
		if err == nil && (!result.New || !request.DryRun) {
			result.Transaction = &sent
		}
		batch.Rows = append(batch.Rows, result)
	}
	return batch, nil
}

// rowsFault tells what is wrong with one row from what would stop any row.
func rowsFault(err error) bool {
	status := fault.Of(err).Status
	return status == http.StatusBadRequest || status == http.StatusUnprocessableEntity
}

// worthIn values a transaction as its connection's limits would, or at zero if a rate is missing.
func worthIn(tx *state.Tx, c *connections.Connection, t api.Transaction, currency tap.Currency) decimal.Decimal {
	valuation, _ := c.Constraints.Value(&t.Transaction, currency, rates.In(tx, currency))
	return valuation.Value
}

// refusedRows returns the error of a batch that has rows at fault, or nil.
func refusedRows(rows []api.BatchResult) error {
	const mostNamed = 10
	var causes []string
	for i, row := range rows {
		if row.Error != "" {
			causes = append(causes, fmt.Sprintf("rows[%d] (%s): %s", i, row.Reference, row.Error))
		}
	}
	if len(causes) == 0 {
		return nil
	}
	return fault.New(http.StatusUnprocessableEntity, "rows_refused", "nothing was sent, since %d of %d rows are refused "+
		"(a dry run lists all): %s", len(causes), len(rows), strings.Join(causes[:min(len(causes), mostNamed)], "; "))
}
