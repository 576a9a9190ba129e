// Package sheet reads a table as spreadsheets in any country save it as text.
package sheet

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// A Sheet is a header and the rows under it that are not blank.
type Sheet struct {
	// Columns are in lower case, with "-" between words. One with no name is "".
	Columns []string
	Rows    []Row
	// Encoding is what the text was read as, unless it was Unicode. Guessed is set if nobody named it.
	Encoding string
	Guessed  bool

	separator rune
}

// A Row has its cells without the space around them.
type Row struct {
	// Line is where the row starts in the file, counting from 1.
	Line  int
	Cells []string

	quoted []bool
}

// Read reads a sheet whose header has the column key. Titles above the header are passed over.
// encoding is a name such as "shift_jis", or "" for Unicode or else Windows-1252.
func Read(data []byte, key, encoding string) (*Sheet, error) {
	s := &Sheet{}
	text, err := s.decode(data, encoding)
	if err != nil {
		return nil, err
	}
	separators := []rune{',', ';', '\t', '|'}
	first, rest, _ := strings.Cut(text, "\n")
	if stated, ok := strings.CutPrefix(strings.ToLower(strings.Trim(first, `" `)), "sep="); ok && stated != "" {
		separators, text = []rune(stated)[:1], "\n"+rest
	}
	for _, separator := range separators {
		s.separator = separator
		if err := s.read(text, key); s.Columns != nil {
			return s, err
		}
	}
	return nil, fmt.Errorf("it does not start with a header that has the column %q", key)
}

// read leaves Columns nil if it finds no header.
func (s *Sheet) read(text, key string) error {
	reader := csv.NewReader(strings.NewReader(text))
	reader.Comma, reader.FieldsPerRecord, reader.TrimLeadingSpace = s.separator, -1, s.separator != '\t'
	lines := strings.Split(text, "\n")
	for {
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return s.checkColumns()
		}
		if err != nil {
			return err
		}
		filled, quoted := 0, make([]bool, len(cells))
		for i, cell := range cells {
			line, column := reader.FieldPos(i)
			start := lines[line-1]
			quoted[i] = column <= len(start) && start[column-1] == '"'
			cells[i] = strings.TrimFunc(cell, blank)
			if cells[i] != "" {
				filled++
			}
		}
		line, _ := reader.FieldPos(0)
		switch {
		case filled == 0:
		case s.Columns != nil:
			s.Rows = append(s.Rows, Row{line, cells, quoted})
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

// ErrDecimalComma is the error of two cells that are one number only if the decimal mark is a comma.
var ErrDecimalComma = errors.New("if they are two cells, put quotes around either")

// unit is a currency's sign or code after a number.
var unit = regexp.MustCompile(`\s*(\p{Sc}|[A-Z]{3,4})$`)

// CheckSplit fails if a number and the cells after it, none in quotes, also read as one number.
// A row that lacks its last cells then looks whole. stated is the mark that the user gave, if any:
// the file's own numbers prove nothing while they may be split.
func (s *Sheet) CheckSplit(row Row, stated Mark, numbers ...string) error {
	if s.separator != ',' {
		return nil
	}
	for _, column := range numbers {
		first := slices.Index(s.Columns, column)
		if first < 0 || first >= len(row.Cells) || row.quoted[first] || row.Cells[first] == "" {
			continue
		}
		var found error
		for last := first + 1; last < min(len(row.Cells), len(s.Columns)) && !row.quoted[last]; last++ {
			joined := unit.ReplaceAllString(strings.Join(row.Cells[first:last+1], ","), "")
			const split = "%s: %s may be one number that its comma has split; if so, put quotes around it; "
			switch {
			case Point.read(joined) != "":
				return fmt.Errorf(split+"if they are separate cells, put quotes around the first", column, joined)
			case Comma.read(joined) != "" && stated != Point:
				found = fmt.Errorf(split+"%w", column, joined, ErrDecimalComma)
			}
		}
		if found != nil {
			return found
		}
	}
	return nil
}
