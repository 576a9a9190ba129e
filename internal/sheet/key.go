package sheet

import (
	"errors"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// CheckKey fails for a cell that identifies its row, if another copy of the sheet may hold it as other text.
func (s *Sheet) CheckKey(cell string) error {
	isASCII := IsASCII(cell)
	switch {
	case IsExponent(cell):
		return errors.New("a spreadsheet has rounded it to an exponent; format the column as text, and enter it again")
	case s.Guessed && !isASCII:
		return errors.New("it is not ASCII, and the file's encoding is a guess; save the file as UTF-8")
	case s.Encoding != "" && !isASCII:
		return errors.New("it is not ASCII, and would be other text under another encoding; save the file as UTF-8")
	case strings.ContainsAny(cell, "?\ufffd"):
		return errors.New("it has a mark that may stand for a letter lost in saving; save the original as UTF-8")
	case !isASCII && isMisreadUTF8(cell):
		return errors.New("it looks like UTF-8 that was opened as Windows-1252; open the original as UTF-8")
	}
	return nil
}

// isMisreadUTF8 reports whether text is like "JosÃ©".
func isMisreadUTF8(text string) bool {
	original, err := charmap.Windows1252.NewEncoder().String(text)
	return err == nil && utf8.ValidString(original)
}
