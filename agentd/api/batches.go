package api

import (
	"github.com/shopspring/decimal"

	"github.com/peeragent/agentd/protocols/tap"
)

// A BatchRequest sends several transactions on one connection: all of them, or none.
type BatchRequest struct {
	Connection string     `json:"connection" minLength:"1" maxLength:"256"`
	Rows       []BatchRow `json:"rows" minItems:"1" maxItems:"500"`
	// DryRun checks every row, and sends nothing.
	DryRun bool `json:"dry_run,omitzero"`
}

// A BatchRow is one transaction to send.
type BatchRow struct {
	// Reference is its idempotency key.
	Reference string `json:"reference" minLength:"1" maxLength:"256"`
	TransactionTerms
}

// A Batch is what became of a [BatchRequest], or in a dry run what would.
type Batch struct {
	// Rows are in the order of the request.
	Rows []BatchResult `json:"rows"`
	// Currency and Usage are those of the connection's limits, as far as this node knows them.
	Currency tap.Currency `json:"currency,omitempty"`
	Usage    []tap.Usage  `json:"usage,omitempty"`
}

// A BatchResult is what became of one row.
type BatchResult struct {
	Reference string `json:"reference"`
	// New is set if no earlier request sent the row.
	New bool `json:"new"`
	// Error, in a dry run, is why the row would be refused.
	Error string `json:"error,omitempty"`
	// AssetName is how the unit of its amount is shown.
	AssetName string `json:"asset_name,omitempty"`
	// Value is what a new row is worth in the currency of the limits, if this node has a rate.
	Value decimal.Decimal `json:"value,omitzero"`
	// Warnings say why the peer may reject a new row.
	Warnings []string `json:"warnings,omitempty"`
	// Transaction is absent for a new row of a dry run.
	Transaction *Transaction `json:"transaction,omitzero"`
}
