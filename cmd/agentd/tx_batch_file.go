package main

import (
	"cmp"
	"errors"
	stdflag "flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/internal/reference"
	"github.com/peeragent/agentd/internal/sheet"
)

const (
	referenceColumn = "reference"
	// longestBatchFile bounds a file, which is held whole.
	longestBatchFile = 64 << 20
)

var (
	numberColumns = []string{"amount", "value"}
	// wholeBatchFlags are the flags of `tx send` that are no term of a transaction, and so no column.
	wholeBatchFlags = []string{
		"connection", "peer", "idempotency-key", "wait", "timeout", "file", "dry-run", "decimal", "encoding",
		"max-undecided", "home", "json", "field", "help",
	}
)

// A fileRow is a row of a batch file, and what the node last said of it.
type fileRow struct {
	line    int
	request api.BatchRow
	api.BatchResult
}

// A batchFile reads the rows of `tx send --file`.
type batchFile struct {
	*call
	sheet *sheet.Sheet
	// terms are the flags that may be columns, by name.
	terms map[string]cli.Flag
	// stated is the mark of --decimal, and mark is that or else the one that the file shows.
	stated, mark sheet.Mark
	// totals has the lines that add up others.
	totals map[int]bool
	// lines has where each reference first stood.
	lines map[string]int
}

