package admin

import (
	"context"
	"encoding/csv"
	"io"
	"regexp"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/pages"
	"github.com/peeragent/agentd/agentd/internal/payments/transactions"
)

// ExportTransactions writes as CSV, newest first, every transaction that a filter selects. It ignores the filter's paging.
func ExportTransactions(ctx context.Context, s *transactions.Service, filter api.ThreadFilter, out io.Writer) error {
	rows := csv.NewWriter(out)
	_ = rows.Write([]string{ // WriteAll reports a failure.
		"id", "created", "role", "state", "reason", "peer", "connection", "type", "amount", "unit", "value", "value_currency",
		"originator", "beneficiary", "beneficiary_name", "purpose", "memo", "settlement_id", "settled_amount",
		"side", "code", "authorized_amount", "refund_state", "flags", "memo_hash",
		"reference", "peer_name", "asset_name", "originator_name", "settlement_address", "invoice",
	})
	fetch := func(p api.Paging) (api.Page[api.Transaction], error) {
		filter.Paging = p
		return ListTransactions(ctx, s, filter)
	}
	return export(fetch, func(batch []api.Transaction) error {
		var records [][]string
		for _, t := range batch {
			var value, currency, refund string
			if t.Refund != nil {
				refund = string(t.Refund.State)
			}
			if d := t.Decision; d != nil && d.Valuation != nil {
				value, currency = d.Valuation.Value.String(), string(d.Valuation.Currency)
			}
			record := []string{
				t.ID, t.Created.Format(time.RFC3339), string(t.Role), string(t.State), t.Reason, t.Peer, t.Connection, string(t.Kind), string(t.Amount), t.Unit(),
				value, currency, t.Originator.ID, t.Beneficiary.ID, t.Beneficiary.Name, string(t.Purpose), t.Memo, string(t.SettlementID), string(t.SettledAmount),
				string(t.Side), string(t.Code), string(t.AuthorizedAmount), refund, strings.Join(t.Flags, " | "), t.MemoHash,
				t.Reference, t.Partner.Label, t.AssetName, t.Originator.Name, string(t.SettlementAddress), invoiceOf(t),
			}
			for i, cell := range record {
				record[i] = inert(cell)
			}
			records = append(records, record)
		}
		return rows.WriteAll(records)
	})
}

// invoiceOf returns the id of a Payment's invoice, or its URL.
func invoiceOf(t api.Transaction) string {
	if content, _ := t.Invoice.Read(); content != nil {
		return content.ID
	}
	return t.Invoice.URL()
}

// formula finds what starts a formula in a spreadsheet: at the start of a cell,
// or after a semicolon, which some locales split cells at.
var formula = regexp.MustCompile(`(^|;)([\s\p{Z}"]*[=+\-@＝＋－＠])`)

// inert returns a cell that a spreadsheet or a terminal only displays.
func inert(cell string) string { return formula.ReplaceAllString(pages.Visible(cell), "$1'$2") }
