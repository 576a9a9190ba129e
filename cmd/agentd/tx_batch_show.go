package main

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/shopspring/decimal"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/protocols/tap"
)

// A sentRow is an item of what `tx send --file --json` prints.
type sentRow struct {
	api.Transaction
	Row int  `json:"row"`
	New bool `json:"new"`
}

// A plannedRow is a [sentRow] of a dry run. Only one that was sent before has an id and a state.
type plannedRow struct {
	Row int  `json:"row"`
	New bool `json:"new"`
	api.BatchRow
	ID       string          `json:"id,omitempty"`
	State    tap.State       `json:"state,omitempty"`
	Worth    decimal.Decimal `json:"worth,omitzero"`
	Warnings []string        `json:"warnings,omitempty"`
}

func (r *fileRow) when() string {
	if r.New {
		return "new"
	}
	return "before"
}

func (b *batch) showPlan() error {
	var plan []plannedRow
	for _, row := range b.rows {
		sent := cmp.Or(row.Transaction, &api.Transaction{})
		plan = append(plan, plannedRow{
			Row: row.line, New: row.New, BatchRow: row.request, ID: sent.ID, State: sent.State, Worth: row.Value, Warnings: row.Warnings,
		})
	}
	fresh, old := b.where((*fileRow).unsent), b.where(func(row *fileRow) bool { return !row.unsent() })
	summary := []string{"To send: " + total(fresh), "Sent before: " + total(old)}
	if worth, valued := b.worth(); valued > 0 {
		summary = append(summary, fmt.Sprintf("Worth: %s %s", tap.Grouped(worth.String()), b.limits.Currency))
	}
	for _, u := range b.limits.Usage {
		summary = append(summary, fmt.Sprintf("Left this %s: %s of %s %s",
			u.Period, tap.Grouped(u.Left.String()), tap.Grouped(string(u.Limit)), b.limits.Currency))
	}
	for _, warning := range b.warnings() {
		summary = append(summary, "Warning: "+warning)
	}
	summary = append(summary, "This was a dry run. Nothing was sent.")
	return summarized(b.call, plan, summary, func(p *printer) {
		p.row("ROW", "REFERENCE", "AMOUNT", "ASSET", "SENT", "STATE")
		for i, row := range b.rows {
			p.row(row.line, row.Reference, tap.Grouped(string(row.request.Amount)), row.AssetName, row.when(), plan[i].State)
		}
	})
}

func (b *batch) showSent() error {
	sent, states := []sentRow{}, map[tap.State]int{}
	rows := b.where(func(row *fileRow) bool { return !row.unsent() })
	for _, row := range rows {
		item := sentRow{Transaction: *row.Transaction, Row: row.line, New: row.New}
		item.Reference = row.Reference // An erased transaction has lost it.
		sent = append(sent, item)
		states[item.State]++
	}
	var counts []string
	for _, state := range slices.Sorted(maps.Keys(states)) {
		counts = append(counts, fmt.Sprintf("%d %s", states[state], state))
	}
	summary := []string{
		"Sent now: " + total(b.where(func(row *fileRow) bool { return row.New && !row.unsent() })),
		"Sent before: " + total(b.where(func(row *fileRow) bool { return !row.New })),
		"States: " + cmp.Or(join(counts), "none"),
	}
	return summarized(b.call, sent, summary, func(p *printer) {
		p.row("ROW", "REFERENCE", "AMOUNT", "ASSET", "SENT", "ID", "STATE", "REASON")
		for _, row := range rows {
			t := row.Transaction
			p.row(row.line, row.Reference, tap.Grouped(string(t.Amount)), t.AssetName, row.when(), t.ShortID, t.State, t.Reason)
		}
	})
}

// summarized prints rows and then a summary, which for a script goes to the standard error.
func summarized[T any](c *call, rows []T, summary []string, show func(*printer)) error {
	if c.forScript() {
		for _, line := range summary {
			c.note("%s", line)
		}
	}
	return output(c, rows, func(p *printer, _ []T) {
		show(p)
		p.row()
		for _, line := range summary {
			p.row(line)
		}
	})
}

// total counts rows, and adds up their amounts in each asset.
func total(rows []*fileRow) string {
	sums := map[string]decimal.Decimal{}
	for _, row := range rows {
		// The node has resolved symbols, but an asset with no name keeps the spelling of its id.
		unit := tap.Asset(row.AssetName).Canonical()
		sums[unit] = sums[unit].Add(row.request.Amount.Decimal())
	}
	parts := []string{fmt.Sprintf("%d rows", len(rows))}
	if len(rows) == 1 {
		parts[0] = "1 row"
	}
	for _, unit := range slices.Sorted(maps.Keys(sums)) {
		parts = append(parts, tap.Grouped(sums[unit].String())+" "+unit)
	}
	return join(parts)
}

// worth adds up the rows to send in the currency of the limits, and counts those that have a value in it.
func (b *batch) worth() (sum decimal.Decimal, valued int) {
	for _, row := range b.where((*fileRow).unsent) {
		if row.Value.IsPositive() {
			sum = sum.Add(row.Value)
			valued++
		}
	}
	return sum, valued
}

// warnings are the doubts about the rows to send, such as why the peer may reject some.
func (b *batch) warnings() (warnings []string) {
	fresh := b.where((*fileRow).unsent)
	for _, row := range fresh {
		for _, warning := range row.Warnings {
			warnings = append(warnings, fmt.Sprintf("row %d (%s): %s", row.line, row.Reference, warning))
		}
	}
	worth, valued := b.worth()
	currency := b.limits.Currency
	if valued < len(fresh) && len(b.limits.Usage) > 0 {
		warnings = append(warnings, fmt.Sprintf("%d rows are not counted against the limits here, for want of a rate in %s; "+
			"see `agentd rate set`", len(fresh)-valued, currency))
	}
	for _, u := range b.limits.Usage {
		if worth.GreaterThan(u.Left) {
			warnings = append(warnings, fmt.Sprintf("the total of %s %s would exceed the %s %s left this %s",
				tap.Grouped(worth.String()), currency, tap.Grouped(u.Left.String()), currency, u.Period))
		}
	}
	return warnings
}