// readBatch returns a file's rows. One whose form is wrong has an Error.
func (c *call) readBatch(path string) ([]*fileRow, error) {
	data, err := c.readBytes(path, longestBatchFile)
	if err != nil {
		return nil, err
	}
	f := batchFile{call: c, terms: map[string]cli.Flag{}, lines: map[string]int{}}
	if f.sheet, err = sheet.Read(data, referenceColumn, strings.TrimSpace(c.String("encoding"))); err == nil {
		err = f.checkColumns()
	}
	if errors.Is(err, sheet.ErrEncoding) {
		err = fmt.Errorf("%w; save it as UTF-8, or name its encoding, as in --encoding shift_jis or --encoding windows-1252", err)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if f.sheet.Guessed {
		c.note("%s is not Unicode, and is read as Windows-1252; if that is wrong, save it as UTF-8 or give --encoding", path)
	}
	if f.sheet.Encoding != "" && c.Bool("dry-run") {
		f.showDecoded()
	}
	f.stated = f.statedMark()
	f.mark = cmp.Or(f.stated, f.shownMark())
	f.totals = f.sheet.Totals(referenceColumn, "amount", f.mark)
	var rows []*fileRow
	for _, cells := range f.sheet.Rows {
		rows = append(rows, f.read(cells))
	}
	return rows, c.problem
}

func (f *batchFile) checkColumns() error {
	for _, term := range f.Command.Flags {
		if name := term.Names()[0]; !slices.Contains(wholeBatchFlags, name) {
			f.terms[name] = term
		}
	}
	for _, column := range f.sheet.Columns {
		if column != "" && column != referenceColumn && f.terms[column] == nil {
			return fmt.Errorf("unknown column %.60q; the columns are reference, %s", column, join(slices.Sorted(maps.Keys(f.terms))))
		}
	}
	if len(f.sheet.Rows) == 0 {
		return errors.New("it has no rows under its header")
	}
	return nil
}

// showDecoded lists the cells that would be other text under another encoding.
func (f *batchFile) showDecoded() {
	for _, row := range f.sheet.Rows {
		for _, column := range f.sheet.Columns {
			if cell := f.sheet.Cell(row, column); !sheet.IsASCII(cell) {
				f.note("row %d: %s is read as %q", row.Line, column, cell)
			}
		}
	}
}

func (f *batchFile) statedMark() sheet.Mark {
	switch strings.ToLower(f.String("decimal")) {
	case "point", ".":
		return sheet.Point
	case "comma", ",":
		return sheet.Comma
	case "":
	default:
		f.fail(misuse(f.Context, "--decimal is point or comma"))
	}
	return sheet.Unknown
}

func (f *batchFile) shownMark() sheet.Mark {
	var numbers []string
	for _, row := range f.sheet.Rows {
		for _, column := range numberColumns {
			numbers = append(numbers, f.sheet.Cell(row, column))
		}
	}
	return sheet.MarkOf(numbers)
}

func (f *batchFile) read(cells sheet.Row) *fileRow {
	row := &fileRow{line: cells.Line}
	row.Reference = f.sheet.Cell(cells, referenceColumn)
	terms, err := f.readTerms(cells)
	row.request = api.BatchRow{Reference: row.Reference, TransactionTerms: terms}
	var faults []string
	for _, err := range []error{f.checkReference(row), err} {
		if err != nil {
			faults = append(faults, err.Error())
		}
	}
	row.Error = strings.Join(faults, "; ")
	return row
}

func (f *batchFile) checkReference(row *fileRow) error {
	const longest = 256
	if f.totals[row.line] {
		return errors.New("it looks like a total of other rows; delete it, or if it is a payment, take the word for a total out of it")
	}
	if err := f.sheet.CheckKey(row.Reference); err != nil {
		return fmt.Errorf("reference: %w", err)
	}
	key := reference.Plain(row.Reference)
	earlier, repeated := f.lines[key]
	switch {
	case key == "":
		return errors.New("it has no reference")
	case utf8.RuneCountInString(row.Reference) > longest:
		return fmt.Errorf("a reference may have %d characters", longest)
	case repeated:
		return fmt.Errorf("row %d has the same reference", earlier)
	}
	f.lines[key] = row.line
	return nil
}

// readTerms reads a row's cells as the flags of their columns' names. The command's own flags stand in for empty cells.
func (f *batchFile) readTerms(cells sheet.Row) (terms api.TransactionTerms, err error) {
	if err := f.sheet.Check(cells, numberColumns...); err != nil {
		return terms, err
	}
	err = f.sheet.CheckSplit(cells, f.stated, numberColumns...)
	if errors.Is(err, sheet.ErrDecimalComma) {
		err = fmt.Errorf("%w, or give --decimal point", err)
	}
	if err != nil {
		return terms, err
	}
	set := stdflag.NewFlagSet("row", stdflag.ContinueOnError)
	for _, column := range f.sheet.Columns {
		cell := f.sheet.Cell(cells, column)
		if column == referenceColumn || cell == "" {
			continue
		}
		if err := f.setCell(set, column, cell); err != nil {
			return terms, fmt.Errorf("%s: %w", column, err)
		}
	}
	row := &call{Context: cli.NewContext(f.App, set, f.Context), warned: f.warned}
	row.Command = f.Command
	terms = row.transactionTerms(row.Bool("payment") || row.IsSet("invoice"))
	f.warned = row.warned
	if row.problem != nil {
		cause, _, _ := strings.Cut(row.problem.Error(), "; see `"+f.Command.HelpName)
		return terms, errors.New(strings.TrimPrefix(cause, "--"))
	}
	return terms, nil
}

func (f *batchFile) setCell(set *stdflag.FlagSet, column, cell string) (err error) {
	switch f.terms[column].(type) {
	case *cli.BoolFlag:
		set.Bool(column, false, "")
		cell = cmp.Or(map[string]string{"yes": "true", "no": "false"}[strings.ToLower(cell)], cell)
		if set.Set(column, cell) != nil {
			return fmt.Errorf("%.40q is not yes or no", cell)
		}
		return nil
	case *cli.StringSliceFlag:
		set.Var(cli.NewStringSlice(), column, "")
	default:
		set.String(column, "", "")
	}
	if slices.Contains(numberColumns, column) {
		cell, err = f.mark.Number(cell)
	}
	if errors.Is(err, sheet.ErrAmbiguous) {
		return fmt.Errorf("%w; say which with --decimal point or --decimal comma", err)
	}
	if err != nil {
		return err
	}
	return set.Set(column, cell)
}
