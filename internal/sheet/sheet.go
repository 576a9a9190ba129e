// Package sheet reads a table as spreadsheets in any country save it as text.
package sheet

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/peeragent/agentd/internal/textfile"
)

// A Sheet is a header and the rows under it that are not blank.
type Sheet struct {
	// Columns are in lower case, with "-" between words. One with no name is "".
	Columns []string
	Rows    []Row
	// Guessed is set if the text was not Unicode, and was read as Windows-1252.
	Guessed bool

	separator rune
}

// A Row has its cells without the space around them.
type Row struct {
	// Line is where the row starts in the file, counting from 1.
	Line  int
	Cells []string
}

// Read reads a sheet whose header has the column key. Titles above the header are passed over.
func Read(data []byte, key string) (*Sheet, error) {
	text, guessed, err := decode(data)
	if err != nil {
		return nil, err
	}
	separators := []rune{',', ';', '\t', '|'}
	first, rest, _ := strings.Cut(text, "\n")
	if stated, ok := strings.CutPrefix(strings.ToLower(strings.Trim(first, `" `)), "sep="); ok && stated != "" {
		separators, text = []rune(stated)[:1], "\n"+rest
	}
	for _, separator := range separators {
		s := &Sheet{Guessed: guessed, separator: separator}
		if err := s.read(text, key); s.Columns != nil {
			return s, err
		}
	}
	return nil, fmt.Errorf("it does not start with a header that has the column %q", key)
}

func decode(data []byte) (text string, guessed bool, err error) {
	if bytes.HasPrefix(data, []byte("PK\x03\x04")) || bytes.HasPrefix(data, []byte("\xd0\xcf\x11\xe0")) {
		return "", false, errors.New("it is a workbook; save the sheet as CSV")
	}
	clean, err := textfile.Clean(data)
	if err == nil {
		return string(clean), false, nil
	}
	if bytes.HasPrefix(data, []byte("\ufeff")) {
		return "", false, err
	}
	western, _ := charmap.Windows1252.NewDecoder().Bytes(data) // It replaces what it cannot read.
	if bytes.ContainsRune(western, utf8.RuneError) {
		return "", false, err
	}
	clean, err = textfile.Clean(western)
	return string(clean), true, err
}

// read leaves Columns nil if it finds no header.
func (s *Sheet) read(text, key string) error {
	reader := csv.NewReader(strings.NewReader(text))
	reader.Comma, reader.FieldsPerRecord, reader.TrimLeadingSpace = s.separator, -1, s.separator != '\t'
	for {
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return s.checkColumns()
		}
		if err != nil {
			return err
		}
		filled := 0
		for i, cell := range cells {
			cells[i] = strings.TrimFunc(cell, blank)
			if cells[i] != "" {
				filled++
			}
		}
		line, _ := reader.FieldPos(0)
		switch {
		case filled == 0:
		case s.Columns != nil:
			s.Rows = append(s.Rows, Row{line, cells})
		case slices.Contains(columnNames(cells), key):
			s.Columns = columnNames(cells)
		case filled > 1: // It is no title, and may be a row that someone wants read.
			return nil
		}
	}
}

func blank(r rune) bool { return unicode.IsSpace(r) || r == '\u200b' || r == '\ufeff' }

func columnNames(cells []string) []string {
	names := make([]string, len(cells))
	for i, cell := range cells {
		words := strings.FieldsFunc(strings.ToLower(cell), func(r rune) bool { return blank(r) || r == '_' || r == '-' })
		names[i] = strings.Join(words, "-")
	}
	return names
}

func (s *Sheet) checkColumns() error {
	for i, name := range s.Columns {
		if name != "" && slices.Index(s.Columns, name) < i {
			return fmt.Errorf("the header has the column %q twice", name)
		}
	}
	return nil
}

// Cell returns a row's text in a column, or "".
func (s *Sheet) Cell(row Row, column string) string {
	if i := slices.Index(s.Columns, column); i >= 0 && i < len(row.Cells) {
		return row.Cells[i]
	}
	return ""
}

// Check fails for a row whose cells may be under the wrong columns. numbers
// are the columns that hold numbers, which a comma outside quotes splits.
func (s *Sheet) Check(row Row, numbers ...string) error {
	for i, cell := range row.Cells {
		if cell != "" && (i >= len(s.Columns) || s.Columns[i] == "") {
			return fmt.Errorf("%.40q is under no column's name; put quotes around a cell that has %q in it", cell, s.separator)
		}
		mayBeSplit := s.separator == ',' && len(row.Cells) != len(s.Columns) && i > 0 && cell != ""
		if mayBeSplit && slices.Contains(numbers, s.Columns[i-1]) && strings.Trim(cell, "0123456789.") == "" {
			return fmt.Errorf("%s,%s may be one number that its comma has split; put quotes around it, "+
				"or give the row as many cells as the header", row.Cells[i-1], cell)
		}
	}
	return nil
}
